"""Frames that wait for a worker."""

from collections import deque
from collections.abc import Callable

from streamdoa.logs import LimitedLog
from streamdoa.pipeline.batching import take_batch
from streamdoa.pipeline.segmenter import Segment, Segmenter
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError

# What a frame takes beside its samples.
FRAME_OVERHEAD_BYTES = 300


class Backlog:
    """Frames are segmented only as they leave, so that a dropped one is a gap like any other."""

    def __init__(self, segmenter: Segmenter, reject: Callable[[str, MessageError], None]) -> None:
        self._frames: deque[Frame] = deque()
        self._begun: deque[Segment] = deque()  # The rest of a frame too large for one job.
        self._segmenter, self._reject, self._log = segmenter, reject, LimitedLog()
        self.bytes = 0

    def __len__(self) -> int:
        return len(self._frames) + bool(self._begun)

    def append(self, frame: Frame) -> None:
        self._frames.append(frame)
        self.bytes += frame.message_bytes + FRAME_OVERHEAD_BYTES

    def drop_older_than(self, arrived: float) -> int:
        before = len(self._frames)
        while self._frames and self._frames[0].arrived < arrived:
            self._pop()
        return before - len(self._frames)

    def drop_down_to(self, size: float) -> int:
        """The newest frame stays, however large it is."""
        before = len(self._frames)
        while self.bytes > size and len(self._frames) > 1:
            self._pop()
        return before - len(self._frames)

    def take(self, windows: int) -> list[Segment]:
        """The oldest work, up to this many windows."""
        batch = take_batch(self._begun, self._begin_next, windows)
        while self._segmenter.losses:
            self._log.warning("window", self._segmenter.losses.pop())
        return batch

    def _begin_next(self) -> bool:
        if not self._frames:
            return False
        frame = self._pop()
        try:
            self._begun += self._segmenter.cut(frame)
        except MessageError as error:
            self._reject(frame.stream, error)
        return True

    def _pop(self) -> Frame:
        frame = self._frames.popleft()
        self.bytes -= frame.message_bytes + FRAME_OVERHEAD_BYTES
        return frame
