"""The screen: rough fits of every size, for many snapshots of a small array at once.

Each SIMD lane holds a snapshot. Sources are added one by one up to the most allowed: from nothing,
and from the best pairs of columns. The best fit of each size is only a proposal for `decision.py`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, kernel, step
from streamdoa.compiler.tables import complex_table, real_table
from streamdoa.estimation import batches
from streamdoa.estimation.checks import AnyArray, Complexes, Floats
from streamdoa.estimation.fitting.pairs import LEAST_ROOM
from streamdoa.estimation.fitting.search_tables import SearchTables
from streamdoa.estimation.snapshot.screen_fit import (
    WIDTH,
    ScreenFit,
    descend,
    new_screen_fit,
    triangle,
)

# Gauss–Newton steps at each size. The largest need only show that they explain much.
STEPS = (0, 2, 3, 4, 2, 1, 1, 1, 0)
# On more sensors than this, the best pair is the only one worth a start.
ONE_PAIR_SENSORS = 10


class Screen(NamedTuple):
    fits: ScreenFit
    conjugate: AnyArray  # Of the dictionary: (columns, sensors).
    overlaps: AnyArray  # Its Gram matrix.
    inflations: AnyArray  # 1 / (1 − |overlap|²), or 0 for columns too alike to pair.
    beams: AnyArray  # A row for each column, as are the next two.
    gains: AnyArray  # Of the column with its best partner.
    partners: AnyArray
    least_rss: AnyArray  # A row for each size.
    best_places: AnyArray  # Size k's start at row triangle(k - 1, 0).
    pair_starts: int


def new_screen(tables: SearchTables, most: int) -> Screen:
    X, pair_starts = tables.domain.columns, tables.pair_starts if most > 1 else 0
    sensors, columns = X.shape
    overlaps = X.conj().T @ X
    room = 1 - np.abs(overlaps) ** 2
    return Screen(
        new_screen_fit(tables.domain, most),
        np.ascontiguousarray(X.conj().T, np.complex64),
        overlaps.astype(np.complex64),
        ((room > LEAST_ROOM) / np.maximum(room, LEAST_ROOM)).astype(np.float32),
        complex_table(columns, WIDTH, np.float32),
        real_table(columns, WIDTH, np.float32),
        real_table(columns, WIDTH, np.float32),
        real_table(most + 1, WIDTH, np.float32),
        real_table(most * (most + 1) // 2, WIDTH, np.float32),
        pair_starts if sensors <= ONE_PAIR_SENSORS else min(pair_starts, 1),
    )


def screened(snapshots: Complexes, screen: Screen, most: int) -> tuple[Floats, Floats]:
    """Each snapshot's `places` and `rough_rss`, as `decision.py` describes them."""
    places, rss = (np.empty((len(snapshots), size)) for size in (most * (most + 1) // 2, most + 1))
    _screen(snapshots, screen, places, rss)
    return places, rss


@kernel
def _screen(snapshots: Complexes, screen: Screen, places: Floats, rss: Floats) -> None:
    for first in range(0, len(snapshots), WIDTH):
        used = min(WIDTH, len(snapshots) - first)
        for lane in range(used):
            _load(screen.fits, snapshots, first + lane, lane)
        _explore(screen)
        for lane in range(used):
            for k in range(rss.shape[1]):
                rss[first + lane, k] = screen.least_rss[k, lane]
            for j in range(places.shape[1]):
                places[first + lane, j] = screen.best_places[j, lane]


@inlined
def _load(fits: ScreenFit, snapshots: Complexes, row: int, lane: int) -> None:
    energy = batches.energy_of(snapshots, row)
    is_usable = batches.SMALLEST_ENERGY <= energy <= batches.LARGEST_ENERGY
    for sensor in range(fits.sensors):
        value = snapshots[row, sensor] * (1.0 / math.sqrt(energy)) if is_usable else 0j
        fits.data[sensor, 0, lane], fits.data[sensor, 1, lane] = value.real, value.imag


@step
def _explore(screen: Screen) -> None:
    fits, most = screen.fits, len(screen.least_rss) - 1
    for k in range(most + 1):
        lanes.store(screen.least_rss, k, 0, lanes.zeros(screen.least_rss) + 1.0)
    lanes.store(fits.places, 0, 0, _highest_beam(screen, fits.data))
    if screen.pair_starts > 0:
        _score_pairs(screen)
    for chain in range(1 + screen.pair_starts):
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
            gain = lanes.real_dot(rest, rest) * screen.inflations[other, column]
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
        kept = lanes.where_above(apart, 1.5, lanes.load(gains, column, 0), 0.0)
        lanes.store(gains, column, 0, kept)


@inlined
def _keep_if_better(screen: Screen, k: int, rss: Any) -> None:
    least = lanes.load(screen.least_rss, k, 0)
    for j in range(k):
        kept = lanes.load(screen.best_places, triangle(k - 1, j), 0)
        place = lanes.where_above(least, rss, lanes.load(screen.fits.places, j, 0), kept)
        lanes.store(screen.best_places, triangle(k - 1, j), 0, place)
    lanes.store(screen.least_rss, k, 0, lanes.where_above(least, rss, rss, least))
