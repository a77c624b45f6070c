"""Files with their settings, read as batches of segments."""

import copy
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from streamdoa.checking.watch import Watch
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.hints import FileSettings, Hints
from streamdoa.limits import MIB
from streamdoa.logs import LimitedLog, log
from streamdoa.pipeline.array import names_of, stream_width
from streamdoa.pipeline.batching import take_batch
from streamdoa.pipeline.completion import Stated
from streamdoa.pipeline.intake import Intake
from streamdoa.pipeline.last_positions import LastPositions
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.processor import snapshot_blocks
from streamdoa.pipeline.segmenter import Segment, Segmenter
from streamdoa.pipeline.setup import Setup
from streamdoa.pipeline.tuning import mistuning
from streamdoa.settings.service import MessageSettings
from streamdoa.wire.continuity import Continuity
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError

BATCH_WINDOWS = 4096
# Ctrl-C waits for the batches under way.
WORST_BATCH_SECONDS = 2.0
# A range, which a cluster's worker reads for itself, ends at whichever comes first.
RANGE_WINDOWS, RANGE_BYTES = 8192, 32 * MIB


@dataclass(frozen=True)
class ReadSettings:
    """All that the user said about reading files."""

    setup: Setup
    file: FileSettings
    messages: MessageSettings
    companions: tuple[Path, ...] = ()
    samples: AnyArray | None = field(default=None, compare=False)  # In place of a file.
    is_measuring: bool = False  # The snapshots themselves are wanted, and no estimate.

    @property
    def sensors(self) -> int | None:
        """The input's channels, also those that are no sensors."""
        return stream_width(self.setup.array)

    @property
    def hints(self) -> Hints:
        real = self.setup.takes_real_samples
        array = self.setup.array
        is_line = not (array.radius or array.radius_m)  # Other shapes tell their sensors.
        known = names_of(array), is_line, array.channel_order, array.dead_channels
        return Hints(self.file, self.sensors, real, array.channels, self.companions, *known)


@dataclass
class ReadState:
    """All that reading carries from one frame to the next."""

    intake: Intake
    segmenter: Segmenter = field(default_factory=Segmenter)
    continuity: Continuity = field(default_factory=Continuity)  # For frames that need no intake.
    held_positions: LastPositions = field(default_factory=LastPositions)  # By a recording.
    frequencies: set[float] = field(default_factory=set)  # Those already checked.


@dataclass(frozen=True)
class Range:
    """Frames of a sample file or bytes of a recording, with the state at their start."""

    path: Path
    start: int
    stop: int
    state: ReadState


@dataclass
class Batch:
    """`end` is how far the file has been read, in the units of `Reader.size`."""

    segments: list[Segment] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    snapshots: int = 0
    end: int = 0

    def add(self, later: "Batch") -> None:
        self.segments += later.segments
        self.problems += later.problems
        self.notes += later.notes
        self.snapshots, self.end = self.snapshots + later.snapshots, later.end


class Reader(ABC):
    """`planner` has the user's settings, completed from the file."""

    path: Path
    planner: Planner
    state: ReadState
    size: int
    summary: str
    notes: list[str]
    faults: list[str]
    is_timed: bool
    is_measuring: bool
    is_live = False  # Whether reading may have to wait for more.

    @cached_property
    def watch(self) -> Watch:
        return Watch()

    @abstractmethod
    def steps(self, part: Range) -> Iterator[Batch]:
        """What each frame brings, in order. It changes `part.state`."""

    def unusable(self, stream: str, seq: int) -> list[str]:
        """What to say of a result that was not finite, unless `steps` has said it."""
        return []

    def whole(self) -> Range:
        return Range(self.path, 0, self.size, self.state)

    def batches(self, part: Range) -> Iterator[Batch]:
        if not self.is_live:
            return _batches(self.steps(part))
        return (batch for step in self.steps(part) for batch in _batches(iter([step])))

    def ranges(self) -> Iterator[Range]:
        """Walks the file once, estimating nothing, to learn the state at each range's start."""
        start, state, windows, size = 0, copy.deepcopy(self.state), 0, 0
        for step in self.steps(self.whole()):
            windows += max(1, sum(segment.count for segment in step.segments))
            size += sum(len(segment.frame.data) for segment in step.segments)
            if windows >= RANGE_WINDOWS or size >= RANGE_BYTES or step.end == self.size:
                yield Range(self.path, start, step.end, state)
                start, state, windows, size = step.end, copy.deepcopy(self.state), 0, 0

    def _step(self, frame: Frame, state: ReadState, where: str, end: int) -> Batch:
        try:
            step = Batch(self._segments(frame, state), end=end)
        except MessageError as error:
            return Batch(problems=[f"{self.path}: skipped the frame at {where}: {error}"], end=end)
        for part in frame.parts():
            step.snapshots += part.snapshots
            if part.frequency and part.frequency not in state.frequencies:
                state.frequencies.add(part.frequency)
                if warning := mistuning(
                    self.planner.setup, part.frequency, not part.kind.is_complex
                ):
                    step.problems.append(f"{self.path}: from {where}, {warning}")
        if state.segmenter.losses:
            step.problems += [f"{self.path}: at {where}, {loss}" for loss in state.segmenter.losses]
            state.segmenter.losses.clear()
        return step

    def _segments(self, frame: Frame, state: ReadState) -> list[Segment]:
        """Raises MessageError for what a node would reject."""
        segments = state.segmenter.cut(frame, self.planner.plan_for)
        for segment in segments:
            if not self.is_measuring and not segment.plan.is_ready:
                segment.plan.prepare()
                if failure := segment.plan.failure:
                    raise MessageError(failure.cause, str(failure))
        return segments


def _batches(steps: Iterator[Batch]) -> Iterator[Batch]:
    waiting, batch = deque[Segment](), Batch()

    def refill() -> bool:
        # Problems alone also fill a batch.
        if len(batch.problems) >= BATCH_WINDOWS or (step := next(steps, None)) is None:
            return False
        waiting.extend(step.segments)
        step.segments = []
        batch.add(step)
        return True

    while (
        segments := take_batch(waiting, refill, BATCH_WINDOWS, WORST_BATCH_SECONDS)
    ) or batch.problems:
        batch.segments = segments
        yield batch
        batch = Batch(end=batch.end)


def file_segments(reader: Reader) -> Iterator[list[Segment]]:
    """All of the file, a batch at a time. Faults and assumptions are logged."""
    problems = LimitedLog()
    for note in (*reader.notes, *reader.faults):
        log.warning("%s: %s", reader.path, note)
    for batch in reader.batches(reader.whole()):
        for problem in batch.problems:
            problems.warning("file", problem)
        yield batch.segments


def file_snapshots(reader: Reader) -> Iterator[AnyArray]:
    """As an estimator would get them."""
    return (block for segments in file_segments(reader) for block in snapshot_blocks(segments))


def planner_for(setup: Setup, stated: Stated, previous: Reader | None) -> Planner:
    """One file after another shares its estimators."""
    is_shared = previous is not None and previous.planner.wanted == setup
    return Planner(setup, stated, previous.planner.estimators if previous and is_shared else None)
