"""The places where a node stood, and what it hears at each."""

from dataclasses import dataclass, replace

import numpy as np

from streamdoa.estimation.checks import Floats
from streamdoa.locating.log import WANDER_S, Rows, groups, joined
from streamdoa.locating.motion import moving_peaks
from streamdoa.locating.peaks import Peak, standing_peaks

# A node with more stays than this is on its way, and only this long in one place is then a stay.
MOST_STAYS, SHORTEST_STAY_S = 12, 30.0
# Wild bursts can line up for a while. Motion that only one stay sees must last this long.
SURE_MOTION_S = 90.0
# So many rows are enough to tell a peak from a stray.
FEWEST_ROWS = 16
# The share of a stay's bearings in a peak that is surely an emitter, and in one that may be two.
STRONG, DOUBLE = 0.15, 0.4


@dataclass(frozen=True)
class Stay:
    """`rows` are those that still count."""

    rows: Rows
    peaks: list[Peak]

    def members(self, peak: Peak) -> Rows:
        return peak.members[peak.members.time >= self.rows.time.min()]

    @property
    def shares(self) -> Floats:
        counts = np.array([self.members(peak).count.sum() for peak in self.peaks])
        return np.asarray(np.maximum(counts, 1) / self.rows.count.sum())


def stays_and_way(rows: Rows, near_m: float) -> tuple[list[Rows], Rows]:
    """The rows of each place where the node stood, and those from its way between them."""
    places: list[Rows] = []
    rest = rows
    while len(rest) and len(places) < MOST_STAYS:
        cell = groups(*np.round((rest.point - rest.point[0]) / near_m).T)
        busiest = rest[cell == np.bincount(cell, rest.count).argmax()].merged().point
        is_here = np.linalg.norm(rest.point - busiest, axis=1) <= 2 * near_m
        places.append(rest[is_here])
        rest = rest[~is_here]
        if cell.max() > 10 * MOST_STAYS and not _is_long(places[-1]):
            break
    is_stay = [not len(rest) or _is_long(each) for each in places]
    way = joined([rest, *(each for each, is_so in zip(places, is_stay, strict=True) if not is_so)])
    return [each for each, is_so in zip(places, is_stay, strict=True) if is_so], way


def _is_long(rows: Rows) -> bool:
    return rows.looks() * WANDER_S > SHORTEST_STAY_S


def heard_at(stays: list[Rows], site_deg: float) -> tuple[list[Stay], float]:
    """And the time since which other bearings count.

    Once an emitter is seen to move, old ones may point to where it has been.
    """
    resolution = max(np.clip(3 * site_deg, 3, 8), 1.5 * site_deg)
    parted = [moving_peaks(rows) for rows in stays]
    movers = [peak for peaks, _ in parted for peak in peaks]
    is_seen_twice = sum(bool(peaks) for peaks, _ in parted) > 1
    if not (is_seen_twice or any(peak.steady_s >= SURE_MOTION_S for peak in movers)):
        heard = [Stay(rows, standing_peaks(rows, resolution, is_rest=False)) for rows in stays]
        return _allowing_for_blends(heard), -np.inf
    now = max(peak.row.last[0] for peak in movers)
    oldest = now - max(min(peak.steady_s for peak in movers) / 3, 1.0)

    def recent(rows: Rows, moving: list[Peak], rest: Rows) -> Stay:
        if rows.last.max() < oldest - WANDER_S:
            return Stay(rows, [])
        start = min(oldest, np.sort(rows.time)[-FEWEST_ROWS:][0])
        current = [_aged(peak, now) for peak in moving if peak.row.last[0] >= oldest - WANDER_S]
        standing = standing_peaks(rest[rest.time >= start], resolution, is_rest=bool(moving))
        return Stay(rows[rows.time >= start], current + standing)

    heard = [recent(rows, *each) for rows, each in zip(stays, parted, strict=True)]
    return _allowing_for_blends(heard), now - WANDER_S


def _aged(peak: Peak, now_s: float) -> Peak:
    return peak.widened(peak.rate_deg_s * (now_s - peak.row.last[0]))


def _allowing_for_blends(stays: list[Stay]) -> list[Stay]:
    """Where a stay has fewer peaks than another, a wide one may lie between two emitters."""
    strong = [
        [p for p, share in zip(s.peaks, s.shares, strict=True) if share > STRONG] for s in stays
    ]
    if (most := max(map(len, strong), default=0)) < 2:
        return stays
    usual = np.median([p.spread_deg for peaks in strong if len(peaks) == most for p in peaks])

    def widened(stay: Stay) -> Stay:
        excess = np.sqrt([max(peak.spread_deg**2 - usual**2, 0) for peak in stay.peaks])
        return replace(
            stay, peaks=list(map(Peak.widened, stay.peaks, excess * (stay.shares > DOUBLE)))
        )

    return [widened(s) if len(own) < most else s for s, own in zip(stays, strong, strict=True)]
