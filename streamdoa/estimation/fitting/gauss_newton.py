"""Least-squares directions: damped Gauss–Newton with the amplitudes projected out.

This is the maximum-likelihood estimate for fixed waveforms in white noise. For the data Y of shape
(sensors, snapshots), steering vectors A of shape (sensors, k) and their derivatives D:

    amplitudes   S = A⁺Y
    residual     R = Y − AS = P⊥Y, where P⊥ = I − AA⁺; RSS = ‖R‖²
    step         Re[(DᴴP⊥D) ∘ (S̄Sᵀ)]·δ = Re diag(DᴴRSᴴ)

That normal matrix is also the Fisher information, up to the noise power, so it gives the
deviations. `Fit` stores Y, R, A, D and S transposed. A source stands at a place of a `Curve` or a
`Surface`, and so has one or two parameters. Those of source j start at j × `space.axes`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import complex_table, inner, table_of
from streamdoa.estimation.array.response import BEAMWIDTH
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.fitting import cholesky
from streamdoa.estimation.fitting.steering import CompiledResponse, steer

# -120 dB, above the rounding of single-precision input, which must not pass for sources.
RSS_FLOOR = 1e-12
# Stop when a step would gain this share of the noise power: the error left is 0.1 deviations.
TOLERANCE = 0.005
MAX_ITERATIONS, ROUGH_ITERATIONS, MAX_HALVINGS = 25, 2, 4
# Beyond this the beam is far from its parabola.
MAX_STEP = 0.4 * BEAMWIDTH
# Sources have collapsed when their neighbours inflate an amplitude's variance this much.
# For two alone on a ULA that is a tenth of a beamwidth.
MAX_INFLATION = 30.0
# Holds a source at the edge of the search while the others move.
HELD_STIFFNESS = 1e9


class Places(NamedTuple):
    """Copies of `Fit.places`, by what keeps them."""

    before_step: AnyArray
    before_trial: AnyArray
    best: AnyArray
    anchors: AnyArray
    kept: AnyArray


class Fit(NamedTuple):
    space: Any  # A `Curve` or a `Surface`.
    response: CompiledResponse
    moduli: AnyArray  # Of each sensor's response; their squares add up to 1.
    rows: Integers  # One number: how many rows of `data` are in use.
    snapshots: Floats  # One number: how many each of those rows stands for.
    data: AnyArray  # Y, a row for each snapshot, at unit total energy.
    residual: AnyArray  # R
    steering: AnyArray  # A, a row for each source.
    tangents: AnyArray  # D/√−1, a row for each parameter.
    amplitudes: Complexes  # S, (snapshots, sources)
    gram_factor: Complexes  # The inverse Cholesky factor of AᴴA.
    coupling: Complexes  # Row p is Aᴴ·tangent_p, whitened.
    information: Floats  # The inverse Cholesky factor of the normal matrix.
    step: Floats  # δ, in one row.
    saved: Places
    # For each source:
    places: AnyArray
    ranking: Integers  # From the weakest to the strongest, when asked for.
    energy: Floats  # Σ|amplitude|² over the snapshots.
    inflation: Floats  # The diagonal of (AᴴA)⁻¹: 1 for a source that stands alone.
    absorbed: Floats  # The share of its derivatives in A's span: 0 for one that stands alone.
    gain: Floats  # The power gain of whitening, from `steer`.
    # For each parameter:
    gradient: Floats
    speed: Floats  # The norm of its derivative.
    stiffness: Floats


def new_fit(space: Any, response: CompiledResponse, sensors: int, rows: int, most: int) -> Fit:
    parameters = most * space.axes
    return Fit(
        space=space,
        response=response,
        moduli=table_of(np.full((1, sensors), sensors**-0.5), np.float64),
        rows=np.array([rows]),
        snapshots=np.ones(1),
        data=complex_table(rows, sensors, np.float64),
        residual=complex_table(rows, sensors, np.float64),
        steering=complex_table(most + 1, sensors, np.float64),  # The last row is `steer`'s.
        tangents=complex_table(parameters, sensors, np.float64),
        amplitudes=np.zeros((rows, most), np.complex128),
        gram_factor=np.zeros((most, most), np.complex128),
        coupling=np.zeros((parameters, most), np.complex128),
        information=np.zeros((parameters, parameters)),
        step=np.zeros((1, parameters)),
        saved=Places(*np.zeros((len(Places._fields), most), space.grid.dtype)),
        places=np.zeros(most, space.grid.dtype),
        ranking=np.zeros(most, np.int64),
        **{name: np.ones(most) for name in ("energy", "inflation", "absorbed", "gain")},
        **{name: np.zeros(parameters) for name in ("gradient", "speed", "stiffness")},
    )


@inlined
def optimise(fit: Fit, k: int) -> float:
    """Move the first k sources downhill and return the RSS, or infinity if two coincide.

    All of `fit` then describes the sources where they stand.
    """
    return _descend(fit, k, MAX_ITERATIONS)


@inlined
def approach(fit: Fit, k: int) -> float:
    """As `optimise`, roughly: for a model that lacks sources, and so converges slowly."""
    return _descend(fit, k, ROUGH_ITERATIONS)


@inlined
def save(fit: Fit, k: int, places: AnyArray) -> None:
    for j in range(k):
        places[j] = fit.places[j]


@inlined
def restore(fit: Fit, k: int, places: AnyArray) -> float:
    """Put k sources at these places, and return the RSS without moving them."""
    for j in range(k):
        fit.places[j] = places[j]
    return _descend(fit, k, 0)


@step
def _descend(fit: Fit, k: int, iterations: int) -> float:
    rss, halvings = math.inf, 0
    while True:
        trial = _evaluate(fit, k)
        if trial > rss and halvings <= MAX_HALVINGS:
            halvings += 1
            share = 0.5**halvings if halvings <= MAX_HALVINGS else 0.0
        else:
            rss = trial
            if rss == math.inf:
                return rss
            gain = _plan_step(fit, k)
            noise = rss / (fit.rows[0] * fit.snapshots[0] * fit.data.shape[2])
            stuck = halvings > MAX_HALVINGS or rss <= RSS_FLOOR or has_collapsed(fit, k)
            if iterations == 0 or gain < TOLERANCE * noise or stuck:
                return rss
            iterations, halvings, share = iterations - 1, 0, 1.0
            save(fit, k, fit.saved.before_step)
        _move(fit, k, share)


@inlined
def has_collapsed(fit: Fit, k: int) -> bool:
    worst = 0.0
    for j in range(k):
        worst = max(worst, fit.inflation[j])
    return worst > MAX_INFLATION


@inlined
def _move(fit: Fit, k: int, share: float) -> None:
    axes = fit.space.axes
    for j in range(k):
        first, last = fit.step[0, j * axes], fit.step[0, (j + 1) * axes - 1]
        start = fit.saved.before_step[j]
        fit.places[j] = fit.space.moved(start, share * first, share * last)


@inlined
def _evaluate(fit: Fit, k: int) -> float:
    """Solve S = (AᴴA)⁻¹AᴴY where the sources stand, and return the RSS."""
    for i in range(k):
        fit.gain[i] = steer(
            fit.response, fit.space, fit.places[i], fit.moduli, fit.steering, fit.tangents, i
        )
        fit.gram_factor[i, i] = 1.0
        for j in range(i):
            fit.gram_factor[i, j] = inner(fit.steering, i, fit.steering, j)
    if not cholesky.invert_factor(fit.gram_factor, k):
        return math.inf
    rss = 0.0
    for snapshot in range(fit.rows[0]):
        for i in range(k):
            fit.amplitudes[snapshot, i] = inner(fit.steering, i, fit.data, snapshot)
        cholesky.solve(fit.gram_factor, k, fit.amplitudes, snapshot)
        rss += _subtract_sources(fit, k, snapshot)
    return max(rss, RSS_FLOOR)


@inlined
def _subtract_sources(fit: Fit, k: int, snapshot: int) -> float:
    energy = lanes.zeros(fit.moduli)
    for at in range(0, fit.data.shape[2], lanes.lane_count(fit.data)):
        rest = lanes.load(fit.data, snapshot, at)
        for j in range(k):
            rest -= lanes.load(fit.steering, j, at) * fit.amplitudes[snapshot, j]
        lanes.store(fit.residual, snapshot, at, rest)
        energy += lanes.real_dot(rest, rest)
    return float(lanes.total(energy))


@inlined
def _plan_step(fit: Fit, k: int) -> float:
    """Fill in all of each source and parameter. Returns the fall in RSS that the step promises."""
    count = k * fit.space.axes
    for j in range(k):
        fit.inflation[j] = cholesky.inverse_entry(fit.gram_factor, k, j, j)
        fit.absorbed[j] = 0.0
    for p in range(count):
        _add_parameter(fit, k, p)
    if not cholesky.invert_factor(fit.information, count):
        for p in range(count):
            fit.information[p, p] = math.inf
        return 0.0
    cholesky.solve(fit.information, count, fit.step, 0)
    gain, longest = 0.0, MAX_STEP
    for p in range(count):
        gain += fit.step[0, p] * fit.gradient[p]
        longest = max(longest, abs(fit.step[0, p]) * fit.speed[p])
    for p in range(count):
        fit.step[0, p] *= MAX_STEP / longest
    return gain


@inlined
def _add_parameter(fit: Fit, k: int, p: int) -> None:
    """Its row of the normal matrix, and its gradient."""
    j = p // fit.space.axes
    for i in range(k):
        fit.coupling[p, i] = inner(fit.steering, i, fit.tangents, p)
    cholesky.whiten(fit.gram_factor, k, fit.coupling, p)
    for q in range(p + 1):
        fit.information[p, q] = _information(fit, k, p, q)
    gradient = fit.gradient[p] = fit.step[0, p] = _gradient(fit, p)
    is_held = fit.space.is_held(fit.places[j], p - j * fit.space.axes, gradient)
    fit.stiffness[p] = HELD_STIFFNESS if is_held else 1.0
    fit.information[p, p] *= fit.stiffness[p]


@inlined
def _information(fit: Fit, k: int, p: int, q: int) -> float:
    j, i = p // fit.space.axes, q // fit.space.axes
    whole, inside, correlation = inner(fit.tangents, p, fit.tangents, q), 0j, 0j
    for m in range(k):
        inside += fit.coupling[p, m].conjugate() * fit.coupling[q, m]
    for snapshot in range(fit.rows[0]):
        correlation += fit.amplitudes[snapshot, j].conjugate() * fit.amplitudes[snapshot, i]
    if p == q:
        fit.energy[j] = correlation.real
        fit.speed[p] = math.sqrt(whole.real)
        fit.absorbed[j] += inside.real / whole.real
    return float(((whole - inside) * correlation).real)


@inlined
def _gradient(fit: Fit, p: int) -> float:
    summed = lanes.zeros(fit.moduli)
    for snapshot in range(fit.rows[0]):
        turned = 1j * fit.amplitudes[snapshot, p // fit.space.axes]
        for at in range(0, fit.data.shape[2], lanes.lane_count(fit.data)):
            rest = lanes.load(fit.residual, snapshot, at)
            summed += lanes.real_dot(lanes.load(fit.tangents, p, at) * turned, rest)
    return float(lanes.total(summed))


@inlined
def covariance_of(fit: Fit, k: int, j: int, noise: float) -> tuple[float, float, float]:
    """The Cramér–Rao bound σ²/2 · (normal matrix)⁻¹, in noise of the power σ².

    It gives the variances of source j's first and last axis, and their covariance.
    """
    count, first, last = k * fit.space.axes, j * fit.space.axes, (j + 1) * fit.space.axes - 1
    stiffness = fit.stiffness[first], fit.stiffness[last]
    one = cholesky.inverse_entry(fit.information, count, first, first) * stiffness[0]
    other = cholesky.inverse_entry(fit.information, count, last, last) * stiffness[1]
    if not one + other < math.inf:  # Singular: the data do not settle these directions.
        return 10.0, 10.0, 0.0
    between = cholesky.inverse_entry(fit.information, count, last, first)
    return 0.5 * noise * one, 0.5 * noise * other, 0.5 * noise * between
