"""Frames that wait for a worker."""

import math
from collections import deque

from streamdoa.logs import LimitedLog
from streamdoa.node.holding import Holding
from streamdoa.node.ledger import Ledger
from streamdoa.pipeline.batching import take_batch
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.segmenter import Segment, Segmenter
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError


class Backlog:
    """Frames are segmented only as they leave, so that a dropped one is a gap like any other.

    With a `holding`, only segments whose plans are ready leave.
    """

    def __init__(self, ledger: Ledger, holding: Holding | None = None) -> None:
        # Each stays with the settings that admitted it, whatever a reload brings.
        self._frames: deque[tuple[Frame, Planner]] = deque()
        self._begun: deque[Segment] = deque()  # The rest of a frame too large for one job.
        self.segmenter, self._ledger, self._log = Segmenter(), ledger, LimitedLog()
        self._holding = holding
        self.bytes = 0

    def __len__(self) -> int:
        return len(self._frames) + bool(self._begun)

    def append(self, frame: Frame, planner: Planner) -> None:
        self._frames.append((frame, planner))
        self.bytes += frame.queued_bytes

    def release(self) -> None:
        """Take back what was held, where its plan is done."""
        if self._holding is not None and self._holding.bytes:
            self._begun += self._holding.released()

    def drop_older_than(self, arrived: float) -> None:
        while self._frames and self._frames[0][0].arrived < arrived:
            self._ledger.drop("age", self._pop()[0].messages)

    def drop_down_to(self, size: float) -> None:
        """The newest frame stays, however large it is."""
        while self.bytes > size and len(self._frames) > 1:
            self._ledger.drop("queue", self._pop()[0].messages)

    def take(self, windows: int, seconds: float = math.inf) -> list[Segment]:
        """The oldest work: up to this many windows, which take these `seconds` at worst."""
        batch = take_batch(self._begun, self._begin_next, windows, seconds)
        while self.segmenter.losses:
            self._log.warning("window", self.segmenter.losses.pop())
        return batch

    def _begin_next(self) -> bool:
        if not self._frames:
            return False
        frame, planner = self._pop()
        try:
            segments = self.segmenter.cut(frame, planner.plan_for)
        except MessageError as error:
            self._ledger.reject(frame.stream, error, frame.messages)
        else:
            self._begun += segments if self._holding is None else self._holding.passed(segments)
        return True

    def _pop(self) -> tuple[Frame, Planner]:
        oldest = self._frames.popleft()
        self.bytes -= oldest[0].queued_bytes
        return oldest
