"""The directions that last, among the bearings of one place."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.locating.log import WANDER_DEG, Rows

MOST_PEAKS, CELLS = 8, 720
# Lumpy bearings still count as the first number. More than the second are no more convincing.
FEWEST_COUNTED, MOST_COUNTED = 24, 1000
# The log-likelihood that chance gives a peak among many bearings, and how far short one may fall.
BY_CHANCE, SHORTFALL = 9.0, 2.5
# A bell is high at this many times the density of an even spread.
HIGH = 5.0


@dataclass(frozen=True)
class Peak:
    """`row` sums up the `members`. `std_deg` leaves out the site's error."""

    row: Rows
    members: Rows
    std_deg: float
    spread_deg: float
    # The odds that it is a fluke, and if it sweeps, how fast and for how long at that rate.
    doubt: float = 0.0
    rate_deg_s: float = 0.0
    steady_s: float = np.inf

    def widened(self, by_deg: float) -> "Peak":
        return replace(self, std_deg=float(np.hypot(self.std_deg, by_deg)))


@dataclass(frozen=True)
class _Mixture:
    """Bells over a uniform floor."""

    means: Floats
    spreads: Floats
    shares: Floats

    def densities(self, angles: Floats) -> Floats:
        """A row for each bell, and the floor last."""
        deviations = wrap_degrees(angles - self.means[:, None]) / self.spreads[:, None]
        heights = self.shares / self.spreads / np.sqrt(2 * np.pi)
        floor = np.full(len(angles), max(1 - self.shares.sum(), 0.01) / 360)
        return np.vstack([heights[:, None] * np.exp(-0.5 * deviations**2), floor])

    def fitted(self, angles: Floats, counts: Floats) -> "_Mixture":
        for _ in range(8):
            densities = self.densities(angles)
            owned = densities[:-1] * (counts / densities.sum(axis=0))
            sizes, offsets = owned.sum(axis=1) + 1e-9, wrap_degrees(angles - self.means[:, None])
            shifts = np.sum(owned * offsets, axis=1) / sizes
            squares = np.sum(owned * (offsets - shifts[:, None]) ** 2, axis=1)
            spreads = np.sqrt((squares + WANDER_DEG**2) / np.maximum(sizes, 1))
            self = _Mixture(self.means + shifts, np.clip(spreads, 0.5, 30), sizes / counts.sum())
        return self

    def gains(self, angles: Floats, counts: Floats) -> Floats:
        """The log-likelihood that is lost if each bell falls to the floor.

        Low bells may be lumps of the floor, so they count as part of it.
        """
        bells = self.densities(angles)[:-1]
        is_high = self.shares / self.spreads / np.sqrt(2 * np.pi) * 360 > HIGH
        others = is_high * (1 - np.eye(len(bells)))
        high, floor = others @ bells, np.maximum(1 - others @ self.shares, 0.01)[:, None] / 360
        left = np.maximum(floor - self.shares[:, None] / 360, 0.01 / 360)
        gains: Floats = np.log((high + bells + left) / (high + floor)) @ counts
        return gains

    def only(self, which: AnyArray) -> "_Mixture":
        return _Mixture(self.means[which], self.spreads[which], self.shares[which])


def standing_peaks(rows: Rows, resolution_deg: float, is_rest: bool) -> list[Peak]:
    """A few bearings are taken at their word, unless they are the rest that others left over."""
    if len(rows) <= 1:
        return [peak_of(rows, rows.bearing[0], WANDER_DEG)] if len(rows) and not is_rest else []
    cells = rows.merged(rows.bearing // 1) if len(rows) > 100 else rows
    angles, total = cells.bearing, cells.count.sum()
    means = _modes(angles, cells.count * min(1, MOST_COUNTED / total), resolution_deg)
    counted = max(total / _lumpiness(cells), rows.looks(), FEWEST_COUNTED)
    counts = cells.count * min(1, min(counted, MOST_COUNTED) / total)
    mixture = _Mixture(means, np.full(len(means), 4.0), np.full(len(means), 0.8 / len(means)))
    needed = BY_CHANCE if is_rest else min(BY_CHANCE, counts.sum())
    while len(mixture.means):
        mixture = mixture.fitted(angles, counts)
        if (gains := mixture.gains(angles, counts)).min() >= needed - SHORTFALL:
            break
        mixture = mixture.only(gains > max(gains.min(), min(needed - 7, gains.max() - 1e-9)))
    else:
        return []
    owners, peaks = mixture.densities(rows.bearing).argmax(axis=0), []
    for index in map(int, np.unique(owners[owners < len(gains)])):
        peak = peak_of(rows[owners == index], mixture.means[index], mixture.spreads[index])
        peaks.append(
            replace(peak.widened(_creep(peak)), doubt=float(np.exp(needed - gains[index])))
        )
    return peaks


def peak_of(members: Rows, bearing: float, spread: float) -> Peak:
    row, looks = members.summed_up(bearing), members.looks()
    # A short stay shows little of the wander, and a lone bearing none.
    variance = ((looks - 1) * spread**2 + WANDER_DEG**2) / looks
    return Peak(row, members, float(np.sqrt(max(variance, row.variance[0]) / looks)), spread)


def _creep(peak: Peak) -> float:
    """How far it may have gone from its mean, by a trend too slight to be taken for motion."""
    rows, times = peak.members, peak.members.time - peak.row.time
    if (looks := rows.looks()) < 3:
        return 0.0
    scores = times / np.sqrt(np.average(times**2, weights=rows.count) + 1e-12)
    trend = np.average(scores * wrap_degrees(rows.bearing - peak.row.bearing), weights=rows.count)
    by_chance = 4 * max(peak.spread_deg**2 - trend**2, 0) / looks
    return float(np.sqrt(3 * max(trend**2 - by_chance, 0)))


def _lumpiness(rows: Rows) -> float:
    """About how many bearings come to a burst, by the variance of counts away from the peaks."""
    counts = np.sort(np.bincount((rows.bearing // 15).astype(int) % 24, rows.count, 24))[:-5]
    # Leaving out the highest takes about half of the variance.
    return max(1.0, 2 * float(counts.var() / (counts.mean() + 1e-9)))


def _modes(angles: Floats, counts: Floats, resolution_deg: float) -> Floats:
    """The highest bumps that a real valley parts from their neighbours."""
    width = resolution_deg / 4 * CELLS / 360
    histogram = np.bincount((angles * CELLS / 360).astype(int) % CELLS, counts, CELLS)
    density = gaussian_filter1d(histogram, width, mode="wrap") * width * np.sqrt(2 * np.pi)
    # The root of a count has the same noise at any height. The turn begins at the lowest point.
    start = int(density.argmin())
    heights = np.sqrt(np.append(np.roll(density, -start), density[start]))
    at, found = find_peaks(heights, distance=max(1, 4 * width), prominence=0)
    needed = np.clip(1.2, 0.15 * heights[at], 0.7 * heights[at])
    at = at[found["prominences"] >= np.minimum(needed, found["prominences"].max(initial=0))]
    at = at[np.argsort(-heights[at])[:MOST_PEAKS]] if len(at) else np.zeros(1)
    return np.asarray((at + start + 0.5) * 360 / CELLS, np.float64)
