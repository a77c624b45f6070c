"""Propose a model for each snapshot of a small array, many at once. The search decides.

In each lane, sources are added one by one up to the most allowed: from nothing, and from the best
pairs of columns. A snapshot is plain if one size wins, and no larger one comes near to winning.
The search then only tests that model, and for any other snapshot starts afresh.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, kernel, step
from streamdoa.compiler.tables import complex_table, real_table
from streamdoa.estimation import batches as io
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.fitting.count import Penalties
from streamdoa.estimation.fitting.curve import Curve
from streamdoa.estimation.fitting.pairs import LEAST_ROOM
from streamdoa.estimation.fitting.steering import Steering
from streamdoa.estimation.snapshot.screen_fit import (
    WIDTH,
    LaneFits,
    descend,
    new_lane_fits,
    triangle,
)

UNSETTLED = -1
# Single precision follows a fit down to this.
LEAST_RSS = 1e-9
# Gauss–Newton steps at each size. The largest need only show that they explain much.
STEPS = (0, 2, 3, 4, 2, 1, 1, 1, 0)
# Where sidelobes call for restarts, a larger model may well be a wrong one that fits.
MOST_SURE = 2
# So many sources can mimic one more, if that is the most that the array can count.
CROWD = 4
# Columns of the RSS that is handed on: the model's, and a bound below any with one source fewer.
OWN, FEWER = range(2)
# The screen finds the best lone source, but its fit may leave this share of the snapshot too much.
# Of larger models it may miss the best, so those give no bound.
ROUGHNESS = 0.01
# Rows of `Screen.suspicions`, by the winner. A clear one is small, and leaves under CLEAR_RSS.
EMPTY, UNCLEAR, CLEAR = range(3)
CLEAR_RSS = 0.012


class Screen(NamedTuple):
    fits: LaneFits
    conjugate: AnyArray  # Of the dictionary: (columns, sensors).
    overlaps: AnyArray  # Its Gram matrix.
    stretches: AnyArray  # 1 / (1 − |overlap|²), or 0 for columns too alike to pair.
    beams: AnyArray  # A row for each column, as are the next two.
    gains: AnyArray  # Of the column with its best partner.
    partners: AnyArray
    least_rss: AnyArray  # A row for each size.
    best_places: AnyArray  # Size k's start at row triangle(k - 1, 0).
    penalties: Penalties
    suspicions: Penalties  # Those of higher chances, a row for each.
    restarts: int


def new_screen(
    curve: Curve,
    response: Steering,
    X: Complexes,
    penalties: Penalties,
    suspicions: Penalties,
    restarts: int,
) -> Screen:
    (sensors, columns), most = X.shape, len(penalties.weights) - 1
    overlaps = X.conj().T @ X
    room = 1 - np.abs(overlaps) ** 2
    return Screen(
        new_lane_fits(curve, response, sensors, most),
        np.ascontiguousarray(X.conj().T, np.complex64),
        overlaps.astype(np.complex64),
        ((room > LEAST_ROOM) / np.maximum(room, LEAST_ROOM)).astype(np.float32),
        complex_table(columns, WIDTH, np.float32),
        real_table(columns, WIDTH, np.float32),
        real_table(columns, WIDTH, np.float32),
        real_table(most + 1, WIDTH, np.float32),
        real_table(most * (most + 1) // 2, WIDTH, np.float32),
        penalties,
        suspicions,
        restarts if most > 1 else 0,
    )


@kernel
def screen_snapshots(
    snapshots: Complexes, screen: Screen, counts: Integers, places: Floats, rss: Floats
) -> None:
    """For each: its count or UNSETTLED; places, then NaN; and the RSS."""
    for first in range(0, len(snapshots), WIDTH):
        used = min(WIDTH, len(snapshots) - first)
        for lane in range(used):
            _load(screen.fits, snapshots, first + lane, lane)
        _explore(screen)
        for lane in range(used):
            row, (k, is_plain) = first + lane, _verdict(screen, lane)
            counts[row] = k if is_plain else UNSETTLED
            rss[row, OWN] = screen.least_rss[k, lane]
            rss[row, FEWER] = screen.least_rss[k - 1, lane] - ROUGHNESS if 0 < k <= 2 else 0.0
            for j in range(places.shape[1]):
                places[row, j] = screen.best_places[triangle(k - 1, j), lane] if j < k else np.nan


@inlined
def _load(fits: LaneFits, snapshots: Complexes, row: int, lane: int) -> None:
    energy = io.energy_of(snapshots, row)
    is_usable = io.SMALLEST_ENERGY <= energy <= io.LARGEST_ENERGY
    for sensor in range(fits.sensors):
        value = snapshots[row, sensor] * (1.0 / math.sqrt(energy)) if is_usable else 0j
        fits.data[sensor, 0, lane], fits.data[sensor, 1, lane] = value.real, value.imag


@step
def _explore(screen: Screen) -> None:
    fits, most = screen.fits, len(screen.least_rss) - 1
    for k in range(most + 1):
        lanes.store(screen.least_rss, k, 0, lanes.zeros(screen.least_rss) + 1.0)
    lanes.store(fits.places, 0, 0, _highest_beam(screen, fits.data))
    if screen.restarts > 0:
        _score_pairs(screen)
    for chain in range(1 + screen.restarts):
        if chain > 0:
            _take_best_pair(screen)
        for k in range(1 + (chain > 0), most + 1):
            _keep_if_better(screen, k, descend(fits, k, STEPS[min(k, len(STEPS) - 1)]))
            if k < most:
                lanes.store(fits.places, k, 0, _highest_beam(screen, fits.residual))


@step
def _highest_beam(screen: Screen, vector: AnyArray) -> Any:
    """Its place. This also fills `beams`."""
    highest, place = lanes.zeros(screen.gains), lanes.zeros(screen.gains) + screen.fits.curve.low
    for column in range(len(screen.beams)):
        beam = lanes.zeros(vector)
        for sensor in range(screen.fits.sensors):
            beam += lanes.load(vector, sensor, 0) * screen.conjugate[column, sensor]
        lanes.store(screen.beams, column, 0, beam)
        height = lanes.real_dot(beam, beam)
        place = lanes.where_above(height, highest, screen.fits.curve.grid[column], place)
        highest = lanes.where_above(height, highest, height, highest)
    return place


@inlined
def _score_pairs(screen: Screen) -> None:
    """As in `pairs.py`, with each pair once."""
    for column in range(len(screen.beams)):
        own = lanes.load(screen.beams, column, 0)
        best, partner = lanes.zeros(screen.gains), lanes.zeros(screen.gains) + screen.fits.curve.low
        for other in range(column):
            rest = lanes.load(screen.beams, other, 0) - own * screen.overlaps[other, column]
            gain = lanes.real_dot(rest, rest) * screen.stretches[other, column]
            partner = lanes.where_above(gain, best, screen.fits.curve.grid[other], partner)
            best = lanes.where_above(gain, best, gain, best)
        lanes.store(screen.gains, column, 0, best + lanes.real_dot(own, own))
        lanes.store(screen.partners, column, 0, partner)


@inlined
def _take_best_pair(screen: Screen) -> None:
    """Put it in `places`, and pass over its like from now on."""
    gains, grid, columns = screen.gains, screen.fits.curve.grid, len(screen.gains)
    best, chosen = lanes.zeros(gains) - 1.0, lanes.zeros(gains)
    first, second = chosen, chosen
    for column in range(columns):
        gain = lanes.load(gains, column, 0)
        chosen = lanes.where_above(gain, best, column, chosen)
        first = lanes.where_above(gain, best, grid[column], first)
        second = lanes.where_above(gain, best, lanes.load(screen.partners, column, 0), second)
        best = lanes.where_above(gain, best, gain, best)
    lanes.store(screen.fits.places, 0, 0, first)
    lanes.store(screen.fits.places, 1, 0, second)
    for column in range(columns):
        apart = (chosen - column) * (chosen - column)
        lanes.store(
            gains, column, 0, lanes.where_above(apart, 1.5, lanes.load(gains, column, 0), 0.0)
        )


@inlined
def _keep_if_better(screen: Screen, k: int, rss: Any) -> None:
    least = lanes.load(screen.least_rss, k, 0)
    for j in range(k):
        kept = lanes.load(screen.best_places, triangle(k - 1, j), 0)
        place = lanes.where_above(least, rss, lanes.load(screen.fits.places, j, 0), kept)
        lanes.store(screen.best_places, triangle(k - 1, j), 0, place)
    lanes.store(screen.least_rss, k, 0, lanes.where_above(least, rss, rss, least))


@inlined
def _verdict(screen: Screen, lane: int) -> tuple[int, bool]:
    """The size to start from, and whether it is plainly the right one."""
    best, best_score = _winner(screen, lane)
    rival, left = _rival(screen, lane, best, best_score), screen.least_rss[best, lane]
    is_nearly_full = best >= CROWD and best == len(screen.least_rss) - 2
    is_sure = best <= MOST_SURE or (screen.restarts == 0 and not is_nearly_full)
    return rival, rival == best and is_sure and left > 10 * LEAST_RSS


@inlined
def _winner(screen: Screen, lane: int) -> tuple[int, float]:
    """Its size and its score."""
    best, best_score, fewer = 0, 1.0, 1.0
    for k in range(1, len(screen.least_rss)):
        rss = max(screen.least_rss[k, lane] + 0.0, LEAST_RSS)
        score = rss * screen.penalties.weights[k]
        if fewer > rss * screen.penalties.significance[k] and score < best_score:
            best, best_score = k, score
        fewer = min(fewer, rss)
    return best, best_score


@inlined
def _rival(screen: Screen, lane: int, best: int, best_score: float) -> int:
    """The largest size that would win at a higher false-alarm chance, or else `best`."""
    rival, fewer = best, screen.least_rss[best, lane] + 0.0
    is_small = best <= max(MOST_SURE, (len(screen.least_rss) - 1) // 2)
    case = EMPTY if best == 0 else CLEAR if fewer < CLEAR_RSS and is_small else UNCLEAR
    for k in range(best + 1, len(screen.least_rss)):
        rss = max(screen.least_rss[k, lane] + 0.0, LEAST_RSS)
        is_significant = best == 0 or fewer > rss * screen.suspicions.significance[case, k]
        if is_significant and rss * screen.suspicions.weights[case, k] < best_score:
            rival = k
        fewer = min(fewer, rss)
    return rival
