"""Segments into batches of bounded work, whatever the sizes of the frames."""

import math
from collections import deque
from collections.abc import Callable

from streamdoa.limits import MIB
from streamdoa.pipeline.segmenter import Segment

MAX_BATCH_BYTES = 8 * MIB
# Ends a batch of frames that each complete no window.
MAX_SEGMENTS = 4096


def take_batch(
    waiting: deque[Segment], refill: Callable[[], bool], windows: int, seconds: float = math.inf
) -> list[Segment]:
    """Up to this many windows from `waiting`, and as many as take these `seconds` at worst.

    `refill` adds to `waiting`, or returns False.
    """
    batch: list[Segment] = []
    room = MAX_BATCH_BYTES
    while min(windows, room, seconds) > 0 and len(batch) < MAX_SEGMENTS and (waiting or refill()):
        if not waiting:
            continue
        segment = waiting.popleft()
        cost_s = segment.plan.worst_case_s
        if segment.count > 1:
            fitting = max(1, int(min(windows, room // segment.hop_bytes, seconds / cost_s)))
            if fitting < segment.count:
                segment, rest = segment.split(fitting)
                waiting.appendleft(rest)
                windows = 0
        batch.append(segment)
        windows, seconds = windows - segment.count, seconds - segment.count * cost_s
        room -= len(segment.frame.data) + len(segment.carried)
    return batch
