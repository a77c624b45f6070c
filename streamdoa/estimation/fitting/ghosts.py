"""Remove ghosts: the sources that an imperfect array would make out of the others.

Each source reaches sensor m as its steering vector times (1 + eₘ), and the errors e have the RMS
`model_error`. Most of their energy is smooth across the aperture (curved wavefronts, tapers,
coupling, a warped mount), and that part leaks into directions near the source. The rest is
independent from sensor to sensor (gain and phase tolerances) and leaks evenly. A source is suspect
if it explains less energy than the errors of the others can put in its direction.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import abs2, table_of
from streamdoa.estimation.array.response import Response
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.fitting import stepwise
from streamdoa.estimation.fitting.gauss_newton import Fit
from streamdoa.estimation.fitting.stepwise import Model, Penalties

INDEPENDENT_SHARE = 0.1
# The smooth errors' correlation falls by e over this share of the aperture.
CORRELATION_LENGTH = 0.15
# The largest ghost of a snapshot is the worst of many directions, fitted at its worst.
PEAK_TO_MEAN = 8.0
# Finer modes than these count as independent.
MAX_MODES = 20
# Pure curvature leaves a few ghosts and nothing else. They stay below this share of what may leak.
SMALLEST_SHARE = 0.3
# Errors make ghosts of every size. A suspect with `smallest_share` of the allowed energy is real if
# it stands this far above both the detection threshold and every ghost so far.
STANDS_OUT = 6.0
# An array's errors bend every source, so many that need no ghost speak for the array. With k
# sources above this number, the margin over the threshold shrinks by (FEW_SOURCES / k)².
FEW_SOURCES = 3.0
# A tilt or a bend of one wavefront looks like sources this close that partly cancel. For two on a
# ULA it is 0.3 beamwidths.
CANCELLING_INFLATION = 4.0


class Leakage(NamedTuple):
    """The most that source a leaks to direction b, per unit energy: Σ|mode·(b̄∘a)|² + `floor`."""

    modes: AnyArray
    floor: float
    ceiling: float  # No pair of directions exceeds this.
    smallest_share: float


def leakage_of(
    response: Response, model_error: float, smallest_share: float = SMALLEST_SHARE
) -> Leakage:
    n = len(response.positions)
    if model_error == 0:
        return Leakage(table_of(np.zeros((1, n)), np.float64), 0.0, 0.0, 0.0)
    distance = response.distances()
    smooth = np.exp(-distance / (CORRELATION_LENGTH * distance.max()))
    covariance = (1 - INDEPENDENT_SHARE) * smooth + INDEPENDENT_SHARE * np.eye(n)
    values, vectors = np.linalg.eigh(covariance * PEAK_TO_MEAN * model_error**2)
    kept = min(MAX_MODES, n - 1)
    rest = values[:-kept].mean()
    modes = (vectors[:, -kept:] * np.sqrt(np.maximum(values[-kept:] - rest, 0))).T
    floor, ceiling = float(rest / n), float(values[-1] / n)
    return Leakage(table_of(modes, np.float64), floor, ceiling, smallest_share)


@step
def drop_ghosts(
    fit: Fit, leakage: Leakage, penalties: Penalties, model: Model, anchors: int, known_rise: float
) -> Model:
    """Remove, weakest first, each source that explains less than the others may leak to it.

    The source nearest to each of the first `anchors` of `fit.saved.anchors` is known to be real.
    Without any one of `model`'s sources, the RSS is known to rise by at least `known_rise`.
    """
    k, rss = model
    largest_ghost, rank = 0.0, 0
    while leakage.ceiling > 0.0 and rank < k and k > max(1, anchors):
        if rank == 0:
            stepwise.rank_by_loss(fit, k)
        j, rank = fit.ranking[rank], rank + 1
        allowed = _allowed_energy(fit, leakage, k, j)
        if stepwise.least_loss(fit, j) < allowed and not _is_anchored(fit, k, j, anchors):
            is_large = fit.energy[j] > leakage.smallest_share * allowed
            if is_large and not _may_cancel(fit, k, j):
                detectable = rss * (penalties.least_ratio[k] - 1.0)
                fewness = min(FEW_SOURCES / k, 1.0)
                clear = detectable * max(1.0, STANDS_OUT * (fewness * fewness))
                allowed = min(allowed, max(clear, STANDS_OUT * largest_ghost))
            if known_rise >= allowed:
                continue
            without = stepwise.remove(fit, k, j)
            if without - rss < allowed:
                largest_ghost = max(largest_ghost, without - rss)
                k, rss, rank, known_rise = k - 1, without, 0, 0.0
            else:
                stepwise.put_back(fit, k)
    return Model(k, rss)


@inlined
def _is_anchored(fit: Fit, k: int, j: int, anchors: int) -> bool:
    for anchor in range(anchors):
        nearest, least = 0, math.inf
        for i in range(k):
            gap = fit.space.gap(fit.saved.anchors[anchor], fit.places[i], 1.0)
            if gap < least:
                nearest, least = i, gap
        if nearest == j:
            return True
    return False


@inlined
def _may_cancel(fit: Fit, k: int, j: int) -> bool:
    """Whether source j may be half of a close pair that cancels.

    It is not, if several snapshots show that the sources' energies add up to about 1.
    """
    energy = 0.0
    for i in range(k):
        energy += fit.energy[i]
    independent = fit.rows[0] > 1 and energy < 1.5
    return bool(fit.inflation[j] > CANCELLING_INFLATION) and not independent


@inlined
def _allowed_energy(fit: Fit, leakage: Leakage, k: int, j: int) -> float:
    others = 0.0
    for i in range(k):
        others += fit.energy[i] if i != j else 0.0
    if stepwise.least_loss(fit, j) >= others * leakage.ceiling:
        return 0.0
    allowed = others * leakage.floor
    for i in range(k):
        if i != j:
            allowed += fit.energy[i] * _smooth_leak(fit.steering, leakage.modes, i, j)
    return allowed


@inlined
def _smooth_leak(steering: AnyArray, modes: AnyArray, i: int, j: int) -> float:
    leak = 0.0
    for mode in range(len(modes)):
        summed = lanes.zeros(steering)
        for at in range(0, modes.shape[1], lanes.lane_count(modes)):
            distorted = lanes.load(steering, i, at) * lanes.load(modes, mode, at)
            summed += lanes.conj(lanes.load(steering, j, at)) * distorted
        leak += abs2(lanes.total(summed))
    return leak
