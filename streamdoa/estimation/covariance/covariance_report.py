"""Powers, `fit` and deviations of the sources in a covariance."""

import math

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import abs2, inner
from streamdoa.estimation import batches
from streamdoa.estimation.covariance import stat
from streamdoa.estimation.covariance.weighting import RESPONSE, Modes
from streamdoa.estimation.fitting.gauss_newton import Fit, covariance_of
from streamdoa.estimation.method import Output

# Below this many times a mode's error in one direction, what a source takes of it is leakage.
LEAK_MARGIN = 4.0
# Sources that share a wavefront are free to mimic it, and more so than their parameters count.
MIMICRY = 3.5


@step
def report(
    modes: Modes, fit: Fit, k: int, rank: int, sensors: int, output: Output, row: int
) -> None:
    """Write one result. `fit` holds the capped modes.

    A source of energy E, in noise σ² over N snapshots, has its wavefront measured with the variance
    (σ²/E)·(1 + inflation·σ²/E) / N. Its deviation comes from that and from its own wavefront's
    error.
    """
    n, effective, axes = modes.sensors, modes.stats[stat.SNAPSHOTS], fit.space.axes
    unexplained, noise, capped_noise = 0.0, 0.0, 0.0
    for mode in range(len(modes.values)):
        left = inner(fit.residual, mode, fit.residual, mode).real
        unexplained += left * _expansion(modes, mode)
        if mode >= modes.stats[stat.SIGNALS] or rank == 0:
            noise += left * _expansion(modes, mode)
            capped_noise += left
    freedom = max(n - k - 0.5 * k * axes / effective, 0.5)
    output.noise_power[row] = unexplained / freedom * modes.stats[stat.NOISE_SCALE]
    quiet = max(n - max(k, modes.stats[stat.SIGNALS]), 1.0)
    noise, capped_noise = noise / quiet, capped_noise / quiet
    for j in range(k):
        place, energy = fit.places[j], _energy(modes, fit, k, j, noise)
        power = energy / (modes.stats[RESPONSE] * fit.gain[j])
        slot = batches.insert_source(output, row, fit.space.azimuth_deg(place), power, sensors)
        ratio = noise / energy
        sampling = ratio * (1.0 + ratio * fit.inflation[j]) / effective
        error, misfit = _wavefront_error(modes, fit, k, rank, j, capped_noise, sampling)
        covariance = covariance_of(fit, k, j, (sampling + error) * fit.energy[j])
        fit.space.describe(place, covariance, output, row, slot)
        output.sources[batches.FIT, row, slot] = 1.0 / (1.0 + misfit)


@inlined
def _expansion(modes: Modes, mode: int) -> float:
    """From a mode's energy in the fit back to its power."""
    return float(modes.values[mode] / max(modes.weights[mode], 1e-300))


@inlined
def _energy(modes: Modes, fit: Fit, k: int, j: int, noise: float) -> float:
    """Without the noise in its beam, or what the errors of a far stronger mode put there."""
    energy, inflation = 0.0, fit.inflation[j]
    for mode in range(len(modes.values)):
        taken = abs2(fit.amplitudes[mode, j])
        error = inner(fit.residual, mode, fit.residual, mode).real / (modes.sensors - k)
        is_leak = taken < min(LEAK_MARGIN * error * inflation, 0.1 * fit.energy[j])
        if mode >= modes.stats[stat.SIGNALS] or not is_leak:
            energy += taken * _expansion(modes, mode)
    return float(max(energy - noise * inflation, 0.01 * energy, 1e-300))


@inlined
def _wavefront_error(
    modes: Modes, fit: Fit, k: int, rank: int, j: int, noise: float, sampling: float
) -> tuple[float, float]:
    """What the source's own waveform leaves in the residual, beyond what sampling explains.

    Returns that for each degree of freedom, relative to the source; and in all, for `fit`.
    """
    left, captured = _along_waveform(fit, j)
    own = fit.energy[j]
    # Noise is part of what was captured, but is not bent with the wavefront.
    left *= (captured / max(captured - noise, 0.1 * captured)) ** 2
    sharing = k / max(rank, 1) if rank > 0 else 1.0
    alone = modes.sensors - 1 - 0.5 * fit.space.axes
    freedom = max(modes.sensors - k - 0.5 * fit.space.axes * sharing, 0.5)
    chance = sampling * own * freedom
    error = max(left - chance, 0.0) / (freedom * own)
    certain = max(left - chance * (1.0 + 2.0 / math.sqrt(freedom)), 0.0) / captured
    apart = max(modes.sensors - max(rank, 1) - 0.5 * fit.space.axes, 0.5) if rank > 0 else freedom
    return error, certain * max(alone / apart, 1.0) * max(apart / freedom, 1.0) ** MIMICRY


@inlined
def _along_waveform(fit: Fit, j: int) -> tuple[float, float]:
    """The energies of the residual and of the model, in the mix of rows that is source j's."""
    left, captured = lanes.zeros(fit.moduli), lanes.zeros(fit.moduli)
    for at in range(0, fit.data.shape[2], lanes.lane_count(fit.data)):
        rest, whole = lanes.zeros(fit.data), lanes.zeros(fit.data)
        for row in range(fit.rows[0]):
            share = fit.amplitudes[row, j].conjugate()
            rest += lanes.load(fit.residual, row, at) * share
            whole += lanes.load(fit.data, row, at) * share
        left += lanes.real_dot(rest, rest)
        captured += lanes.real_dot(whole - rest, whole - rest)
    energy = max(fit.energy[j], 1e-300)
    return lanes.total(left) / energy, max(lanes.total(captured) / energy, 1e-300)
