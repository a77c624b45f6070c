"""Frames that wait for a worker."""

import math
import sys
from collections import deque
from functools import partial

from streamdoa.logs import LimitedLog
from streamdoa.node.holding import Holding
from streamdoa.node.ledger import Ledger
from streamdoa.pipeline.batching import take_batch
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.segmenter import Segment, Segmenter
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError
from streamdoa.wire.runs import split_run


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
        """The newest message stays, however large it is."""
        while self.bytes > size and self._frames:
            oldest = self._frames[0][0]
            excess = math.ceil((self.bytes - size) * oldest.messages / oldest.queued_bytes)
            if not (most := min(excess, oldest.messages - (len(self._frames) == 1))):
                return
            self._ledger.drop("queue", self._pop(most)[0].messages)

    def take(self, windows: int, seconds: float = math.inf) -> list[Segment]:
        """The oldest work: up to this many windows, which take these `seconds` at worst."""
        refill = partial(self._begin_next, windows, seconds)
        batch = take_batch(self._begun, refill, windows, seconds)
        while self.segmenter.losses:
            self._log.warning("window", self.segmenter.losses.pop())
        return batch

    def _begin_next(self, windows: int, seconds: float) -> bool:
        if not self._frames:
            return False
        frame, planner = self._pop(self._share_of(*self._frames[0], windows, seconds))
        try:
            segments = self.segmenter.cut(frame, planner.plan_for)
        except MessageError as error:
            self._ledger.reject(frame.stream, error, frame.messages)
        else:
            self._begun += segments if self._holding is None else self._holding.passed(segments)
        return True

    def _share_of(self, frame: Frame, planner: Planner, windows: int, seconds: float) -> int:
        """How many messages of a run to begin. The others can then still be dropped."""
        if frame.messages == 1:
            return 1
        try:
            plan = planner.plan_for(frame)
        except MessageError:
            return frame.messages
        if self._holding is not None and self._holding.would_hold(frame.stream, plan):
            return 1
        return plan.windows.hop * max(1, int(min(windows, seconds / plan.worst_case_s)))

    def _pop(self, most_messages: int = sys.maxsize) -> tuple[Frame, Planner]:
        frame, planner = self._frames.popleft()
        if frame.messages > most_messages:
            frame, rest = split_run(frame, most_messages)
            self._frames.appendleft((rest, planner))
        self.bytes -= frame.queued_bytes
        return frame, planner
