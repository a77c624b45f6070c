"""The reader for recordings of messages."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product
from typing import Any

from streamdoa.errors import InputError
from streamdoa.estimation.geometry import MAX_SENSORS, MIN_SENSORS
from streamdoa.inputs.files import reading
from streamdoa.inputs.formats.recording import RECORDED_SETTINGS, Damage, Record, Recording
from streamdoa.offline.reading import (
    Batch,
    Range,
    Reader,
    ReadSettings,
    ReadState,
    completed,
    planner_for,
)
from streamdoa.pipeline.finite import not_finite, screen
from streamdoa.pipeline.intake import Intake
from streamdoa.settings.declare import read_flags
from streamdoa.settings.estimation import RateSettings, SensorSettings
from streamdoa.settings.service import MessageSettings
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError
from streamdoa.wire.topics import Topics

PROBED_RECORDS = 100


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
            self.planner = (
                before.planner if before and first is None else planner_for(setup, before)
            )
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
        names = dict.fromkeys([self._stated.get("input_format", "frame"), given.input_format])
        # Release 7caf15f stated the sensors among the channels, so the frames may know better.
        for name, width in product(names, dict.fromkeys([sensors, settings.sensors])):
            if (width or name == "frame") and (first := self._first(Intake(width, name, items))):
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
