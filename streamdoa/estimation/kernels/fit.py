"""Least-squares directions: damped Gauss–Newton with the amplitudes projected out.

With steering vectors A, their derivatives D, amplitudes S = A⁺Y and residual R = Y − AS, a step
solves Re[(DᴴP⊥D) ∘ (S̄Sᵀ)]·δ = Re diag(DᴴRSᴴ). That matrix is also the Fisher information, up to
the noise power, so it gives the deviations too.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.kernels import cholesky, lanes
from streamdoa.estimation.kernels.jit import inlined, source_inlined, step
from streamdoa.estimation.kernels.steering import Curve, confined, steer
from streamdoa.estimation.kernels.tables import complex_table, real_table
from streamdoa.estimation.manifold import BEAMWIDTH

# -120 dB, above the rounding of single-precision input, which must not pass for sources.
RSS_FLOOR = 1e-12
# Stop when a step would gain this share of the noise power: the error left is 0.1 deviations.
TOLERANCE = 0.005
MAX_ITERATIONS, MAX_HALVINGS = 25, 4
# Beyond this the beam is far from its parabola.
MAX_STEP = 0.4 * BEAMWIDTH
# Sources have collapsed when their neighbours inflate an amplitude's variance this much.
# For two alone on a ULA that is a tenth of a beamwidth.
MAX_INFLATION = 30.0
# Holds a source at the sector's end while the others move.
PINNED_STIFFNESS = 1e9

# Rows of `Fit.sources`, which has a column for each source.
(
    COORDINATE,
    GRADIENT,
    STEP,
    ENERGY,  # Σ|amplitude|² over the snapshots.
    INFLATION,  # The diagonal of (AᴴA)⁻¹: 1 for a source that stands alone.
    CROWDING,  # The share of the derivative that lies in A's span: 0 for one that stands alone.
    SPEED,  # The norm of the derivative.
    BEFORE_STEP,  # Saved coordinates, from here on.
    BEFORE_TRIAL,
    BEST,
    ROWS,
) = range(11)


class Fit(NamedTuple):
    curve: Curve
    data: AnyArray  # One snapshot a row, at unit total energy.
    residual: AnyArray
    steering: AnyArray
    slopes: AnyArray
    sources: Floats
    amplitudes: Complexes  # (snapshots, sources)
    gram: Complexes  # The inverse factor of AᴴA.
    coupling: Complexes  # Row j is Aᴴ·(slope_j ∘ a_j), whitened.
    information: Floats  # The inverse factor of the normal matrix.
    ranking: Integers  # The sources from weakest to strongest, when asked for.


def new_fit(curve: Curve, snapshots: int, max_sources: int) -> Fit:
    n, square = curve.sensors.shape[1], (max_sources, max_sources)
    return Fit(
        curve,
        complex_table(snapshots, n, np.float64),
        complex_table(snapshots, n, np.float64),
        complex_table(max_sources, n, np.float64),
        real_table(max_sources, n, np.float64),
        np.zeros((ROWS, max_sources)),
        np.zeros((snapshots, max_sources), np.complex128),
        np.zeros(square, np.complex128),
        np.zeros(square, np.complex128),
        np.zeros(square),
        np.zeros(max_sources, np.int64),
    )


@step
def optimise(fit: Fit, k: int) -> float:
    """Move the first k sources downhill and return the RSS, or infinity if two coincide.

    All of `fit` then describes the sources where they stand.
    """
    rss, iterations, halvings = math.inf, MAX_ITERATIONS, 0
    while True:
        trial = _evaluate(fit, k)
        if trial > rss and halvings <= MAX_HALVINGS:
            halvings += 1
            _move(fit, k, 0.5**halvings if halvings <= MAX_HALVINGS else 0.0)
            continue
        rss = trial
        if rss == math.inf:
            return rss
        gain = _plan_step(fit, k)
        noise = rss / (fit.data.shape[0] * fit.data.shape[2])
        stuck = halvings > MAX_HALVINGS or rss <= RSS_FLOOR or has_collapsed(fit, k)
        if iterations == 0 or gain < TOLERANCE * noise or stuck:
            return rss
        iterations, halvings = iterations - 1, 0
        copy_coordinates(fit, k, COORDINATE, BEFORE_STEP)
        _move(fit, k, 1.0)


@source_inlined
def restore(fit: Fit, k: int, saved_row: int) -> None:
    copy_coordinates(fit, k, saved_row, COORDINATE)
    _evaluate(fit, k)
    _plan_step(fit, k)


@inlined
def has_collapsed(fit: Fit, k: int) -> bool:
    worst = 0.0
    for j in range(k):
        worst = max(worst, fit.sources[INFLATION, j])
    return worst > MAX_INFLATION


@inlined
def copy_coordinates(fit: Fit, k: int, source_row: int, target_row: int) -> None:
    for j in range(k):
        fit.sources[target_row, j] = fit.sources[source_row, j]


@inlined
def _move(fit: Fit, k: int, share: float) -> None:
    for j in range(k):
        moved = fit.sources[BEFORE_STEP, j] + share * fit.sources[STEP, j]
        fit.sources[COORDINATE, j] = confined(fit.curve, moved)


@step
def _evaluate(fit: Fit, k: int) -> float:
    for i in range(k):
        steer(fit.curve, fit.sources[COORDINATE, i], fit.steering, fit.slopes, i)
        fit.gram[i, i] = 1.0
        for j in range(i):
            fit.gram[i, j] = _inner(fit.steering, i, fit.steering, j)
    if not cholesky.invert_factor(fit.gram, k):
        return math.inf
    rss = 0.0
    for snapshot in range(len(fit.data)):
        for i in range(k):
            fit.amplitudes[snapshot, i] = _inner(fit.steering, i, fit.data, snapshot)
        cholesky.solve(fit.gram, k, fit.amplitudes, snapshot)
        rss += _subtract_sources(fit, k, snapshot)
    return max(rss, RSS_FLOOR)


@inlined
def _inner(left: AnyArray, left_row: int, right: AnyArray, right_row: int) -> complex:
    summed = lanes.zeros(left)
    for at in range(0, left.shape[2], lanes.lane_count(left)):
        summed += lanes.conj(lanes.load(left, left_row, at)) * lanes.load(right, right_row, at)
    return complex(lanes.total(summed))


@inlined
def _subtract_sources(fit: Fit, k: int, snapshot: int) -> float:
    energy = lanes.zeros(fit.slopes)
    for at in range(0, fit.data.shape[2], lanes.lane_count(fit.data)):
        rest = lanes.load(fit.data, snapshot, at)
        for j in range(k):
            rest -= lanes.load(fit.steering, j, at) * fit.amplitudes[snapshot, j]
        lanes.store(fit.residual, snapshot, at, rest)
        energy += lanes.real_dot(rest, rest)
    return float(lanes.total(energy))


@step
def _plan_step(fit: Fit, k: int) -> float:
    """Fill the rows from GRADIENT to SPEED; return the fall in RSS that the step promises."""
    for j in range(k):
        _couple(fit, k, j)
        for i in range(j + 1):
            fit.information[j, i] = _information(fit, k, j, i)
        fit.sources[INFLATION, j] = cholesky.inverse_diagonal(fit.gram, k, j)
        fit.sources[GRADIENT, j] = fit.sources[STEP, j] = _gradient(fit, j)
        if is_pinned(fit, j):
            fit.information[j, j] *= PINNED_STIFFNESS
    if not cholesky.invert_factor(fit.information, k):
        for j in range(k):
            fit.information[j, j] = math.inf
        return 0.0
    cholesky.solve(fit.information, k, fit.sources, STEP)
    gain, longest = 0.0, MAX_STEP
    for j in range(k):
        gain += fit.sources[STEP, j] * fit.sources[GRADIENT, j]
        longest = max(longest, abs(fit.sources[STEP, j]) * fit.sources[SPEED, j])
    for j in range(k):
        fit.sources[STEP, j] *= MAX_STEP / longest
    return gain


@inlined
def is_pinned(fit: Fit, j: int) -> bool:
    """Whether source j presses against an end of the sector, so that only the others can move."""
    end = fit.curve.high if fit.sources[GRADIENT, j] > 0 else fit.curve.low
    return not fit.curve.closed and bool(fit.sources[COORDINATE, j] == end)


@inlined
def _couple(fit: Fit, k: int, j: int) -> None:
    for i in range(k):
        summed = lanes.zeros(fit.steering)
        for at in range(0, fit.slopes.shape[1], lanes.lane_count(fit.slopes)):
            summed += lanes.conj(lanes.load(fit.steering, i, at)) * _sloped(fit, j, at)
        fit.coupling[j, i] = lanes.total(summed)
    cholesky.whiten(fit.gram, k, fit.coupling, j)


@inlined
def _information(fit: Fit, k: int, j: int, i: int) -> float:
    summed = lanes.zeros(fit.steering)
    for at in range(0, fit.slopes.shape[1], lanes.lane_count(fit.slopes)):
        summed += lanes.conj(_sloped(fit, j, at)) * _sloped(fit, i, at)
    whole = complex(lanes.total(summed))
    inside, correlation = 0j, 0j
    for m in range(k):
        inside += fit.coupling[j, m].conjugate() * fit.coupling[i, m]
    for snapshot in range(len(fit.data)):
        correlation += fit.amplitudes[snapshot, j].conjugate() * fit.amplitudes[snapshot, i]
    if i == j:
        fit.sources[ENERGY, j], fit.sources[SPEED, j] = correlation.real, math.sqrt(whole.real)
        fit.sources[CROWDING, j] = inside.real / whole.real
    return float(((whole - inside) * correlation).real)


@inlined
def _gradient(fit: Fit, j: int) -> float:
    gradient = 0.0
    for snapshot in range(len(fit.data)):
        summed = lanes.zeros(fit.slopes)
        turned = 1j * fit.amplitudes[snapshot, j]
        for at in range(0, fit.slopes.shape[1], lanes.lane_count(fit.slopes)):
            rest = lanes.load(fit.residual, snapshot, at)
            summed += lanes.real_dot(_sloped(fit, j, at) * turned, rest)
        gradient += lanes.total(summed)
    return gradient


@inlined
def _sloped(fit: Fit, j: int, at: int) -> Any:
    return lanes.load(fit.steering, j, at) * lanes.load(fit.slopes, j, at)
