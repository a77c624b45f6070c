"""Frames that wait for a worker."""

from collections import deque

from streamdoa.logs import LimitedLog
from streamdoa.node.ledger import Ledger
from streamdoa.pipeline.batching import take_batch
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.segmenter import Segment, Segmenter
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError

# What a frame takes beside its samples.
FRAME_OVERHEAD_BYTES = 300


class Backlog:
    """Frames are segmented only as they leave, so that a dropped one is a gap like any other."""

    def __init__(self, ledger: Ledger) -> None:
        self._frames: deque[Frame] = deque()
        self._begun: deque[Segment] = deque()  # The rest of a frame too large for one job.
        self.segmenter, self._ledger, self._log = Segmenter(), ledger, LimitedLog()
        self.bytes = 0
        # Planners that a reload replaced, with how many frames had come by then.
        self._retired: deque[tuple[int, Planner]] = deque()
        self._popped = 0

    def __len__(self) -> int:
        return len(self._frames) + bool(self._begun)

    def append(self, frame: Frame) -> None:
        self._frames.append(frame)
        self.bytes += frame.message_bytes + FRAME_OVERHEAD_BYTES * frame.messages

    def retire(self, planner: Planner) -> None:
        """The frames that wait now stay with the settings that admitted them."""
        self._retired.append((self._popped + len(self._frames), planner))

    def drop_older_than(self, arrived: float) -> None:
        while self._frames and self._frames[0].arrived < arrived:
            self._ledger.drop("age", self._pop().messages)

    def drop_down_to(self, size: float) -> None:
        """The newest frame stays, however large it is."""
        while self.bytes > size and len(self._frames) > 1:
            self._ledger.drop("queue", self._pop().messages)

    def take(self, windows: int, planner: Planner) -> list[Segment]:
        """The oldest work, up to this many windows."""

        def begin_next() -> bool:
            if not self._frames:
                return False
            frame = self._pop()
            while self._retired and self._retired[0][0] < self._popped:
                self._retired.popleft()
            plan_for = (self._retired[0][1] if self._retired else planner).plan_for
            try:
                self._begun += self.segmenter.cut(frame, plan_for)
            except MessageError as error:
                self._ledger.reject(frame.stream, error, frame.messages)
            return True

        batch = take_batch(self._begun, begin_next, windows)
        while self.segmenter.losses:
            self._log.warning("window", self.segmenter.losses.pop())
        return batch

    def _pop(self) -> Frame:
        frame = self._frames.popleft()
        self._popped += 1
        self.bytes -= frame.message_bytes + FRAME_OVERHEAD_BYTES * frame.messages
        return frame
