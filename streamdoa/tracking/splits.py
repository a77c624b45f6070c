"""A source that moves during a block may be found twice, at both ends of its way."""

import math
from collections.abc import Collection

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.tracking.detections import Detection
from streamdoa.tracking.filters import Filter
from streamdoa.tracking.identity import FASTEST_DEG_S

WIDEST_SPLIT_DEG = 45.0
# The parts lie up to this many times as far apart as the source moves from block to block.
WAY_PER_STRIDE = 1.5
# Until a second result tells, a block is taken to last this long. In longer ones than the next,
# a source that moved so far would not be found at all.
USUAL_BLOCK_S, LONGEST_BLOCK_S = 0.5, 1.5
# A detection within this many deviations of where a track was last heard has not moved.
STANDING = 3.0
# What may be a part is a source if the next block finds it again, no faster than this.
SLOW_DEG_S = 15.0
# A detection may be an echo if it is less significant than this, and than this share of another.
ECHO_SIGNIFICANCE, ECHO_SHARE = 30.0, 0.1


def join_splits(detections: list[Detection], filters: list[Filter], block_s: float) -> None:
    """Replace the parts of each moving source by their mean."""
    widest = _widest(block_s)
    for place in range(len(detections) - 1, 0, -1):
        for earlier, other in enumerate(detections[:place]):
            one = detections[place]
            if (apart := _apart(one, other)) < widest and _is_split(one, other, apart, filters):
                detections[earlier] = _joined(one, other)
                del detections[place]
                break


def may_be_part(
    number: int, detections: list[Detection], tracked: Collection[int], block_s: float
) -> bool:
    """Whether it may be the other end, or an echo, of one that is tracked or more significant."""
    new = detections[number]
    leading = (
        each
        for place, each in enumerate(detections)
        if place in tracked or (each.significance, place) > (new.significance, number)
    )
    return any(
        _apart(new, each) < _widest(block_s or USUAL_BLOCK_S)
        or new.significance < min(ECHO_SIGNIFICANCE, ECHO_SHARE * each.significance)
        for each in leading
    )


def _widest(block_s: float) -> float:
    return min(0.7 * FASTEST_DEG_S * block_s, WIDEST_SPLIT_DEG) * (block_s < LONGEST_BLOCK_S)


def _is_split(one: Detection, other: Detection, apart: float, filters: list[Filter]) -> bool:
    if not filters or any(_stands(each, part) for each in filters for part in (one, other)):
        return False
    first, second = (min(filters, key=lambda each: abs(each.offset(p))) for p in (one, other))
    if first is not second and first.id is not None and second.id is not None:
        return False
    for each in (first, second):
        moved = abs((each.offset(one) + each.offset(other)) / 2 + each.coasted)
        rate = max(moved / max(each.unheard_s, 1e-9), abs(each.heard_rate))
        if rate < FASTEST_DEG_S and apart < WAY_PER_STRIDE * rate * each.step_s:
            return True
    return False


def _stands(each: Filter, detection: Detection) -> bool:
    moved = abs(each.offset(detection) + each.coasted)
    variance = detection.variance + each.usual_variance
    is_placed = each.id is not None or each.needed_hits > 1 or each.hits > 1
    return is_placed and not each.heard_rate and moved < STANDING * math.sqrt(variance)


def _apart(one: Detection, other: Detection) -> float:
    low, high = one.elevation or 0.0, other.elevation or 0.0
    level = wrap_degrees(one.angle - other.angle) * math.cos(math.radians(low + high) / 2)
    return math.hypot(level, high - low)


def _joined(one: Detection, other: Detection) -> Detection:
    weaker, stronger = sorted((one, other), key=lambda each: each.significance)
    significance = one.significance + other.significance
    share = weaker.significance / significance
    elevation = stronger.elevation
    if elevation is not None and weaker.elevation is not None:
        elevation += share * (weaker.elevation - elevation)
    return stronger._replace(
        angle=wrap_degrees(stronger.angle + share * wrap_degrees(weaker.angle - stronger.angle)),
        elevation=elevation,
        variance=stronger.variance + share * (1 - share) * _apart(one, other) ** 2 / 4,
        power=one.power + other.power,
        significance=significance,
    )
