"""Which detection belongs to which track: gates, and the optimal assignment within them."""

import math

import numpy as np

from streamdoa.tracking import identity, splits
from streamdoa.tracking.detections import Detection
from streamdoa.tracking.filters import Filter

# A detection may belong to a track within this many deviations, and however unsure the track is,
# no further than this beyond its own.
GATE, WIDEST_GATE_DEG = 4.0, 20.0
_UNGATED = 1e9


def assign(filters: list[Filter], detections: list[Detection]) -> dict[Filter, int]:
    """The most likely pairing within the gates. Confirmed tracks choose first."""
    pairs: dict[Filter, int] = {}
    for confirmed in (True, False):
        if len(pairs) == len(detections):
            break
        group = [each for each in filters if (each.id is not None) == confirmed]
        links = []
        for row, each in enumerate(group):
            for column, detection in enumerate(detections):
                if column in pairs.values():
                    continue
                offset = each.offset(detection)
                square, variance = each.mismatch(offset, detection)
                # Real bearings wander more than noise explains; no second source fits this close.
                if abs(offset) < each.beamwidth / 4 or (
                    square < GATE * GATE and abs(offset) < _widest_gate(each, detection)
                ):
                    links.append((row, column, square + math.log(variance)))
        pairs |= {
            group[row]: column for row, column in _best_links(links, len(group), len(detections))
        }
    return pairs


def _widest_gate(each: Filter, detection: Detection) -> float:
    own = GATE * math.sqrt(detection.variance)
    if not each.agility.is_learnt:
        return WIDEST_GATE_DEG + own
    if each.hits < each.needed_hits:  # It shows that it is a source of its own by staying.
        return math.hypot(splits.SLOW_DEG_S * each.step_s, own)
    # Only a confirmed track can pass its id to another source.
    stride = identity.FASTEST_DEG_S * min(each.unheard_s, 0.8) if each.id is None else 0.0
    return math.hypot(max(WIDEST_GATE_DEG, stride), own)


def _best_links(
    links: list[tuple[int, int, float]], rows: int, columns: int
) -> list[tuple[int, int]]:
    if len({link[0] for link in links}) == len(links) == len({link[1] for link in links}):
        return [link[:2] for link in links]  # No contest.
    from scipy.optimize import linear_sum_assignment

    costs = np.full((rows, columns), _UNGATED)
    for row, column, cost in links:
        costs[row, column] = min(cost, _UNGATED / 1e3)
    chosen = zip(*linear_sum_assignment(costs), strict=True)
    return [(int(row), int(column)) for row, column in chosen if costs[row, column] < _UNGATED]
