"""Join detections into tracks: a Kalman filter for each, gating, and optimal assignment."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.tracking.detections import Detection, detections_in, is_doubtful
from streamdoa.tracking.filters import Filter, Track, filter_for, in_other_angles

__all__ = ["Track", "Tracker"]

# A detection may belong to a track within this many deviations, and however unsure the track is,
# no further than this beyond its own.
GATE, WIDEST_GATE_DEG = 4.0, 20.0
# A track is confirmed by hits of this much significance before this many misses: six plain ones.
# Noise at the default false-alarm rate does that about once in 10^10 results.
CONFIRMING, MISSES_TO_ABANDON = 6.0, 4
# However significant, a doubtful source must show that it is steady, by this many hits.
DOUBTFUL_HITS = 3
# It ends when the share of results that hit it, averaged over `memory_s`, falls below this. One
# result weighs at most this much in that.
LEAST_HIT_SHARE, HEAVIEST_RESULT = 0.1, 0.5
# A source that returns this near to where it was is the same one. Flat arrays see elevation poorly.
RETURN_DEG, RETURN_ELEVATION_DEG = 10.0, 30.0
# A longer step of the clock tells nothing about where a source went.
LONGEST_STEP_S = 2.0
# Tracks that will not pass through a beamwidth within this time are neighbours, not crossing.
LONGEST_CROSSING_S = 10.0
# A source's stray detections lie within this many beamwidths of it.
STRAY_WIDTHS = 2.0
MAX_TRACKS = 64
_UNGATED = 1e9


class Tracker:
    """Tracks one stream. Results are only read.

    Args:
        acceleration: how much a source's rate may change in a second, in °/s (one deviation).
        memory_s: smooths power, and a source that vanishes is dropped after about twice this.
        hold_s: a source that returns within this time after that gets its id back.
    """

    def __init__(
        self, acceleration: float = 3.0, memory_s: float = 0.5, hold_s: float = 10.0
    ) -> None:
        if not (0 < acceleration < math.inf and 0 < memory_s < math.inf):
            raise ValueError("acceleration and memory_s must be positive numbers")
        if not hold_s >= 0:
            raise ValueError("hold_s must be 0 or more")
        self._density, self._memory_s, self._hold_s = acceleration**2, memory_s, hold_s
        self._clock_s, self._is_single, self._has_elevation = 0.0, False, False
        self._heading_deg: float | None = None
        self._ended: deque[tuple[float, Filter]] = deque(maxlen=MAX_TRACKS)
        self._filters: list[Filter] = []
        self._last_ns: int | None = None
        self._next_id = 1

    @property
    def tracks(self) -> list[Track]:
        """The confirmed tracks, by ascending bearing."""
        return self._listed(self._filters)

    @property
    def seen(self) -> list[Track]:
        """Those of them that the last result hit."""
        return self._listed([each for each in self._filters if each.is_seen])

    def _listed(self, filters: list[Filter]) -> list[Track]:
        tracks = [each.track() for each in filters if each.id is not None]
        if (heading := self._heading_deg) is not None:
            tracks = [
                replace(t, doa_deg=wrap_degrees(t.doa_deg + heading), bearing_deg=-t.doa_deg % 360)
                for t in tracks
            ]
        return sorted(tracks, key=lambda track: track.doa_deg)

    def update(self, result: Any, t_ns: int | None = None) -> list[Track]:
        """Take a published result, or an `Estimate` with its time, and return the tracks."""
        self.feed(result if isinstance(result, Mapping) else vars(result), t_ns)
        return self.tracks

    def feed(self, result: Mapping[str, Any], t_ns: int | None = None) -> None:
        """`update`, without the cost of listing the tracks."""
        dt = self._elapsed(result.get("t_ns") if t_ns is None else t_ns)
        self._clock_s += dt
        self._follow_heading(result.get("heading_deg"))
        for each in self._filters:
            each.predict(min(dt, LONGEST_STEP_S), self._density)
            each.age += max(dt - LONGEST_STEP_S, 0)
        detections, self._is_single = detections_in(result), result.get("significance") is None
        if (has_elevation := result.get("elevation_deg") is not None) != self._has_elevation:
            self._has_elevation = has_elevation
            self._filters = [in_other_angles(each, detections) for each in self._filters]
        coasting = self._set_aside_merged(detections)
        pairs = _assign([f for f in self._filters if f not in coasting], detections)
        weight = min(max(dt / self._memory_s, 1e-4), HEAVIEST_RESULT)
        for each in self._filters:
            if each in pairs:
                each.correct(detections[pairs[each]], weight)
            elif each in coasting:
                each.coast()
            seen = each in pairs or each in coasting
            each.misses += not seen
            each.is_seen, each.unseen_s = seen, each.unseen_s * (not seen)
            each.hit_share += weight * (seen - each.hit_share)
        for number, detection in enumerate(detections):
            if number not in pairs.values() and len(self._filters) < MAX_TRACKS:
                self._filters.append(filter_for(detection))
        self._filters = [each for each in self._filters if self._survives(each)]

    def _follow_heading(self, heading_deg: float | None) -> None:
        """Angles count from north while there is a heading, so they turn when it comes or goes."""
        if (heading_deg is None) != (self._heading_deg is None):
            turn = (self._heading_deg or 0.0) - (heading_deg or 0.0)
            for each in (*self._filters, *(old for _, old in self._ended)):
                each.angle = wrap_degrees(each.angle + turn)
        self._heading_deg = heading_deg

    def _elapsed(self, t_ns: int | None) -> float:
        if t_ns is None:
            raise ValueError("t_ns is needed for a result that carries no time")
        last, self._last_ns = self._last_ns, t_ns
        # A clock that steps back costs nothing.
        return 0.0 if last is None else min(max((t_ns - last) / 1e9, 0.0), 60.0)

    def _set_aside_merged(self, detections: list[Detection]) -> list[Filter]:
        """While two sources cross, the array sees one between them. Both coast past it."""
        coasting: list[Filter] = []
        confirmed = [each for each in self._filters if each.id is not None]
        for place, one in enumerate(confirmed):
            for other in confirmed[:place]:
                apart, width = one.offset(other), min(one.beamwidth, other.beamwidth)
                closing = abs(one.steady_rate - other.steady_rate)
                if abs(apart) > width or closing * LONGEST_CROSSING_S < width:
                    continue
                near = [d for d in detections if abs(one.offset(d) - apart / 2) < 1.5 * width]
                if near and (len(near) == 1 or abs(apart) < width / 2):
                    coasting += (one, other)
                    detections[:] = [d for d in detections if d not in near]
        return coasting

    def _survives(self, each: Filter) -> bool:
        is_steady = each.hits >= DOUBTFUL_HITS or not is_doubtful(each.fit)
        is_proven = is_steady and each.significance >= CONFIRMING
        if each.id is None and is_proven and not self._is_stray(each):
            self._name(each)
        if each.id is None:
            return each.misses < MISSES_TO_ABANDON
        if each.hit_share < LEAST_HIT_SHARE:
            self._ended.append((self._clock_s, each))
        return each.hit_share >= LEAST_HIT_SHARE

    def _is_stray(self, new: Filter) -> bool:
        """One snapshot can split or misplace a source, so beside a track it proves little."""
        if not self._is_single or new.hits >= CONFIRMING:
            return False
        confirmed = (each for each in self._filters if each.id is not None)
        return any(abs(each.offset(new)) < STRAY_WIDTHS * each.beamwidth for each in confirmed)

    def _name(self, new: Filter) -> None:
        held = [
            (ended_s, old)
            for ended_s, old in self._ended
            if self._clock_s - ended_s < self._hold_s and _is_near(old.offset(new))
        ]
        if not held:
            new.id, self._next_id = self._next_id, self._next_id + 1
            return
        ended_s, old = nearest = min(held, key=lambda entry: abs(entry[1].offset(new)))
        self._ended.remove(nearest)
        new.id, new.age = old.id, old.age + self._clock_s - ended_s


def _is_near(offset: complex) -> bool:
    return abs(offset.real) < RETURN_DEG and abs(offset.imag) < RETURN_ELEVATION_DEG


def _assign(filters: list[Filter], detections: list[Detection]) -> dict[Filter, int]:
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
                widest = WIDEST_GATE_DEG + GATE * math.sqrt(detection.variance)
                if (square < GATE * GATE and abs(offset) < widest) or abs(
                    offset
                ) < each.beamwidth / 4:
                    links.append((row, column, square + math.log(variance)))
        pairs |= {
            group[row]: column for row, column in _best_links(links, len(group), len(detections))
        }
    return pairs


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
