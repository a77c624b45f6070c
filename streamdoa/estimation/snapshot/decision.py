"""The one place that decides how many sources a snapshot has.

c-LARS-GIC, the screen and the restarts only propose places. The screen's best model is accepted if
no larger one comes near it, its exact fit needs each source, and its residual is white. Otherwise
`stepwise.select` makes the whole search. Ghosts are dropped last.

Proposals come as two arrays with a row for each snapshot, or with none:

    places     from a restart: places, then NaN. From the screen: 1 place, then 2, then 3, …
    rough_rss  from the screen alone: what its best model of each size leaves, from size 0 on
"""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.compiler.jit import inlined, source_inlined
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.fitting.candidates import Scanner, propose
from streamdoa.estimation.fitting.gauss_newton import Fit, has_collapsed, optimise
from streamdoa.estimation.fitting.ghosts import Leakage, drop_ghosts
from streamdoa.estimation.fitting.search_tables import SearchTables
from streamdoa.estimation.fitting.stepwise import Model, Penalties, prune, select, select_again
from streamdoa.estimation.snapshot.whiteness import WhitenessTest, structure_of

# If the exact fit leaves less than this share of what the screen's did, the screen had not
# converged, and could not have seen a weak source.
CONVERGED = 0.8
# Single precision follows a fit down to this.
LEAST_RSS = 1e-9
# The screen's RSS for one source exceeds the true least by at most this. For more it is no bound.
ROUGHNESS = 0.01
# Where it has also left out each source in turn, the true least is at least this share of its RSS.
SHARE_LEFT = 0.8
# Where the search also starts from pairs, a larger model than this may fit and yet be wrong, unless
# it leaves less than `certainty.py` allows.
MOST_SURE = 2
# A model this large, one short of the most allowed, may be mimicking one more source.
MANY = 4
# A larger model rivals the screen's best if it would win at this multiple of the false-alarm
# chance.
RIVAL_CHANCE = 1.3
# Rough fits understate three or more sources, so such a rival is tested at a higher chance still.
# For each kind of array: against an EMPTY best model, and against an UNCLEAR one.
LOW_SIDELOBES, SPARSE_LINE, OTHER_SIDELOBES = (0, 0.1), (0.35, 0.3), (0.03, 0.3)
# Rows of `SnapshotWork.rivals`, by the best model. A clear one is small or sure, and leaves
# under CLEAR_RSS.
EMPTY, UNCLEAR, CLEAR = range(3)
CLEAR_RSS = 0.012


class SnapshotWork(NamedTuple):
    scanner: Scanner
    fit: Fit
    penalties: Penalties
    rivals: Penalties
    sure_rss: Floats
    leakage: Leakage
    whiteness: WhitenessTest
    checks_overhead: bool
    sensors: int  # Dead ones too: it scales `magnitude`.


def rival_penalties(tables: SearchTables, false_alarm: float, most: int) -> Penalties:
    usual = min(RIVAL_CHANCE * false_alarm, 1)
    with_sidelobes = SPARSE_LINE if tables.domain.space.is_line else OTHER_SIDELOBES
    chances = (0, 0) if most < 3 else with_sidelobes if tables.pair_starts else LOW_SIDELOBES
    rows = [tables.thresholds.penalties(max(each, usual), 1, most) for each in (*chances, 0)]
    return Penalties(*map(np.array, zip(*rows, strict=True)))


@source_inlined
def decide(
    work: SnapshotWork, places: AnyArray, rough_rss: Floats, row: int
) -> tuple[Model, float, float]:
    """The model of the snapshot in `work.fit`, and that fit is left there.

    Also returns the RSS before any ghost was dropped, and the structure of that residual.
    `known_rise` is the least that the RSS would rise without any one source.
    """
    fit, test, structure = work.fit, work.whiteness, 0.0
    first, size, is_accepted = _proposal(work, places, rough_rss, row)
    model, known_rise = Model(size, math.inf), 0.0
    if is_accepted:
        model = Model(size, _fit_from(fit, places, row, first, size))
        known_rise = _least_without_one(work, rough_rss, row, size) - model.rss
        is_accepted = _passes(work, model, known_rise, rough_rss[row, size])
    if is_accepted:
        structure = structure_of(test, work.scanner, fit, model)
        structure = structure if structure > test.doubt_level else 0.0
    # Beyond the restart's level a second call follows, which includes the whole search.
    if not is_accepted or 0.0 < structure <= test.restart_level:
        model = select(work.scanner, fit, work.penalties, propose(work.scanner, fit))
        known_rise = 0.0
        if len(places) > 0 and not is_accepted:
            start = Model(size, _fit_from(fit, places, row, first, size))
            model = select_again(work.scanner, fit, work.penalties, start, model)
        structure = structure_of(test, work.scanner, fit, model)
    without_ghosts = drop_ghosts(fit, work.leakage, work.penalties, model, 0, known_rise)
    return without_ghosts, model.rss, structure


@inlined
def _proposal(
    work: SnapshotWork, places: AnyArray, rough_rss: Floats, row: int
) -> tuple[int, int, bool]:
    """The proposal to fit: its first index in `places[row]`, its size, and if it is unrivalled.

    From the screen it is the largest rival, or else the best model. A restart's places end at NaN.
    """
    if len(rough_rss) == 0:
        size = 0
        while len(places) > 0 and size < places.shape[1] and places[row, size] == places[row, size]:
            size += 1
        return 0, size, False
    best, best_score = _best_size(work.penalties, rough_rss, row)
    most, has_sidelobes = rough_rss.shape[1] - 1, work.scanner.pair_starts > 0
    is_close = has_sidelobes and best < most and rough_rss[row, best] < work.sure_rss[best]
    rival = _largest_rival(work.rivals, rough_rss, row, best, best_score, is_close)
    is_nearly_full = best >= MANY and best == most - 1
    is_sure = best <= MOST_SURE or ((is_close or not has_sidelobes) and not is_nearly_full)
    is_accepted = rival == best and is_sure and rough_rss[row, best] > 10 * LEAST_RSS
    return rival * (rival - 1) // 2, rival, is_accepted


@inlined
def _best_size(penalties: Penalties, rough_rss: Floats, row: int) -> tuple[int, float]:
    """The size that wins by the rule of `stepwise.py`, applied to `rough_rss`; and its score."""
    best, best_score, fewer = 0, 1.0, 1.0
    for k in range(1, rough_rss.shape[1]):
        rss = max(rough_rss[row, k], LEAST_RSS)
        if fewer > rss * penalties.least_ratio[k] and rss * penalties.weights[k] < best_score:
            best, best_score = k, rss * penalties.weights[k]
        fewer = min(fewer, rss)
    return best, best_score


@inlined
def _largest_rival(
    rivals: Penalties, rough_rss: Floats, row: int, best: int, best_score: float, is_close: bool
) -> int:
    """The largest size that would win at a higher false-alarm chance, or else `best`."""
    rival, fewer = best, rough_rss[row, best]
    is_small = is_close or best <= max(MOST_SURE, (rough_rss.shape[1] - 1) // 2)
    case = EMPTY if best == 0 else CLEAR if fewer < CLEAR_RSS and is_small else UNCLEAR
    for k in range(best + 1, rough_rss.shape[1]):
        rss = max(rough_rss[row, k], LEAST_RSS)
        is_significant = best == 0 or fewer > rss * rivals.least_ratio[case, k]
        if is_significant and rss * rivals.weights[case, k] < best_score:
            rival = k
        fewer = min(fewer, rss)
    return rival


@inlined
def _least_without_one(work: SnapshotWork, rough_rss: Floats, row: int, size: int) -> float:
    """A low estimate of the RSS of a proposal that has lost a source."""
    if size > 2 and work.scanner.pair_starts > 0:
        return float(SHARE_LEFT * rough_rss[row, size - 1])
    return float(rough_rss[row, size - 1] - ROUGHNESS) if 0 < size <= 2 else -1.0


@source_inlined
def _passes(work: SnapshotWork, model: Model, known_rise: float, rough_rss: float) -> bool:
    """Whether a proposal, now fitted exactly, needs each of its sources."""
    k, rss = model
    if not CONVERGED * rough_rss <= rss < math.inf or has_collapsed(work.fit, k):
        return False
    if k == 0 or known_rise > rss * (work.penalties.least_ratio[k] - 1.0):
        return True
    return prune(work.fit, work.penalties, model, Model(0, 1.0)).sources == k


@inlined
def _fit_from(fit: Fit, places: AnyArray, row: int, first: int, k: int) -> float:
    for j in range(k):
        fit.places[j] = fit.space.moved(places[row, first + j], 0.0, 0.0)
    return optimise(fit, k)
