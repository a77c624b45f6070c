"""The reader for recordings of messages."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, product
from typing import Any

from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import MAX_SENSORS, MIN_SENSORS
from streamdoa.inputs.files import reading
from streamdoa.inputs.formats.recording import RECORDED_SETTINGS, Damage, Record, Recording
from streamdoa.inputs.formats.series import is_other_series
from streamdoa.offline.reading import Batch, Range, Reader, ReadSettings, ReadState, planner_for
from streamdoa.pipeline.array import has_shape, stream_width, with_default_sensors
from streamdoa.pipeline.completion import Stated
from streamdoa.pipeline.finite import not_finite, require_finite
from streamdoa.pipeline.intake import Intake
from streamdoa.pipeline.last_positions import LastPositions
from streamdoa.pipeline.overruling import Overruling
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.declare import read_flags
from streamdoa.settings.estimation import ArraySettings, PlaceSettings, RateSettings, SensorSettings
from streamdoa.settings.service import MessageSettings
from streamdoa.wire.frames import Frame
from streamdoa.wire.locations import HEADING, PAIRS, in_force
from streamdoa.wire.packing import MessageError
from streamdoa.wire.topics import Topics

# The first frame that can be decoded is sought among so many, and the first good one.
PROBED_RECORDS, VETTED_RECORDS = 100, 20_000


def _placed(array: ArraySettings, stated: dict[str, Any]) -> ArraySettings:
    """What the recorder was told holds, unless the settings correct it."""
    keys = [*PAIRS] * (array.fixed_location is None) + [HEADING] * (array.heading_deg is None)
    return replace(array, **{key: stated[key] for key in keys if key in stated})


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
        setup = replace(setup, array=_placed(setup.array, self._stated))
        self._location_trouble = ""
        self._overruling: Overruling = (
            before._overruling if before else Overruling(settings.setup.array)
        )
        self.is_measuring = settings.is_measuring
        self._picking = rate, setup.array.channels, not has_shape(setup.array)
        with reading(recording.path):
            wire, sensors, self.planner = self._probe(replace(settings, setup=setup), before)
        self.summary = f"a recording of {sensors or self.planner.array.sensors} sensors"
        self._intake_arguments: tuple[Any, ...] = sensors, *wire, *self._picking
        same = before is not None and before._intake_arguments == self._intake_arguments
        self.state = before.state if before and same else ReadState(Intake(*self._intake_arguments))
        if before and is_other_series(self.path, before.path):
            self.state.intake.forget_what_was_stated()
        self.state.intake.outside.is_located = setup.array.fixed_location is not None
        self.state.held_positions = LastPositions(recording.held_positions)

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
            frame = state.intake.frame(
                state.held_positions.restated(record.parts), record.arrival_ns
            )
            require_finite(frame, self.planner.live_channels, self.planner.is_plain)
        except MessageError as error:
            problem = f"{self.path}: skipped the frame at byte {record.start}: {error}"
            return Batch(problems=[problem], end=record.end)
        step = self._step(frame, state, f"byte {record.start}", record.end)
        if frame.location or state.intake.outside.is_located:
            step.notes += self._notes_on_the_place(frame)
        while state.intake.doubts:
            step.notes.append(f"{self.path}: {state.intake.doubts.popitem()[1]}")
        return step

    def _notes_on_the_place(self, frame: Frame) -> list[str]:
        notes = self._overruling.warnings(frame)
        location = in_force(frame.location, self.planner.setup.array.fixed_location)
        if location and location.trouble and not self._location_trouble:
            self._location_trouble = location.trouble
            notes.append(f"some results have no location. {location.trouble}")
        return [f"{self.path}: {note}" for note in notes]

    def _stated_settings(self, before: "RecordingReader | None") -> dict[str, Any]:
        """The header's, or where that is lost, those of the file before."""
        stated = {key: self._recording.metadata.get(key) for key in RECORDED_SETTINGS}
        try:
            if self._recording.has_header:
                groups = SensorSettings, RateSettings, MessageSettings, PlaceSettings
                return read_flags(groups, stated | self._recording.place)
        except InputError as error:
            self.faults.append(f"its header is damaged, and is not used: {error}")
        return before._stated if before else {}

    def _probe(
        self, settings: ReadSettings, before: "RecordingReader | None"
    ) -> tuple[tuple[str, str], int | None, Planner]:
        """How the messages are encoded, how many channels they have, and the completed settings."""
        sensors, given = settings.sensors or self._stated.get("sensors"), settings.messages
        items = self._stated.get("gnuradio_items", given.gnuradio_items)
        # Our own frames are unmistakable, so GNU Radio's are assumed only where none is found.
        names = dict.fromkeys([self._stated.get("input_format", "frame"), given.input_format])
        # Release 7caf15f stated the sensors among the channels, so the frames may know better.
        for name, width in product(names, dict.fromkeys([sensors, settings.sensors])):
            if (width or name == "frame") and (
                first := self._first_good(
                    Intake(width, name, items, *self._picking), settings.setup, before
                )
            ):
                # With --channels the frames may be of any width that has those, as in a node.
                return (name, items), width or stream_width(first.setup.array), first
        if not self._topics.takes_all and next(self._wanted_records(), None) is None and not before:
            self.faults.append(f"none of its frames has the topic {' or '.join(given.topic)}")
            sensors = sensors or MIN_SENSORS
        encoding = self._stated.get("input_format", given.input_format), items
        if before is not None:
            return encoding, sensors or before._intake_arguments[0], before.planner
        if sensors:
            array = with_default_sensors(settings.setup.array, sensors)
            return encoding, sensors, Planner(replace(settings.setup, array=array))
        raise InputError(
            "no frame near its start states how many sensors there are: give --sensors"
            + ("" if self._recording.has_header else ", and --input-format if it is GNU Radio's")
        )

    def _first_good(self, intake: Intake, setup: Setup, before: Reader | None) -> Planner | None:
        """The settings that it completes. Raises why, if no frame suits them."""
        refusals: dict[Stated, InputError] = {}
        planner = None
        for frame in self._decoded(intake):
            if (stated := Stated.of(frame)) in refusals:
                continue
            try:
                if planner is None or planner.stated != stated:
                    planner = planner_for(setup, stated, before)
                    (planner.first_plan if self.is_measuring else planner.warm_up)()
            except InputError as error:
                planner, refusals[stated] = None, error
                continue
            with suppress(MessageError):
                return planner.vetted(frame)
        if planner is None and refusals and before is None:
            raise next(iter(refusals.values()))
        return planner

    def _decoded(self, intake: Intake) -> Iterator[Frame]:
        has_any, held = False, LastPositions(self._recording.held_positions)
        for number, record in enumerate(islice(self._wanted_records(), VETTED_RECORDS)):
            if number == PROBED_RECORDS and not has_any:
                return
            with suppress(MessageError):
                frame = intake.frame(held.restated(record.parts), 0)
                if MIN_SENSORS <= frame.sensors <= MAX_SENSORS and frame.snapshots:
                    has_any = True
                    yield frame

    def _wanted_records(self) -> Iterator[Record]:
        records = self._recording.records()
        return (r for r in records if isinstance(r, Record) and r.parts[0] in self._topics)
