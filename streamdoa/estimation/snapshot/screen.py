"""The screen: rough fits of every size, for many snapshots of a small array at once.

Each SIMD lane holds a snapshot. Sources are added one by one up to the most allowed: from nothing,
and from the best pairs of columns. The best fit of each size is only a proposal for `decision.py`.

A lane may need fewer starts than its neighbours. It then ignores what the others find, so that no
result depends on its batch.
"""

from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, kernel, step
from streamdoa.compiler.pinned import method
from streamdoa.compiler.tables import register_table
from streamdoa.estimation.checks import AnyArray, Complexes, Floats
from streamdoa.estimation.fitting.search_tables import SearchTables
from streamdoa.estimation.fitting.stepwise import Penalties
from streamdoa.estimation.snapshot.certainty import Certainty
from streamdoa.estimation.snapshot.decision import LEAST_RSS, MOST_SURE
from streamdoa.estimation.snapshot.folding import Fold, fold_of, load_folded
from streamdoa.estimation.snapshot.screen_beams import (
    Beams,
    new_beams,
    score_pairs,
    take_best_pair,
    take_highest_beam,
)
from streamdoa.estimation.snapshot.screen_fit import ScreenFit, descend, new_screen_fit, triangle

# Gauss–Newton steps at each size. The largest need only show that they explain much.
STEPS = (0, 2, 3, 4, 2, 1, 1, 1, 0)
# On more sensors than this, the best pair is the only one that every snapshot starts from.
ONE_PAIR_SENSORS = 10
# More pairs follow where the best model is large, or where three sources leave little and one much.
# Only a sure fit from those can displace an empty model, or they would add false alarms.
MORE_PAIRS, PROMISING_RSS, CROWDED_RSS = 8, 0.07, 0.15


class Screen(NamedTuple):
    fold: Fold
    fits: ScreenFit
    beams: Beams
    least_rss: AnyArray  # A row for each size.
    best_places: AnyArray  # Size k's start at row triangle(k - 1, 0).
    penalties: Penalties
    certainty: Certainty
    pair_starts: int
    more_pairs: int

    @method
    def start_again(self) -> None:
        """Low sidelobes need no other start. As a class of its own, this compiles none."""


class PairScreen(Screen):
    @method
    def start_again(self) -> None:
        _start_from_pairs(self)
        _start_from_the_best(self)


def new_screen(tables: SearchTables, penalties: Penalties, certainty: Certainty) -> Screen:
    fold, most = fold_of(tables.domain.response), len(penalties.weights) - 1
    pair_starts = tables.pair_starts if most > 1 else 0
    return (PairScreen if pair_starts else Screen)(
        fold,
        new_screen_fit(tables.domain, fold, most),
        new_beams(tables.domain.columns, fold),
        register_table(most + 1),
        register_table(most * (most + 1) // 2),
        penalties,
        certainty,
        pair_starts if tables.sensors <= ONE_PAIR_SENSORS else min(pair_starts, 1),
        MORE_PAIRS if most > MOST_SURE + 1 else 0,  # A full model gets the whole search anyway.
    )


def screened(snapshots: Complexes, screen: Screen, most: int) -> tuple[Floats, Floats]:
    """Each snapshot's `places` and `rough_rss`, as `decision.py` describes them."""
    results = len(snapshots)
    places, rss = np.empty((results, most * (most + 1) // 2)), np.empty((results, most + 1))
    _screen(snapshots, screen, places, rss)
    return places, rss


@kernel
def _screen(snapshots: Complexes, screen: Screen, places: Floats, rss: Floats) -> None:
    sizes, zero = len(screen.least_rss), lanes.zeros(screen.least_rss)
    for first in range(0, len(snapshots), lanes.lane_count(screen.least_rss)):
        used = min(lanes.lane_count(screen.least_rss), len(snapshots) - first)
        load_folded(screen.fold, snapshots, first, used, screen.fits.data)
        for k in range(sizes):
            lanes.store(screen.least_rss, k, 0, zero + 1.0)
        for j in range(len(screen.best_places)):
            lanes.store(screen.best_places, j, 0, zero)
        _grow(screen, 0, zero + (sizes - 1), zero)
        screen.start_again()
        for lane in range(used):
            for k in range(sizes):
                rss[first + lane, k] = screen.least_rss[k, lane]
            for j in range(places.shape[1]):
                places[first + lane, j] = screen.best_places[j, lane]


@step
def _grow(screen: Screen, given: int, last: Any, is_strict: Any) -> None:
    """Fit the `given` places, and add sources up to each lane's `last` size.

    Where `is_strict` is 1, only a sure fit counts.
    """
    for k in range(max(given, 1), int(lanes.largest(last)) + 1):
        if k > given:
            take_highest_beam(screen.beams, screen.fits, k - 1)
        rss = descend(screen.fits, k, STEPS[min(k, len(STEPS) - 1)])
        rss = lanes.where_above(rss * is_strict, screen.certainty.sure_rss[k], 1.0, rss)
        _keep_if_better(screen, k, lanes.where_above(last, k - 1, rss, 1.0))


@inlined
def _start_from_pairs(screen: Screen) -> None:
    """Every snapshot gets the first `pair_starts`: one source can mimic a close pair very well."""
    most, certainty = len(screen.least_rss) - 1, screen.certainty
    score_pairs(screen.beams, screen.fits)
    for start in range(screen.pair_starts + screen.more_pairs):
        is_strict = lanes.zeros(screen.least_rss)
        last = is_strict + most
        if start >= screen.pair_starts:
            size, three = _best_size(screen), lanes.load(screen.least_rss, MOST_SURE + 1, 0)
            hoped = lanes.where_above(three, PROMISING_RSS, 0.0, MOST_SURE + 2)
            hoped = lanes.where_above(lanes.load(screen.least_rss, 1, 0), CROWDED_RSS, hoped, 0.0)
            is_strict = lanes.where_above(size, 0.0, 0.0, 1.0)
            hoped *= _is_in_doubt(screen, certainty.sure_rss)
            last = lanes.where_above(size, MOST_SURE, size + 1.0, hoped)
            last = lanes.where_above(last, most, most, last)
            last *= _is_in_doubt(screen, certainty.final_rss)
            if lanes.largest(last) == 0.0:
                break
        take_best_pair(screen.beams, screen.fits)
        _grow(screen, 2, last, is_strict)


@inlined
def _start_from_the_best(screen: Screen) -> None:
    """Leave each source out of a large best model, and out of the next larger. Then refine it."""
    most = len(screen.least_rss) - 1
    for k in range(most, MOST_SURE, -1):
        size = _best_size(screen)
        is_due = lanes.where_above(size, k, 0.0, 1.0)
        is_due = lanes.where_above(size, max(k - 2, MOST_SURE), is_due, 0.0)
        for left_out in range(k + 1):
            for j in range(k):
                place = lanes.load(screen.best_places, triangle(k - 1, j), 0)
                lanes.store(screen.fits.places, j - (j > left_out), 0, place)
            given = k - (left_out < k)
            last = is_due * (given if given < k else min(k + 1, most))
            _grow(screen, given, last, lanes.zeros(screen.least_rss))


@inlined
def _is_in_doubt(screen: Screen, limits: Floats) -> Any:
    """1 where no size leaves less than its limit, and otherwise 0."""
    doubt = lanes.zeros(screen.least_rss) + 1.0
    for k in range(1, len(screen.least_rss)):
        doubt = lanes.where_above(lanes.load(screen.least_rss, k, 0), limits[k], doubt, 0.0)
    return doubt


@inlined
def _best_size(screen: Screen) -> Any:
    """As `decision.py` will find it."""
    best, penalties = lanes.zeros(screen.least_rss), screen.penalties
    best_score = fewer = best + 1.0
    for k in range(1, len(screen.least_rss)):
        rss = lanes.load(screen.least_rss, k, 0) + LEAST_RSS
        score = rss * penalties.weights[k]
        score = lanes.where_above(fewer, rss * penalties.least_ratio[k], score, 1.0)
        best = lanes.where_above(best_score, score, k, best)
        best_score = lanes.where_above(best_score, score, score, best_score)
        fewer = lanes.where_above(fewer, rss, rss, fewer)
    return best


@inlined
def _keep_if_better(screen: Screen, k: int, rss: Any) -> None:
    least = lanes.load(screen.least_rss, k, 0)
    for j in range(k):
        kept = lanes.load(screen.best_places, triangle(k - 1, j), 0)
        place = lanes.where_above(least, rss, lanes.load(screen.fits.places, j, 0), kept)
        lanes.store(screen.best_places, triangle(k - 1, j), 0, place)
    lanes.store(screen.least_rss, k, 0, lanes.where_above(least, rss, rss, least))
