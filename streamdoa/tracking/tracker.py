"""Join detections into tracks: a Kalman filter for each, gating, and optimal assignment.

It is scalar Python on purpose. With a few tracks, NumPy's cost per call would dominate.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamdoa.estimation.angles import wrap_degrees
from streamdoa.estimation.estimates import GOOD_FIT

# A detection may belong to a track within this many deviations.
GATE = 4.0
# The deviation of a detection that states none: about that of a 2° grid.
DEFAULT_STD_DEG = 1.0
# Fits at the noise floor understate their error, and noise-free ones claim none at all.
STD_INFLATION, LEAST_STD_DEG = 1.1, 1e-3
INITIAL_RATE_STD = 20.0
# A detection of doubtful `fit` starts no track, and moves one as if it were this much less sure.
DOUBT_INFLATION = 2.0
# A track is confirmed by this many hits before this many misses. Noise at the default false-alarm
# rate does that about once in 10^10 results.
HITS_TO_CONFIRM, MISSES_TO_ABANDON = 6, 4
# It ends when the share of results that hit it falls below this. The share is averaged over
# `memory_s`, and over at least this many results.
LEAST_HIT_SHARE, MEMORY_RESULTS = 0.1, 8
# A source's deviation times √SNR gives the beamwidth: 1.81·√2 for a ULA's first null.
BEAMWIDTH_PER_DEVIATION = 2.56
# Tracks that will not pass through a beamwidth within this time are neighbours, not crossing.
LONGEST_CROSSING_S = 10.0
# A slow crossing outlasts what the filter knows of the rate, so tracks coast on its mean over this.
STEADY_S = 2.0
MAX_TRACKS = 64
_UNGATED = 1e9


@dataclass(frozen=True)
class Track:
    """A confirmed track. `id` is never reused; `age_s` counts from its first detection."""

    id: int
    doa_deg: float
    doa_std_deg: float
    rate_deg_s: float
    power: float
    age_s: float


class _Detection(NamedTuple):
    angle: float
    variance: float
    power: float
    beamwidth: float
    fit: float


class _Filter:
    """Bearing and rate under random acceleration."""

    def __init__(self, angle: float, variance: float, power: float, beamwidth: float) -> None:
        self.angle, self.rate, self.power, self.beamwidth = angle, 0.0, power, beamwidth
        self.variance, self.covariance, self.rate_variance = variance, 0.0, INITIAL_RATE_STD**2
        self.steady_rate = 0.0
        self.id: int | None = None
        self.hits, self.misses, self.hit_share, self.age = 1, 0, 1.0, 0.0

    def predict(self, dt: float, density: float) -> None:
        self.angle += self.rate * dt
        self.age += dt
        self.variance += dt * (2 * self.covariance + dt * (self.rate_variance + dt * density / 3))
        self.covariance += dt * (self.rate_variance + dt * density / 2)
        self.rate_variance += dt * density
        if self.hits >= HITS_TO_CONFIRM and dt:
            weight = min(1.0, dt / min(STEADY_S, self.age / 3))
            self.steady_rate += weight * (self.rate - self.steady_rate)

    def coast(self) -> None:
        """Go on at the mean rate, unless the source is clearly turning (three deviations)."""
        if (self.rate - self.steady_rate) ** 2 < 9 * self.rate_variance:
            self.rate = self.steady_rate

    def correct(
        self, angle: float, variance: float, power: float, beamwidth: float, weight: float
    ) -> None:
        total, error = self.variance + variance, wrap_degrees(angle - self.angle)
        self.angle = wrap_degrees(self.angle + self.variance / total * error)
        self.rate += self.covariance / total * error
        self.rate_variance = max(self.rate_variance - self.covariance**2 / total, 0.0)
        self.variance *= variance / total
        self.covariance *= variance / total
        self.hits += 1
        weight = max(weight, 1 / self.hits)
        self.power += weight * (power - self.power)
        # A neighbour inflates the deviation, and so this estimate, many times over.
        self.beamwidth += weight * (min(beamwidth, 1.2 * self.beamwidth) - self.beamwidth)


class Tracker:
    """Tracks one stream. Results are only read.

    Args:
        acceleration: how much a source's rate may change in a second, in °/s (one deviation).
        memory_s: smooths power, and a source that vanishes is dropped after about twice this.
    """

    def __init__(self, acceleration: float = 3.0, memory_s: float = 0.5) -> None:
        if not (0 < acceleration < math.inf and 0 < memory_s < math.inf):
            raise ValueError("acceleration and memory_s must be positive numbers")
        self._density, self._memory_s = acceleration**2, memory_s
        self._filters: list[_Filter] = []
        self._last_ns: int | None = None
        self._next_id = 1

    @property
    def tracks(self) -> list[Track]:
        """The confirmed tracks, by ascending bearing."""
        tracks = [
            Track(
                f.id, wrap_degrees(f.angle), math.sqrt(max(f.variance, 0)), f.rate, f.power, f.age
            )
            for f in self._filters
            if f.id is not None
        ]
        return sorted(tracks, key=lambda track: track.doa_deg)

    def update(self, result: Any, t_ns: int | None = None) -> list[Track]:
        """Take a published result, or an `Estimate` with its time, and return the tracks."""
        self.feed(result if isinstance(result, Mapping) else vars(result), t_ns)
        return self.tracks

    def feed(self, result: Mapping[str, Any], t_ns: int | None = None) -> None:
        """`update`, without the cost of listing the tracks."""
        dt = self._elapsed(result.get("t_ns") if t_ns is None else t_ns)
        for each in self._filters:
            each.predict(dt, self._density)
        detections = _detections(result)
        coasting = self._set_aside_merged(detections)
        pairs = _assign([f for f in self._filters if f not in coasting], detections)
        weight = min(max(dt / self._memory_s, 1e-4), 1 / MEMORY_RESULTS)
        for each in self._filters:
            if each in pairs:
                each.correct(*detections[pairs[each]][:4], weight)
            elif each in coasting:
                each.coast()
            seen = each in pairs or each in coasting
            each.misses += not seen
            each.hit_share += weight * (seen - each.hit_share)
        self._filters = [each for each in self._filters if self._survives(each)]
        for number, detection in enumerate(detections):
            is_new = number not in pairs.values() and detection.fit >= GOOD_FIT
            if is_new and len(self._filters) < MAX_TRACKS:
                self._filters.append(_Filter(*detection[:4]))

    def _elapsed(self, t_ns: int | None) -> float:
        if t_ns is None:
            raise ValueError("t_ns is needed for a result that carries no time")
        last, self._last_ns = self._last_ns, t_ns
        # A clock that steps back costs nothing; a leap only widens the gates.
        return 0.0 if last is None else min(max((t_ns - last) / 1e9, 0.0), 60.0)

    def _set_aside_merged(self, detections: list[_Detection]) -> list[_Filter]:
        """While two sources cross, the array sees one between them. Both coast past it."""
        coasting: list[_Filter] = []
        confirmed = [each for each in self._filters if each.id is not None]
        for place, one in enumerate(confirmed):
            for other in confirmed[:place]:
                apart, width = (
                    wrap_degrees(other.angle - one.angle),
                    min(one.beamwidth, other.beamwidth),
                )
                closing = abs(one.steady_rate - other.steady_rate)
                if abs(apart) > width or closing * LONGEST_CROSSING_S < width:
                    continue
                near = [
                    d
                    for d in detections
                    if abs(wrap_degrees(d[0] - one.angle - apart / 2)) < 1.5 * width
                ]
                if near and (len(near) == 1 or abs(apart) < width / 2):
                    coasting += (one, other)
                    detections[:] = [d for d in detections if d not in near]
        return coasting

    def _survives(self, each: _Filter) -> bool:
        if each.id is None and each.hits >= HITS_TO_CONFIRM:
            each.id, self._next_id = self._next_id, self._next_id + 1
        if each.id is None:
            return each.misses < MISSES_TO_ABANDON
        return each.hit_share >= LEAST_HIT_SHARE


def _detections(result: Mapping[str, Any]) -> list[_Detection]:
    spreads, noise = result.get("doa_std_deg"), result["noise_power"] ** 0.5
    detections, fits = [], result.get("fit")
    for number, angle in enumerate(result["doa_deg"]):
        if spreads is None:
            spread, beamwidth = DEFAULT_STD_DEG, 3 * DEFAULT_STD_DEG
        else:
            spread = min(spreads[number], 180.0)
            ratio = result["magnitude"][number] / noise if noise else 0.0
            beamwidth = min(BEAMWIDTH_PER_DEVIATION * spread * min(ratio, 1e12), 90.0)
        variance = max(STD_INFLATION * spread, LEAST_STD_DEG) ** 2
        fit = 1.0 if fits is None else float(fits[number])
        variance *= 1 if fit >= GOOD_FIT else DOUBT_INFLATION**2
        power = float(result["power"][number])
        detections.append(_Detection(float(angle), float(variance), power, float(beamwidth), fit))
    return detections


def _assign(filters: list[_Filter], detections: list[_Detection]) -> dict[_Filter, int]:
    """The most likely pairing within the gates. Confirmed tracks choose first."""
    pairs: dict[_Filter, int] = {}
    for confirmed in (True, False):
        if len(pairs) == len(detections):
            break
        group = [each for each in filters if (each.id is not None) == confirmed]
        links = []
        for row, each in enumerate(group):
            for column, (angle, variance, _, _, fit) in enumerate(detections):
                if fit < GOOD_FIT and not confirmed:
                    continue
                error, total = abs(wrap_degrees(angle - each.angle)), each.variance + variance
                # Real bearings wander more than noise explains; no second source fits this close.
                inside = error * error < GATE * GATE * total or error < each.beamwidth / 4
                if inside and column not in pairs.values():
                    links.append((row, column, error * error / total + math.log(total)))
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
