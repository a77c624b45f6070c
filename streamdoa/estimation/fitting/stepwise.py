"""Stepwise selection: add and remove sources while the criterion improves.

With RSS_k the residual sum of squares of k sources, at unit total energy:

    significant   without the source, RSS would exceed RSS_k · least_ratio[k]
    admissible    a model whose every source is significant, given the others
    score         RSS_k · weights[k]; the empty model scores 1

Of the admissible models that the search meets, the one with the least score wins.
"""

import math
from typing import Any, NamedTuple

from streamdoa.compiler.jit import inlined, source_inlined, step
from streamdoa.estimation.array.response import BEAMWIDTH
from streamdoa.estimation.checks import Floats
from streamdoa.estimation.fitting.candidates import Scanner, rank_peaks, scan
from streamdoa.estimation.fitting.gauss_newton import (
    RSS_FLOOR,
    Fit,
    has_collapsed,
    optimise,
    restore,
    save,
)
from streamdoa.estimation.fitting.pairs import score_pairs, take_best_pair

# A peak understates what a joint fit gains: more so on few sensors, whose beams overlap,
# and most beside a source, which has absorbed part of it.
OPTIMISM, OPTIMISM_SENSORS, OPTIMISM_BESIDE_SOURCE = 0.1, 8.0, 1.6
BESIDE = 1.5 * BEAMWIDTH
# A surface has so many peaks of noise that a long run of them would always look promising.
SURFACE_LOOK_AHEAD = 6
# Fits that leave less than this need no start from a pair.
CLEAR_SOURCE_RSS, EXACT_RSS = 0.02, 1e-6
# By moving, the others recover at most this multiple of the share of a source that lies in their
# span.
RECOVERY = 2.5
# Scores this close belong to one model, converged twice.
SAME_SCORE = 1.0 - 1e-4


class Penalties(NamedTuple):
    """`thresholds.py` derives these. Both are indexed by the number of sources."""

    least_ratio: Floats  # Without any one of its k sources, RSS must grow by this factor.
    weights: Floats  # The score is `RSS * weights[k]`.


class Model(NamedTuple):
    sources: int
    rss: float


@source_inlined
def select(scanner: Scanner, fit: Fit, penalties: Penalties, proposed: int) -> Model:
    """Leave the best model found in `fit`, starting from the `proposed` sources there."""
    best = prune(fit, penalties, Model(proposed, optimise(fit, proposed)), Model(0, 1.0))
    best = _improve(scanner, fit, penalties, best, best)
    good_enough = CLEAR_SOURCE_RSS if best.sources == 1 else EXACT_RSS
    if scanner.pair_starts > 0 and best.rss > good_enough:
        score_pairs(scanner, fit.data)
        for _ in range(scanner.pair_starts):
            if take_best_pair(scanner, fit):
                best = _improve(scanner, fit, penalties, Model(2, optimise(fit, 2)), best)
        restore(fit, best.sources, fit.saved.best)
    return best


@source_inlined
def select_again(
    scanner: Scanner, fit: Fit, penalties: Penalties, start: Model, best: Model
) -> Model:
    """After `select`: leave in `fit` the better of `best` and of what another start leads to."""
    best = prune(fit, penalties, start, best)
    best = _improve(scanner, fit, penalties, best, best)
    restore(fit, best.sources, fit.saved.best)
    return best


@step
def _improve(scanner: Scanner, fit: Fit, penalties: Penalties, start: Model, best: Model) -> Model:
    """Grow and prune from `start`, which is in `fit`, until that no longer betters `best`."""
    for _ in range(len(penalties.weights)):
        if start.rss == math.inf:
            break
        target = _score(penalties.weights, best) * SAME_SCORE
        larger = _grow(scanner, fit, penalties, start, target)
        if _score(penalties.weights, larger) >= target:
            break
        start = best = prune(fit, penalties, larger, best)
        if _score(penalties.weights, best) >= target:
            break
    return best


@inlined
def _score(weights: Floats, model: Model) -> float:
    return float(model.rss * weights[model.sources])


@step
def prune(fit: Fit, penalties: Penalties, current: Model, best: Model) -> Model:
    """Walk down from `current`; leave the best of those models and `best` in `fit`."""
    weights = penalties.weights
    while True:
        k, rss = current
        if rss == math.inf or has_collapsed(fit, k):
            current = Model(k - 1, remove(fit, k, _most_inflated(fit, current)))
            continue
        rank_by_loss(fit, k)
        current = _without_a_needless_source(fit, penalties, current)
        if current.sources < k:
            continue
        in_place = _score(weights, current) < _score(weights, best)
        if in_place:
            best = current
            save(fit, k, fit.saved.best)
        if not _fewer_may_win(fit, weights, current, best):
            break
        current = Model(k - 1, remove(fit, k, fit.ranking[0]))
    if not in_place:
        restore(fit, best.sources, fit.saved.best)
    return best


@source_inlined
def _without_a_needless_source(fit: Fit, penalties: Penalties, current: Model) -> Model:
    k, rss = current
    affordable = rss * (penalties.least_ratio[k] - 1.0)
    for rank in range(k):
        j = fit.ranking[rank]
        if least_loss(fit, j) < affordable:
            without = remove(fit, k, j)
            if without - rss < affordable:
                return Model(k - 1, without)
            put_back(fit, k)
    return current


@inlined
def _fewer_may_win(fit: Fit, weights: Floats, current: Model, best: Model) -> bool:
    """Whether removing several sources could pay, though removing any one does not."""
    k, rss = current
    for remaining in range(k - 1, 0, -1):
        rss += least_loss(fit, fit.ranking[k - 1 - remaining])
        if remaining < k - 1 and rss * weights[remaining] < _score(weights, best):
            return True
    return False


@inlined
def _most_inflated(fit: Fit, current: Model) -> int:
    worst = current.sources - 1
    if current.rss < math.inf:
        for j in range(current.sources):
            if fit.inflation[j] > fit.inflation[worst]:
                worst = j
    return worst


@source_inlined
def _grow(scanner: Scanner, fit: Fit, penalties: Penalties, start: Model, target: float) -> Model:
    """Add sources while the residual's peaks promise a score below `target`.

    Returns the best-scoring model on the way, or else `start`, and leaves it in `fit`. It looks
    several steps ahead: with equal sources in the residual, the first addition gains too little.
    """
    weights, most = penalties.weights, len(penalties.weights) - 1
    k, rss = reached = start
    target = min(target, rss * weights[k])
    save(fit, k, fit.saved.before_trial)
    while k < most and rss < math.inf and not has_collapsed(fit, k):
        scan(scanner, fit.residual, fit.rows[0], 0)
        rank_peaks(scanner, fit.space, _look_ahead(fit, most - k))
        if not _peaks_may_win(scanner, fit, penalties, Model(k, rss), target):
            break
        fit.places[k] = scanner.peaks[0]
        k += 1
        rss = optimise(fit, k)
        if rss * weights[k] < target and not has_collapsed(fit, k):
            reached, target = Model(k, rss), rss * weights[k]
            save(fit, k, fit.saved.before_trial)
    if k != reached.sources:
        restore(fit, reached.sources, fit.saved.before_trial)
    return reached


@inlined
def _look_ahead(fit: Fit, left: int) -> int:
    return left if fit.space.axes == 1 else min(left, SURFACE_LOOK_AHEAD)


@inlined
def _peaks_may_win(
    scanner: Scanner, fit: Fit, penalties: Penalties, current: Model, target: float
) -> bool:
    """Whether some number of the top peaks could make a better admissible model."""
    k, rss = current
    overlap = OPTIMISM_SENSORS / len(scanner.dictionary.conjugate)
    for rank in range(_look_ahead(fit, len(penalties.weights) - 1 - k)):
        gain = scanner.heights[rank] * (1.0 + (OPTIMISM + overlap) / ((1 + rank) * (1 + rank)))
        if gain == 0.0:
            break
        if rank == 0 and _is_beside_a_source(fit, k, scanner.peaks[0]):
            gain *= OPTIMISM_BESIDE_SOURCE
        rss = max(rss - gain, RSS_FLOOR)
        significant = rss + gain > rss * penalties.least_ratio[k + rank + 1]
        if significant and rss * penalties.weights[k + rank + 1] < target:
            return True
    return False


@inlined
def _is_beside_a_source(fit: Fit, k: int, place: Any) -> bool:
    nearest = math.inf
    for j in range(k):
        nearest = min(nearest, fit.space.gap(fit.places[j], place, fit.speed[j * fit.space.axes]))
    return nearest < (BESIDE if fit.space.axes == 1 else BEAMWIDTH)


@inlined
def most_loss(fit: Fit, j: int) -> float:
    """|sⱼ|² / (AᴴA)⁻¹ⱼⱼ: the rise in RSS if source j goes and the others stay where they are."""
    return float(fit.energy[j] / fit.inflation[j])


@inlined
def least_loss(fit: Fit, j: int) -> float:
    """A low estimate of that rise once the others have moved. It saves trials that cannot win."""
    absorbed = fit.absorbed[j] + 1.0 - 1.0 / fit.inflation[j]
    return most_loss(fit, j) * max(0.0, 1.0 - RECOVERY * float(absorbed))


@inlined
def rank_by_loss(fit: Fit, k: int) -> None:
    """Fill `fit.ranking`."""
    for j in range(k):
        slot = j
        while slot > 0 and most_loss(fit, fit.ranking[slot - 1]) > most_loss(fit, j):
            fit.ranking[slot] = fit.ranking[slot - 1]
            slot -= 1
        fit.ranking[slot] = j


@inlined
def remove(fit: Fit, k: int, j: int) -> float:
    """Refit without source j and return the RSS. `put_back` undoes it."""
    save(fit, k, fit.saved.before_trial)
    fit.places[j] = fit.places[k - 1]
    return optimise(fit, k - 1)


@inlined
def put_back(fit: Fit, k: int) -> None:
    restore(fit, k, fit.saved.before_trial)
