"""Segments into batches of bounded work, whatever the sizes of the frames."""

from collections import deque
from collections.abc import Callable

from streamdoa.limits import MIB
from streamdoa.pipeline.segmenter import Segment

MAX_BATCH_BYTES = 8 * MIB
# Ends a batch of frames that each complete no window.
MAX_SEGMENTS = 4096


def take_batch(waiting: deque[Segment], refill: Callable[[], bool], windows: int) -> list[Segment]:
    """Up to this many windows from `waiting`. `refill` adds to it, or returns False."""
    batch: list[Segment] = []
    room = MAX_BATCH_BYTES
    while windows > 0 and room > 0 and len(batch) < MAX_SEGMENTS and (waiting or refill()):
        if not waiting:
            continue
        segment = waiting.popleft()
        if segment.count > 1:
            fitting = max(1, min(windows, room // segment.hop_bytes))
            if fitting < segment.count:
                segment, rest = segment.split(fitting)
                waiting.appendleft(rest)
                windows = 0
        batch.append(segment)
        windows -= segment.count
        room -= len(segment.frame.data) + len(segment.carried)
    return batch
