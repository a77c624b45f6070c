"""The kinds of reader: for files of samples, for pipes, and for recordings of messages."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from streamdoa.errors import InputError
from streamdoa.estimation.geometry import MAX_SENSORS, MIN_SENSORS
from streamdoa.inputs.files import open_file, reading
from streamdoa.inputs.formats.recording import RECORDED_SETTINGS, Damage, Record, Recording
from streamdoa.inputs.formats.series import in_recorded_order
from streamdoa.inputs.hints import FileSettings, Hints
from streamdoa.inputs.pipe import Pipe
from streamdoa.inputs.source import Framing, SampleFile
from streamdoa.offline.reading import Batch, Range, Reader, ReadState, completed
from streamdoa.paths import is_pipe
from streamdoa.pipeline.finite import invalid_rows, not_finite, screen
from streamdoa.pipeline.intake import Intake
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.setup import Setup, has_shape, stream_width
from streamdoa.settings.declare import read_flags
from streamdoa.settings.estimation import RateSettings, SensorSettings
from streamdoa.settings.service import MessageSettings
from streamdoa.wire.channels import keep_channels, require_channels
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError
from streamdoa.wire.samples import SampleType
from streamdoa.wire.topics import Topics

PROBED_RECORDS = 100


@dataclass(frozen=True)
class ReadSettings:
    """All that the user said about reading files."""

    setup: Setup
    file: FileSettings
    messages: MessageSettings
    companions: tuple[Path, ...] = ()

    @property
    def sensors(self) -> int | None:
        """The input's channels, also those that are no sensors."""
        return stream_width(self.setup.array)

    @property
    def hints(self) -> Hints:
        real = self.setup.front_end.bandwidth is not None or self.setup.is_wideband
        return Hints(self.file, self.sensors, real, self.setup.array.channels, self.companions)


def frame_file(file: SampleFile, sample_rate: float | None, frame_size: int | None) -> Framing:
    file.sample_rate = sample_rate or file.sample_rate
    # A file's name need not be UTF-8, but a topic must.
    return Framing(file, frame_size, file.path.name.encode(errors="replace").decode())


class SampleReader(Reader):
    def __init__(self, file: SampleFile, settings: ReadSettings, previous: Reader | None) -> None:
        self.path, self.notes, self.faults, setup = (
            file.path,
            file.notes,
            file.faults,
            settings.setup,
        )
        self._file = file
        self._framing = frame_file(file, setup.front_end.sample_rate, settings.file.frame_size)
        self.size, self.is_timed = self._framing.count, bool(file.sample_rate)
        with reading(file.path):
            setup = completed(setup, file.sensors, file.frequency, file.is_real, file.positions_m)
            self.planner = _checked_planner(
                setup, previous, self._framing.kind, file.sample_rate, file.frequency
            )
            self.state = ReadState(Intake(file.sensors))
        rate = f" at {file.sample_rate:g} a second" if file.sample_rate else ""
        self.summary = f"{file.snapshots:,} × {file.sensors} (snapshots × sensors){rate}"

    def steps(self, part: Range) -> Iterator[Batch]:
        """A bad snapshot costs only the windows that hold it."""
        # The running mean moves on with each frame, so it needs the very frames of `replay`.
        batched = not self.planner.setup.front_end.remove_dc
        for frame in self._framing.frames(part.start, part.stop, batched):
            part.state.continuity.place(frame)
            first, frames = self._framing.position(frame), frame.snapshots if frame.is_batch else 1
            step = self._step(frame, part.state, f"snapshot {first}", (frame.seq or 0) + frames)
            step.problems += [
                f"{self.path}: skipped snapshot {place}: {self._file.describe(place)}"
                for place in (first + invalid_rows(frame, self.planner.live_channels)).tolist()
            ]
            yield step


class PipeReader(Reader):
    """Each read becomes a batch at once, since more may be long in coming."""

    size, is_live = 1, True

    def __init__(self, path: Path, settings: ReadSettings) -> None:
        self.path, self.notes, self.faults = path, [], []
        self._channels, rate = settings.setup.array.channels, settings.setup.front_end.sample_rate
        self._pipe = pipe = Pipe(path, settings.file, settings.sensors, rate, threading.Event())
        with reading(Path(pipe.name)):
            if self._channels is not None:
                require_channels(self._channels, pipe.channels)
            setup = completed(settings.setup, pipe.channels, None, not pipe.kind.is_complex)
            self.planner = _checked_planner(setup, None, pipe.kind, pipe.sample_rate, None)
        self.state, self.is_timed = ReadState(Intake(pipe.channels)), bool(pipe.sample_rate)
        self.summary = f"a stream of {pipe.channels} channels"

    def steps(self, part: Range) -> Iterator[Batch]:
        for frames in self._pipe.frames(0, not self.planner.setup.front_end.remove_dc):
            step = Batch()
            for frame in frames:
                step.add(self._read(frame, part.state))
            yield step
        yield Batch(problems=[f"{self._pipe.name}: {fault}" for fault in self._pipe.faults])

    def _read(self, frame: Frame, state: ReadState) -> Batch:
        if self._channels is not None:
            keep_channels(frame, self._channels)
        state.continuity.place(frame)
        step, first = self._step(frame, state, f"snapshot {frame.offset}", 0), frame.offset or 0
        step.problems += [
            f"{self._pipe.name}: skipped snapshot {first + row}: not finite"
            for row in invalid_rows(frame, self.planner.live_channels).tolist()
        ]
        return step


class RecordingReader(Reader):
    """Consecutive recordings are one stream: `state` carries over from the one before."""

    is_timed = True

    def __init__(
        self, recording: Recording, settings: ReadSettings, previous: Reader | None
    ) -> None:
        self.path, self.size, self._recording = recording.path, recording.size, recording
        self.notes, self.faults = [], recording.faults
        self._topics, setup = Topics(settings.messages.topic), settings.setup
        before = previous if isinstance(previous, RecordingReader) else None
        self._stated: dict[str, Any] = self._stated_settings(before)
        rate = setup.front_end.sample_rate or self._stated.get("sample_rate")
        setup = replace(setup, front_end=replace(setup.front_end, sample_rate=rate))
        with reading(recording.path):
            wire, sensors, first = self._probe(settings, before)
            centre, is_real = (
                (first.frequency, not first.kind.is_complex) if first else (None, False)
            )
            setup = completed(setup, sensors, centre, is_real)
            self.planner = before.planner if before and first is None else _planner(setup, before)
        self.summary = f"a recording of {sensors} sensors"
        self._intake_arguments: tuple[Any, ...] = sensors, *wire, rate, setup.array.channels
        same = before is not None and before._intake_arguments == self._intake_arguments
        self.state = before.state if before and same else ReadState(Intake(*self._intake_arguments))

    def steps(self, part: Range) -> Iterator[Batch]:
        """A bad snapshot costs its whole frame, as in a node."""
        state = part.state
        for record in self._recording.records(part.start, part.stop):
            if isinstance(record, Damage):
                yield Batch(problems=[f"{self.path}: {record}"], end=record.end)
            elif record.parts[0] not in self._topics:
                yield Batch(end=record.end)
            else:
                yield self._read(record, state)

    def unusable(self, stream: str, seq: int) -> list[str]:
        return [f"{self.path}: skipped frame {seq} of '{stream}': {not_finite(0)}"]

    def _read(self, record: Record, state: ReadState) -> Batch:
        try:
            frame = state.intake.frame(record.parts, record.arrival_ns)
            screen(frame, self.planner.live_channels, self.planner.is_plain)
            step = self._step(frame, state, f"byte {record.start}", record.end)
        except MessageError as error:
            problem = f"{self.path}: skipped the frame at byte {record.start}: {error}"
            return Batch(problems=[problem], end=record.end)
        while state.intake.doubts:
            step.notes.append(f"{self.path}: {state.intake.doubts.pop()}")
        return step

    def _stated_settings(self, before: "RecordingReader | None") -> dict[str, Any]:
        """The header's, or where that is lost, those of the file before."""
        stated = {key: self._recording.metadata.get(key) for key in RECORDED_SETTINGS}
        try:
            if self._recording.has_header:
                return read_flags([SensorSettings, RateSettings, MessageSettings], stated)
        except InputError as error:
            self.faults.append(f"its header is damaged, and is not used: {error}")
        return before._stated if before else {}

    def _probe(
        self, settings: ReadSettings, before: "RecordingReader | None"
    ) -> tuple[tuple[str, str], int, Frame | None]:
        """How the messages are encoded, how many sensors they have, and the first good frame."""
        sensors, given = settings.sensors or self._stated.get("sensors"), settings.messages
        items = self._stated.get("gnuradio_items", given.gnuradio_items)
        # Our own frames are unmistakable, so GNU Radio's are assumed only where none is found.
        for name in dict.fromkeys([self._stated.get("input_format", "frame"), given.input_format]):
            if (sensors or name == "frame") and (
                first := self._first(Intake(sensors, name, items))
            ):
                return (name, items), first.sensors, first
        if not self._topics.takes_all and next(self._wanted_records(), None) is None and not before:
            self.faults.append(f"none of its frames has the topic {' or '.join(given.topic)}")
            sensors = sensors or MIN_SENSORS
        if sensors := sensors or (before and before._intake_arguments[0]):
            return (self._stated.get("input_format", given.input_format), items), sensors, None
        raise InputError(
            "no frame near its start states how many sensors there are: give --sensors"
            + ("" if self._recording.has_header else ", and --input-format if it is GNU Radio's")
        )

    def _first(self, intake: Intake) -> Frame | None:
        for record in islice(self._wanted_records(), PROBED_RECORDS):
            with suppress(MessageError):
                frame = intake.frame(record.parts, 0)
                if MIN_SENSORS <= frame.sensors <= MAX_SENSORS and frame.snapshots:
                    return frame
        return None

    def _wanted_records(self) -> Iterator[Record]:
        records = self._recording.records()
        return (r for r in records if isinstance(r, Record) and r.parts[0] in self._topics)


def _planner(setup: Setup, previous: Reader | None) -> Planner:
    return previous.planner if previous and previous.planner.setup == setup else Planner(setup)


def _checked_planner(
    setup: Setup,
    previous: Reader | None,
    kind: SampleType,
    rate: float | None,
    centre: float | None,
) -> Planner:
    if not kind.is_complex and not has_shape(setup.array):
        raise InputError(
            "say where its sensors are: --spacing-m, --radius-m or --positions-m, with --speed. "
            "For one frequency, select it with --center-offset and --bandwidth"
        )
    planner = _planner(setup, previous)
    planner.plan(kind, rate, centre)
    return planner


def open_reader(path: Path, settings: ReadSettings, previous: Reader | None = None) -> Reader:
    """Raises NoFrames for a recording without any."""
    if is_pipe(path):
        return PipeReader(path, settings)
    opened = open_file(path, settings.hints)
    if not isinstance(opened, Recording):
        return SampleReader(opened, settings, previous)
    if opened.is_empty:
        raise NoFrames(f"{path}: {opened.faults[0]}")
    return RecordingReader(opened, settings, previous)


class NoFrames(InputError):
    """A full disk or an idle recorder leaves such files in a series."""


def open_readers(paths: list[Path], settings: ReadSettings) -> Iterator[Reader | InputError]:
    """Read each to its end before asking for the next. An error other than NoFrames is the last."""
    previous = None
    for path in in_recorded_order(paths):
        try:
            previous = open_reader(path, settings, previous)
        except InputError as error:
            yield error
            if not isinstance(error, NoFrames):
                return
        else:
            yield previous
