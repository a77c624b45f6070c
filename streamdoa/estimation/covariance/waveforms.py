"""What snapshots show in time that their covariance does not: oversampling, impulses and echoes."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.columns import load_column
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import abs2, complex_table, inner, real_table, scale_row, table_of
from streamdoa.estimation.batches import SMALLEST_ENERGY
from streamdoa.estimation.checks import AnyArray, Complexes, Floats
from streamdoa.estimation.covariance.eigensolver import Eigen

# A correlation in time counts from this many times the square that chance gives it.
CORRELATED = 6.0
# Snapshots are multiplied this many at a time, which stay in cache.
CHUNK = 256
# An echo is sought this many snapshots to either side, and a movement in powers of a ramp.
LAGS, RAMPS = 2, 2
PREDICTORS = 1 + 2 * LAGS + RAMPS


class Waveforms(NamedTuple):
    """Each table has a column for each snapshot, and then a lane of zeros."""

    snapshots: int
    samples: AnyArray  # A row for each sensor.
    waves: AnyArray  # A row for each mode.
    weights: Floats  # Of each mode, in `sizes`.
    energies: AnyArray  # Of each wave, spread over one row of lanes.
    sizes: AnyArray
    ramps: AnyArray  # 1, t, t² and so on, without the first and the last LAGS.
    predictors: AnyArray


def new_waveforms(snapshots: int, sensors: int, modes: int) -> Waveforms:
    width = snapshots + lanes.LANES_BY_BITS[64]
    ramps, times = np.zeros((1 + RAMPS, width)), np.linspace(-1, 1, snapshots)[LAGS:-LAGS]
    ramps[:, : len(times)] = times ** np.arange(1 + RAMPS)[:, None]
    return Waveforms(
        snapshots,
        complex_table(sensors, width, np.float64),
        complex_table(modes, width, np.float64),
        np.zeros(modes),
        real_table(modes, 1, np.float64),
        real_table(1, width, np.float64),
        table_of(ramps, np.float64),
        complex_table(PREDICTORS + 1, width, np.float64),
    )


@inlined
def load_group(forms: Waveforms, groups: Complexes, index: int) -> None:
    samples, width = forms.samples, lanes.lane_count(forms.samples)
    whole = forms.snapshots - forms.snapshots % width
    for at in range(0, whole, width):
        for sensor in range(len(samples)):
            lanes.store(samples, sensor, at, load_column(groups, index, at, sensor))
    for time in range(whole, forms.snapshots):
        for sensor in range(len(samples)):
            value = groups[index, time, sensor]
            samples[sensor, 0, time], samples[sensor, 1, time] = value.real, value.imag


@step
def covariance(forms: Waveforms, matrix: AnyArray) -> float:
    """Fill `matrix`, at unit power, and return the power."""
    samples, n, trace = forms.samples, len(forms.samples), 0.0
    for start in range(0, forms.snapshots, CHUNK):
        stop = min(start + CHUNK, forms.snapshots)
        for i in range(n):
            for j in range(i + 1):
                value = _correlation(samples, i, j, 0, start, stop)
                value += lanes.entry(matrix, i, j) if start > 0 else 0j
                matrix[j, 0, i], matrix[j, 1, i] = value.real, -value.imag
                matrix[i, 0, j], matrix[i, 1, j] = value.real, value.imag
    for i in range(n):
        trace += matrix[i, 0, i]
    if SMALLEST_ENERGY < trace < math.inf:
        for i in range(n):
            scale_row(matrix, i, n / trace + 0j)
    return trace / (n * forms.snapshots)


@inlined
def _correlation(table: AnyArray, i: int, j: int, lag: int, start: int, stop: int) -> complex:
    """Σ xᵢ(t + lag)·conj(xⱼ(t)), for the rows x of `table`."""
    by_real, by_imaginary = lanes.zeros(table), lanes.zeros(table)
    for at in range(start, stop, lanes.lane_count(table)):
        later, other = lanes.load(table, i, at + lag), lanes.load(table, j, at)
        by_real += later * lanes.real(other)
        by_imaginary += later * lanes.imaginary(other)
    return complex(lanes.total(_joined(by_real, by_imaginary)))


@inlined
def _joined(by_real: Any, by_imaginary: Any) -> Any:
    """Σ a·conj(b), from Σ a·Re(b) and Σ a·Im(b). One sum would wait for each product."""
    return by_real + lanes.make_complex(lanes.imaginary(by_imaginary), 0 - lanes.real(by_imaginary))


@step
def project(forms: Waveforms, beams: AnyArray, modes: int) -> None:
    """Fill `waves` with what the first rows of `beams` hear, and their `energies` and `sizes`."""
    samples, energies = forms.samples, forms.energies
    for mode in range(modes):
        lanes.store(energies, mode, 0, lanes.zeros(energies))
    for at in range(0, forms.snapshots, lanes.lane_count(samples)):
        size = lanes.zeros(energies)
        for mode in range(modes):
            by_real, by_imaginary = lanes.zeros(samples), lanes.zeros(samples)
            for sensor in range(len(samples)):
                heard = lanes.load(samples, sensor, at)
                by_real += heard * beams[mode, 0, sensor]
                by_imaginary += heard * beams[mode, 1, sensor]
            wave = _joined(by_real, by_imaginary)
            energy = lanes.real_dot(wave, wave)
            lanes.store(forms.waves, mode, at, wave)
            lanes.store(energies, mode, 0, lanes.load(energies, mode, 0) + energy)
            size += energy * forms.weights[mode]
        lanes.store(forms.sizes, 0, at, size)


@inlined
def suppress_sources(forms: Waveforms, eigen: Eigen, power: float) -> None:
    """Each mode's waveform vᴴy/λ, in which strong sources all but vanish; and `sizes`, yᴴR⁻¹y."""
    modes, least, beams = len(forms.waves), 0.0, eigen.matrix
    # With so few, the last modes are small by chance, and no snapshot stands out from the others.
    is_short = forms.snapshots < 2 * len(forms.samples)
    for mode in range(modes // 2, modes if is_short else 0):
        least += eigen.values[mode] / (modes - modes // 2)
    for mode in range(modes):
        level = max(eigen.values[mode], least)
        forms.weights[mode] = level * level if is_short else level
        scale = 1.0 / (level * math.sqrt(power))
        for at in range(0, beams.shape[2], lanes.lane_count(beams)):
            lanes.store(beams, mode, at, lanes.load(eigen.vectors, mode, at) * scale)
    project(forms, beams, modes)


@inlined
def clip_impulses(forms: Waveforms, groups: Complexes, index: int, limit: float) -> bool:
    """Scale each snapshot until it is no further from the others than Gaussian noise would be.

    Its leverage is its share of the covariance along itself. The snapshots of a burst lie along
    each other, so none has much of it.
    """
    most, largest = forms.snapshots * limit / (1.0 + limit), lanes.zeros(forms.sizes)
    for at in range(0, forms.snapshots, lanes.lane_count(forms.sizes)):
        sizes = lanes.load(forms.sizes, 0, at)
        largest = lanes.where_above(sizes, largest, sizes, largest)
    if lanes.largest(largest) <= most:
        return False
    for time in range(forms.snapshots):
        if forms.sizes[0, time] > most:
            leverage = forms.sizes[0, time] / forms.snapshots
            factor = math.sqrt(limit * max(1.0 - leverage, 1e-12) / leverage)
            for sensor in range(len(forms.samples)):
                groups[index, time, sensor] *= factor
    return True


@inlined
def effective_snapshots(forms: Waveforms) -> float:
    """How many independent snapshots of Gaussian noise they are worth.

    Snapshots of unequal size count as fewer, by their kurtosis.
    """
    count, n = forms.snapshots, len(forms.samples)
    total, squares = lanes.zeros(forms.sizes), lanes.zeros(forms.sizes)
    for at in range(0, count, lanes.lane_count(forms.sizes)):
        sizes = lanes.load(forms.sizes, 0, at)
        total, squares = total + sizes, squares + sizes * sizes
    kurtosis = count * lanes.total(squares) / lanes.total(total) ** 2 / (1.0 + 1.0 / n)
    even = count / max(kurtosis - 3.0 / (n * math.sqrt(count)), 1.0)
    return float(max(even / _correlation_length(forms), 1.0))


@inlined
def _correlation_length(forms: Waveforms) -> float:
    """Σ|ρ(τ)|² over all lags: so many snapshots are worth one. Lags double while ρ lasts."""
    waves, count, energy, squares = forms.waves, forms.snapshots, 0.0, 0.0
    for mode in range(len(waves)):
        own = lanes.total(lanes.load(forms.energies, mode, 0))
        energy, squares = energy + own, squares + own * own
    length, lag = 1.0, 1
    while 2 * lag < count:
        summed = 0j
        for mode in range(len(waves)):
            summed += _correlation(waves, mode, mode, lag, 0, count - lag)
        square = abs2(summed)
        if not square > CORRELATED * squares / count:
            break
        # This lag stands for those up to half way to its neighbours, on both sides of zero.
        length += 2.0 * square / energy**2 * max(1.0, 0.75 * lag) * count / (count - lag)
        lag *= 2
    return length


@inlined
def learn_predictors(forms: Waveforms) -> None:
    """An orthonormal basis of the first wave, delayed and ramped."""
    for row in range(PREDICTORS):
        is_delay = row <= 2 * LAGS
        _load_middle(forms, row, 0, row if is_delay else LAGS, 0 if is_delay else row - 2 * LAGS)
        left = _unpredicted(forms.predictors, row)
        scale_row(forms.predictors, row, (1.0 / math.sqrt(left) if left > 1e-20 else 0.0) + 0j)


@inlined
def predicted_share(forms: Waveforms, mode: int) -> float:
    _load_middle(forms, PREDICTORS, mode, LAGS, 0)
    whole = inner(forms.predictors, PREDICTORS, forms.predictors, PREDICTORS).real
    return float(1.0 - _unpredicted(forms.predictors, PREDICTORS) / max(whole, 1e-300))


@step
def _load_middle(forms: Waveforms, row: int, mode: int, shift: int, power: int) -> None:
    for at in range(0, forms.snapshots - 2 * LAGS, lanes.lane_count(forms.waves)):
        wave = lanes.load(forms.waves, mode, at + shift) * lanes.load(forms.ramps, power, at)
        lanes.store(forms.predictors, row, at, wave)


@step
def _unpredicted(table: AnyArray, row: int) -> float:
    """Take the rows above out of this one, and return its energy."""
    for above in range(row):
        share = inner(table, above, table, row)
        for at in range(0, table.shape[2], lanes.lane_count(table)):
            part = lanes.load(table, above, at) * share
            lanes.store(table, row, at, lanes.load(table, row, at) - part)
    return inner(table, row, table, row).real
