"""Work that waits for its plan. Each stream keeps its order, and holds up no other."""

import math
from collections import deque
from collections.abc import Iterator

from streamdoa.node.builder import Builder
from streamdoa.node.ledger import Ledger
from streamdoa.pipeline.plan import Plan
from streamdoa.pipeline.segmenter import Segment

# The wait is the node's own doing, so this many frames of a stream may outlast --max-age.
PATIENT_FRAMES = 64
# Those that need a further plan outlast it only by this: a stream may state new things for ever.
PATIENCE_S = 5.0

# Those of one frame.
Segments = list[Segment]


class Holding:
    def __init__(self, builder: Builder, ledger: Ledger, is_strict: bool) -> None:
        """Unless it `is_strict`, a frame that completes no window may pass those that wait."""
        self._builder, self._ledger, self._is_strict = builder, ledger, is_strict
        self._streams: dict[str, deque[Segments]] = {}
        self.bytes = 0

    def would_hold(self, stream: str, plan: Plan) -> bool:
        return stream in self._streams or not (plan.is_ready or plan.failure)

    def passed(self, segments: Segments) -> Segments:
        """These, if they may go on now. Otherwise they are held or rejected."""
        stream = segments[0].frame.stream
        if stream not in self._streams and segments[-1].plan.is_ready and len(segments) == 1:
            return segments
        is_free = self._is_done(segments) and stream not in self._streams
        may_pass = not (self._is_strict and stream in self._streams)
        if is_free or (may_pass and not any(segment.count for segment in segments)):
            return self._unless_failed(segments)
        self._streams.setdefault(stream, deque()).append(segments)
        self.bytes += _size(segments)
        return []

    def released(self) -> Iterator[Segment]:
        for stream, held in list(self._streams.items()):
            while held and self._is_done(held[0]):
                self.bytes -= _size(held[0])
                yield from self._unless_failed(held.popleft())
            if not held:
                del self._streams[stream]

    def drop_older_than(self, arrived: float) -> None:
        for held in self._streams.values():
            while len(held) > 1 and held[1][0].frame.arrived < arrived - _patience_s(held):
                self._drop("age", held)

    def drop_down_to(self, size: float) -> None:
        """One frame stays, however large it is."""
        while self.bytes > size and self._streams:
            stream, held = max(self._streams.items(), key=lambda item: len(item[1]))
            if len(held) == len(self._streams) == 1:
                return
            self._drop("queue", held)
            if not held:
                del self._streams[stream]

    def _is_done(self, segments: Segments) -> bool:
        return all(self._builder.is_done(segment.plan) for segment in segments)

    def _unless_failed(self, segments: Segments) -> Segments:
        frame = segments[0].frame
        if failure := next(filter(None, (segment.plan.failure for segment in segments)), None):
            self._ledger.reject(frame.stream, failure, frame.messages)
            return []
        return segments

    def _drop(self, cause: str, held: deque[Segments]) -> None:
        """The oldest but one: the very oldest is what the plan is being built for."""
        place = min(1, len(held) - 1)
        self._ledger.drop(cause, held[place][0].frame.messages)
        self.bytes -= _size(held[place])
        del held[place]


def _patience_s(held: deque[Segments]) -> float:
    """How long the oldest but one may outlast --max-age."""
    if len(held) > PATIENT_FRAMES:
        return 0.0
    plan = held[1][-1].plan
    return math.inf if plan.is_ready or plan is held[0][-1].plan else PATIENCE_S


def _size(segments: Segments) -> int:
    return segments[0].frame.queued_bytes + len(segments[0].carried)
