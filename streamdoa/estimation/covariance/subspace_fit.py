"""Place the sources of a covariance, by fitting steering vectors to its modes.

1. Each independent waveform raises the rank, and is given one source. These are called anchors,
   since no later step drops them as ghosts.
2. Weak sources, and coherent ones, are added where the beam stands above the noise. Strong modes
   are capped first, so that their wavefront errors sink below the noise too.
3. What an anchor leaves of its own mode may still be a coherent source. That is a question about
   one wavefront, so it gets the search and the thresholds of a single snapshot.
4. Echoes may fill the other modes, so that nothing stands out from them. A strongest mode that is
   closer to a steering vector than chance would bring it is then a source all the same.
"""

import math
from typing import NamedTuple

from streamdoa.compiler.jit import inlined, kernel, source_inlined, step
from streamdoa.compiler.tables import inner
from streamdoa.estimation import batches
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.covariance import stat, weighting
from streamdoa.estimation.covariance.additions import best_addition, scan_additions
from streamdoa.estimation.covariance.covariance_report import report
from streamdoa.estimation.covariance.decomposition_kernel import Decomposition
from streamdoa.estimation.covariance.weighting import Modes
from streamdoa.estimation.fitting.candidates import Scanner, take_peaks
from streamdoa.estimation.fitting.gauss_newton import (
    MAX_INFLATION,
    Fit,
    approach,
    has_collapsed,
    optimise,
    restore,
    save,
)
from streamdoa.estimation.fitting.ghosts import Leakage, drop_ghosts
from streamdoa.estimation.fitting.stepwise import Model, Penalties, prune, select
from streamdoa.estimation.method import Output

# A faint mode is a transmitter if it is as near a plane wave as the strongest, within this factor,
# or if its squared wavefront error is below this.
LIKE_THE_STRONGEST, GOOD_WAVEFRONT = 6.0, 0.03
# Sources that leave this much of one mode may have settled on a sidelobe.
POOR_SUBSPACE = 0.03
# Step 3 is tried where the modes' residual is this many times what the noise explains.
BEYOND_NOISE = 3.0
# A peak understates what a joint fit gains, by this share of what it has above the mean.
OPTIMISM = 0.3
# An addition needs this share of the gain that would be significant with only noise left.
REACH = 0.8
# The share of a new source's beam that must lie outside the others'. A spread source invites
# additions that collapse onto it; after one such, only those well clear of it are tried.
ANY_ROOM, CLEAR_ROOM = 1 / MAX_INFLATION, 0.8
# Rows of a result's penalties: the two of `Penalties`, the ratio that makes an addition worth a
# fit, and the cap on its modes.
LEAST_RATIO, WEIGHT, PROMISE, CAP = range(4)


class CovarianceWork(NamedTuple):
    scanner: Scanner
    fit: Fit
    modes: Modes
    probes: AnyArray
    penalties: Penalties  # For the result in hand.
    single: Penalties  # Those of one snapshot.
    leakage: Leakage  # For step 2. The next is for step 3.
    single_leakage: Leakage
    model_error: float
    dominance: float  # For step 4: the least that the strongest mode is over the next.
    overshoot: float  # Of a peak, for `_most_gain`.
    sensors: int  # Dead ones too: it scales `magnitude`.


@kernel
def fit_covariances(
    values: Floats,
    vectors: Complexes,
    gains: Floats,
    moduli: Floats,
    stats: Floats,
    ranks: Integers,
    kinds: Integers,
    penalties: Floats,
    work: CovarianceWork,
    counts: Integers,
    noise: Floats,
    sources: Floats,
    first: int,
) -> None:
    """From a `Decomposition` to an `Output`, each given by its fields.

    `penalties` has the shape (kinds, 4, most + 1), and `kinds` tells which are each result's.
    """
    batch = Decomposition(values, vectors, gains, moduli, stats)
    output, fit, modes = Output(counts, noise, sources, first), work.fit, work.modes
    for index in range(len(batch.values)):
        if batches.begin_result(output, first + index, batch.values[index, 0]):
            kind = kinds[index]
            weighting.take(modes, fit, batch, index, penalties[kind, CAP, 0])
            rank = _anchor(work, min(ranks[index], sources.shape[2]))
            weighting.load_capped(modes, fit, rank)
            model = _grow(work, penalties, kind, rank)
            model = drop_ghosts(fit, work.leakage, work.penalties, model, rank, 0.0)
            k = _split_coherent(work, rank, model.sources)
            if k == 0 and _has_clear_path(work):
                k, rank = 1, 0
            report(modes, fit, k, rank, work.sensors, output, first + index)


@source_inlined
def _anchor(work: CovarianceWork, rank: int) -> int:
    """Put a source in each of the first `rank` modes, and return how many deserve one."""
    fit = work.fit
    while rank > 0:
        weighting.load_signal(work.modes, fit, rank, False)
        if _fill_subspace(work, rank) and _are_waves(work, rank):
            break
        rank -= 1
    return rank


@source_inlined
def _fill_subspace(work: CovarianceWork, rank: int) -> bool:
    """Choose `rank` sources one by one. While they fit poorly, each is chosen once more.

    The first beam is MUSIC's, so where the sources are plain it peaks at all of them.
    """
    fit, k, least = work.fit, 0, math.inf
    for turn in range(rank if rank == 1 else 2 * rank):
        if k == rank:  # The oldest gives way.
            k -= 1
            for j in range(k):
                fit.places[j] = fit.places[j + 1]
        if k in (0, rank - 1) and restore(fit, k, fit.places) == math.inf:
            break
        scan_additions(work.scanner, fit, work.probes, k, ANY_ROOM)
        if turn == 0 and rank > 1 and _peaks_fill_subspace(work, rank):
            return True
        if not best_addition(work.scanner, fit) > 0.0:
            break
        fit.places[k] = work.scanner.peaks[0]
        k += 1
        rss = optimise(fit, k) if k == rank else approach(fit, k)
        if k == rank and rss < least and not has_collapsed(fit, k):
            least = rss
            save(fit, k, fit.saved.anchors)
            if rss * rank < POOR_SUBSPACE:
                return True
        elif rss == math.inf:
            break
    return least < math.inf and restore(fit, rank, fit.saved.anchors) < math.inf


@inlined
def _peaks_fill_subspace(work: CovarianceWork, rank: int) -> bool:
    if not take_peaks(work.scanner, work.fit, rank):
        return False
    if optimise(work.fit, rank) * rank >= POOR_SUBSPACE or has_collapsed(work.fit, rank):
        return False
    save(work.fit, rank, work.fit.saved.anchors)
    return True


@inlined
def _are_waves(work: CovarianceWork, rank: int) -> bool:
    """Whether the faintest mode fits a steering vector, and so is no echo of the strongest."""
    fit, modes, last = work.fit, work.modes, rank - 1
    if weighting.excess(modes, last) >= work.model_error**2 * weighting.excess(modes, 0):
        return True
    n = modes.sensors
    freedom, inflation = max(n - rank - 0.5 * fit.space.axes, 0.5), 1.0
    for j in range(rank):
        inflation = max(inflation, fit.inflation[j])
    strongest = rank * inner(fit.residual, 0, fit.residual, 0).real * n / freedom
    error = min(max(LIKE_THE_STRONGEST * strongest, GOOD_WAVEFRONT), work.model_error**2)
    expected = freedom * (error / n * (2 * inflation - 1) + weighting.sampling_error(modes, last))
    left = rank * inner(fit.residual, last, fit.residual, last).real
    return bool(left < expected * (1.0 + 3.0 / math.sqrt(freedom)))


@source_inlined
def _grow(work: CovarianceWork, of_each: Floats, kind: int, rank: int) -> Model:
    """Add sources while white noise would seldom explain as much, and then keep the significant."""
    fit, penalties, k = work.fit, work.penalties, rank
    for size in range(len(penalties.weights)):
        penalties.least_ratio[size] = of_each[kind, LEAST_RATIO, size]
        penalties.weights[size] = of_each[kind, WEIGHT, size]
    most, rss = min(len(penalties.weights) - 1, _most_sources(work, k)), optimise(fit, k)
    least_room = ANY_ROOM
    while k < most and rss < math.inf and not has_collapsed(fit, k):
        promise = of_each[kind, PROMISE, k + 1]
        if not _is_promising(work, k, rss, promise, _most_gain(work, rank)):
            break
        scan_additions(work.scanner, fit, work.probes, k, least_room)
        if not _is_promising(work, k, rss, promise, best_addition(work.scanner, fit)):
            break
        fit.places[k] = work.scanner.peaks[0]
        save(fit, k, fit.saved.kept)
        k += 1
        rss = optimise(fit, k)
        if least_room == ANY_ROOM and (rss == math.inf or has_collapsed(fit, k)):
            k, least_room = k - 1, CLEAR_ROOM
            rss = restore(fit, k, fit.saved.kept)
    if k == rank and rss < math.inf and not has_collapsed(fit, k) and _needs_all(work, k, rss):
        return Model(k, rss)
    return prune(fit, penalties, Model(k, rss), Model(0, 1.0))


@step
def _is_promising(work: CovarianceWork, k: int, rss: float, promise: float, peak: float) -> bool:
    """Whether a peak of this height, beside k sources, is worth a fit."""
    left, least_ratio = work.modes.sensors - k, work.penalties.least_ratio[k + 1]
    gain = peak + OPTIMISM * max(peak - rss / left, 0.0)
    if rss <= (rss - gain) * promise:
        return False
    noise = min(weighting.quiet_energy(work.modes), rss / left)
    return not gain < REACH * noise * (left - 1) * (least_ratio - 1)


@inlined
def _most_gain(work: CovarianceWork, rank: int) -> float:
    """No peak is higher than this, which is far cheaper to find than the peaks.

    The modes are orthogonal, so one beam takes no more of those beyond `rank` than the strongest
    holds. Of the others it takes no more than their residual.
    """
    residual, weights, left, strongest = work.fit.residual, work.modes.weights, 0.0, 0.0
    for mode in range(rank):
        left += inner(residual, mode, residual, mode).real
    for mode in range(rank, len(weights)):
        strongest = max(strongest, weights[mode])
    lowest = weights[len(weights) - 1] if len(weights) == work.modes.sensors else 0.0
    return float(left + strongest + work.overshoot * (left + strongest - lowest))


@inlined
def _needs_all(work: CovarianceWork, k: int, rss: float) -> bool:
    """No j sources can leave less than the modes beyond the j strongest, so no trial is needed."""
    penalties, least, is_clear = work.penalties, 1.0, work.modes.stats[stat.SIGNALS] == k
    for j in range(k):
        is_clear &= least * penalties.weights[j] > rss * penalties.weights[k]
        is_clear &= least > rss * penalties.least_ratio[k]
        least -= work.modes.weights[j]
    return bool(is_clear)


@inlined
def _most_sources(work: CovarianceWork, rank: int) -> int:
    """More than this many would fit any `rank` wavefronts."""
    return (work.modes.sensors + max(rank, 1) - 1) // 2


@source_inlined
def _split_coherent(work: CovarianceWork, rank: int, k: int) -> int:
    """Leaves `fit` on the capped modes, and returns its count."""
    fit, modes = work.fit, work.modes
    most = len(work.single.weights) - 1
    if rank == 0 or rank >= most or k > most or not _is_beyond_noise(work, rank, k):
        return k
    save(fit, k, fit.saved.kept)
    weighting.load_signal(modes, fit, rank, True)
    before, model = restore(fit, k, fit.saved.kept), select(work.scanner, fit, work.single, k)
    model = drop_ghosts(fit, work.single_leakage, work.single, model, rank, 0.0)
    if model.sources > k or (model.sources > rank and model.rss < before):
        k = model.sources
        save(fit, k, fit.saved.kept)
    weighting.load_capped(modes, fit, rank)
    restore(fit, k, fit.saved.kept)
    return k


@inlined
def _is_beyond_noise(work: CovarianceWork, rank: int, k: int) -> bool:
    left, expected = 0.0, 0.0
    for mode in range(rank):
        residual = inner(work.fit.residual, mode, work.fit.residual, mode).real
        left += residual / work.modes.weights[mode]
        expected += (work.modes.sensors - k) * weighting.sampling_error(work.modes, mode)
    return left > BEYOND_NOISE * expected


@inlined
def _has_clear_path(work: CovarianceWork) -> bool:
    """Leaves `fit` on the capped modes, with that source or with none.

    The modes of white noise point anywhere, however few snapshots it is worth. So the test of a
    single snapshot holds for them.
    """
    fit, modes, is_clear = work.fit, work.modes, False
    if len(modes.values) < 2 or modes.values[0] < work.dominance * modes.values[1]:
        return False
    weighting.load_signal(modes, fit, 1, False)
    restore(fit, 0, fit.places)
    scan_additions(work.scanner, fit, work.probes, 0, ANY_ROOM)
    if best_addition(work.scanner, fit) > 0.0:
        fit.places[0] = work.scanner.peaks[0]
        rss = optimise(fit, 1)
        is_clear = rss < GOOD_WAVEFRONT and rss * work.single.least_ratio[1] < 1.0
    weighting.load_capped(modes, fit, 0)
    restore(fit, int(is_clear), fit.places)
    return is_clear
