"""Files with their settings, cut into ranges that workers read on their own."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray, Integers
from streamdoa.estimation.geometry import MAX_SENSORS, MIN_SENSORS
from streamdoa.inputs.files import open_file, reading
from streamdoa.inputs.formats.recording import (
    RECORDED_SETTINGS,
    Damage,
    Record,
    Recording,
    in_recorded_order,
)
from streamdoa.inputs.hints import FileSettings, Hints
from streamdoa.inputs.source import Framing, SampleFile
from streamdoa.limits import MIB
from streamdoa.logs import LimitedLog, log
from streamdoa.pipeline.intake import Intake, invalid_rows, not_finite, require_finite
from streamdoa.pipeline.processor import snapshots_of
from streamdoa.pipeline.segmenter import Piece, Segmenter
from streamdoa.pipeline.setup import Setup, build_array, has_shape, with_positions_read
from streamdoa.pipeline.tuning import mistuning
from streamdoa.settings.declare import read_flags
from streamdoa.settings.estimation import RateSettings, SensorSettings
from streamdoa.settings.service import FrameInputSettings
from streamdoa.wire.frames import decode_frame
from streamdoa.wire.packing import MessageError

# A range ends at whichever comes first. It is the unit of work, of progress and of memory.
RANGE_RESULTS, RANGE_BYTES = 4096, 16 * MIB
PROBED_RECORDS = 100


@dataclass(frozen=True)
class Range:
    """Frames of a sample file or bytes of a recording, with the state that reading them needs."""

    path: Path
    start: int
    stop: int
    state: tuple[Intake, Segmenter] | None = None


@dataclass
class Contents:
    pieces: list[Piece] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    snapshots: int = 0


def hints_for(setup: Setup, file: FileSettings) -> Hints:
    sensors = with_positions_read(setup.array).sensors
    return Hints(file, sensors, real=setup.front_end.bandwidth is not None)


def frame_file(file: SampleFile, sample_rate: float | None, frame_size: int | None) -> Framing:
    file.sample_rate = sample_rate or file.sample_rate
    return Framing(file, frame_size, file.path.name)


class SampleReader:
    """`setup` is the user's, completed from the file."""

    def __init__(self, file: SampleFile, setup: Setup, hints: Hints) -> None:
        self.path, self.notes, self.faults = file.path, file.notes, file.faults
        self._file = file
        self._framing = frame_file(file, setup.front_end.sample_rate, hints.file.frame_size)
        self.size = self._framing.count
        self.is_timed = bool(file.sample_rate)
        with reading(file.path):
            self.setup = _completed(
                setup, file.sensors, file.frequency, file.is_real, file.positions_m
            )
            segmenter = self.setup.new_segmenter()
            self.windows = segmenter.windows(self._framing.kind, file.sensors, file.sample_rate)
            if file.is_real and not has_shape(self.setup.array):
                raise InputError(
                    "say where its sensors are: --spacing-m, --radius-m or --positions-m, "
                    "with --speed"
                )
        if warning := mistuning(self.setup, file.frequency, file.is_real):
            self.faults.append(warning)
        rate = f" at {file.sample_rate:g} a second" if file.sample_rate else ""
        self.summary = f"{file.snapshots:,} × {file.sensors} (snapshots × sensors){rate}"

    def ranges(self) -> Iterator[Range]:
        rows = min(RANGE_RESULTS * self.windows.hop, RANGE_BYTES // self._framing.row_bytes)
        frames = max(1, max(rows, 2 * self.windows.span) // self._framing.size)
        for start in range(0, self.size, frames):
            yield Range(self.path, start, min(start + frames, self.size))

    def read(self, part: Range) -> Contents:
        """Starts a window early, which rebuilds all the state that the range depends on."""
        contents, segmenter = Contents(), self.setup.new_segmenter()
        lead_in = -(-(self.windows.span - 1) // self._framing.size)
        for frame in self._framing.frames(max(0, part.start - lead_in), part.stop):
            piece = segmenter.piece(frame)
            if (frame.seq or 0) >= part.start:
                contents.pieces.append(piece)
                contents.snapshots += frame.snapshots
        return contents

    def explain(self, piece: Piece, live_channels: Integers) -> list[str]:
        """The snapshots of a frame that are not finite."""
        places = self._framing.position(piece.frame) + invalid_rows(piece.frame, live_channels)
        return [
            f"{self.path}: skipped snapshot {p}: {self._file.describe(p)}" for p in places.tolist()
        ]


class RecordingReader:
    """Consecutive recordings are one stream: `state` carries over from the one before."""

    is_timed = True

    def __init__(self, recording: Recording, setup: Setup) -> None:
        self.path, self.size, self._recording = recording.path, recording.size, recording
        self.notes: list[str] = []
        self.faults: list[str] = []
        self._stated = _stated_settings(recording)
        rate = setup.front_end.sample_rate or self._stated.get("sample_rate")
        setup = replace(setup, front_end=replace(setup.front_end, sample_rate=rate))
        with reading(recording.path):
            self.setup = _completed(
                setup, *self._probe(with_positions_read(setup.array).sensors), None
            )
        self._live_channels = build_array(self.setup.array).live_channels
        self.summary = f"a recording of {self.setup.array.sensors} sensors"
        self.state = self._fresh_state()

    def ranges(self) -> Iterator[Range]:
        """Walks the file once, estimating nothing, to learn the state at each range's start."""
        start, state, results = self._recording.first, copy.deepcopy(self.state), 0
        for record in self._recording.records():
            if isinstance(record, Record):
                try:
                    results += max(1, self._piece(record, self.state).results)
                except MessageError:
                    results += 1
            if (
                results >= RANGE_RESULTS
                or record.end - start >= RANGE_BYTES
                or record.end == self.size
            ):
                yield Range(self.path, start, record.end, state)
                start, state, results = record.end, copy.deepcopy(self.state), 0

    def read(self, part: Range) -> Contents:
        assert part.state is not None
        contents, state = Contents(), copy.deepcopy(part.state)  # A retried task starts afresh.
        tunings: dict[tuple[float | None, bool], int] = {}
        for record in self._recording.records(part.start, part.stop):
            if isinstance(record, Damage):
                contents.problems.append(f"{self.path}: {record}")
                continue
            try:
                contents.pieces.append(self._piece(record, state))
                frame = contents.pieces[-1].frame
                contents.snapshots += frame.snapshots
                tunings.setdefault((frame.frequency, not frame.kind.is_complex), record.start)
            except MessageError as error:
                contents.problems.append(
                    f"{self.path}: skipped the frame at byte {record.start}: {error}"
                )
        for tuning, start in tunings.items():
            if warning := mistuning(self.setup, *tuning):
                contents.problems.append(f"{self.path}: from byte {start}, {warning}")
        return contents

    def continue_from(self, previous: "Reader | None") -> None:
        if not isinstance(previous, RecordingReader):
            return
        if (self.setup, self._stated) == (previous.setup, previous._stated):
            self.state = previous.state

    def explain(self, piece: Piece, live_channels: Integers) -> list[str]:
        frame = piece.frame
        if len(invalid := invalid_rows(frame, live_channels)) == 0:
            return []
        return [
            f"{self.path}: skipped frame {frame.seq} of '{frame.stream}': {not_finite(invalid[0])}"
        ]

    def _piece(self, record: Record, state: tuple[Intake, Segmenter]) -> Piece:
        intake, segmenter = state
        frame = intake.frame(record.parts, record.arrival_ns)
        if frame.snapshots > 1 or not segmenter.is_plain:  # Whole frames go, as in a node.
            require_finite(frame, self._live_channels)
        return segmenter.piece(frame)

    def _fresh_state(self) -> tuple[Intake, Segmenter]:
        stated, setup = self._stated, self.setup
        wire = stated.get("input_format", "frame"), stated.get("gnuradio_items", "auto")
        return Intake(
            setup.array.sensors, *wire, setup.front_end.sample_rate
        ), setup.new_segmenter()

    def _probe(self, sensors: int | None) -> tuple[int, float | None, bool]:
        """Sensors, centre frequency and whether samples are real, from the first good frame."""
        sensors = sensors or self._stated.get("sensors")
        if self._stated.get("input_format") != "gnuradio":
            for record in islice(self._recording.records(), PROBED_RECORDS):
                with suppress(MessageError):
                    if isinstance(record, Record):
                        frame = decode_frame("", record.parts[-1], sensors, 0)
                        if MIN_SENSORS <= frame.sensors <= MAX_SENSORS:
                            return frame.sensors, frame.frequency, not frame.kind.is_complex
        if sensors is None:
            raise InputError(
                "no frame near its start states how many sensors there are: give --sensors"
            )
        return sensors, None, False


Reader = SampleReader | RecordingReader


def open_reader(path: Path, setup: Setup, file: FileSettings) -> Reader:
    hints = hints_for(setup, file)
    opened = open_file(path, hints)
    if isinstance(opened, Recording):
        return RecordingReader(opened, setup)
    return SampleReader(opened, setup, hints)


def open_readers(paths: list[Path], setup: Setup, file: FileSettings) -> Iterator[Reader]:
    """Take each reader's ranges before asking for the next."""
    previous = None
    for path in in_recorded_order(paths):
        reader = open_reader(path, setup, file)
        if isinstance(reader, RecordingReader):
            reader.continue_from(previous)
        yield reader
        previous = reader


def _stated_settings(recording: Recording) -> dict[str, Any]:
    stated = {key: recording.metadata.get(key) for key in RECORDED_SETTINGS}
    try:
        return read_flags([SensorSettings, RateSettings, FrameInputSettings], stated)
    except InputError as error:
        raise InputError(f"{recording.path}: its header is damaged: {error}") from None


def _completed(
    setup: Setup,
    sensors: int,
    centre: float | None,
    is_real: bool,
    positions_m: tuple[tuple[float, ...], ...] | None,
) -> Setup:
    """What the user left unsaid comes from the file."""
    array = replace(with_positions_read(setup.array), sensors=sensors)
    if positions_m is not None and not has_shape(array):
        array = replace(array, positions_m=positions_m)
    if array.frequency is None and (centre or is_real):
        frequency = (centre or 0.0) + (setup.front_end.center_offset or 0.0)
        if frequency > 0 and not (is_real and centre and setup.front_end.center_offset is None):
            array = replace(array, frequency=frequency)
    return replace(setup, array=array)


def snapshot_blocks(reader: Reader) -> Iterator[AnyArray]:
    """The file's snapshots as an estimator would get them. Faults and assumptions are logged."""
    problems = LimitedLog()
    for note in (*reader.notes, *reader.faults):
        log.warning("%s: %s", reader.path, note)
    for part in reader.ranges():
        contents = reader.read(part)
        for problem in contents.problems:
            problems.warning("file", problem)
        yield snapshots_of(
            [p for p in contents.pieces if p.results], reader.setup.array.sensors or 0
        )
