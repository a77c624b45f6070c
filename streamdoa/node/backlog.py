"""Frames that wait for a worker."""

from collections import deque
from collections.abc import Callable

from streamdoa.pipeline.segmenter import Piece, Segmenter
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError

# What a frame takes beside its samples.
FRAME_OVERHEAD_BYTES = 300
# Ends a job of frames that each complete no result.
MAX_PIECES = 4096


class Backlog:
    """Frames are segmented only as they leave, so that a dropped one is a gap like any other."""

    def __init__(self, segmenter: Segmenter, reject: Callable[[str, MessageError], None]) -> None:
        self._frames: deque[Frame] = deque()
        self._begun: Piece | None = None  # The rest of a frame too large for one job.
        self._segmenter, self._reject = segmenter, reject
        self.bytes = 0

    def __len__(self) -> int:
        return len(self._frames) + (self._begun is not None)

    def append(self, frame: Frame) -> None:
        self._frames.append(frame)
        self.bytes += len(frame.data) + FRAME_OVERHEAD_BYTES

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

    def take(self, results: int) -> list[Piece]:
        """The oldest work, up to this many results."""
        pieces = []
        while results > 0 and (self._begun or self._frames):
            piece, self._begun = self._begun, None
            if piece is None:
                frame = self._pop()
                try:
                    piece = self._segmenter.piece(frame)
                except MessageError as error:
                    self._reject(frame.stream, error)
                    continue
            if piece.results > results:
                piece, self._begun = piece.split(results)
            pieces.append(piece)
            results -= piece.results
            if len(pieces) >= MAX_PIECES:
                break
        return pieces

    def _pop(self) -> Frame:
        frame = self._frames.popleft()
        self.bytes -= len(frame.data) + FRAME_OVERHEAD_BYTES
        return frame
