"""What snapshots show in time that their covariance does not: oversampling, impulses and echoes."""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import abs2, complex_table, inner, real_table, scale_row, table_of
from streamdoa.estimation.batches import SMALLEST_ENERGY
from streamdoa.estimation.checks import AnyArray, Complexes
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
        real_table(1, width, np.float64),
        table_of(ramps, np.float64),
        complex_table(PREDICTORS + 1, width, np.float64),
    )


@inlined
def load_group(forms: Waveforms, groups: Complexes, index: int) -> None:
    for time in range(forms.snapshots):
        for sensor in range(len(forms.samples)):
            value = groups[index, time, sensor]
            forms.samples[sensor, 0, time], forms.samples[sensor, 1, time] = value.real, value.imag


@step
def covariance(forms: Waveforms, matrix: AnyArray) -> float:
    """Fill `matrix`, at unit power, and return the power."""
    samples, n, trace = forms.samples, len(forms.samples), 0.0
    for start in range(0, forms.snapshots, CHUNK):
        stop = min(start + CHUNK, forms.snapshots)
        for i in range(n):
            for j in range(i + 1):
                summed = lanes.zeros(samples)
                for at in range(start, stop, lanes.lane_count(samples)):
                    summed += lanes.load(samples, i, at) * lanes.conj(lanes.load(samples, j, at))
                value = lanes.total(summed) + (lanes.entry(matrix, i, j) if start > 0 else 0j)
                matrix[j, 0, i], matrix[j, 1, i] = value.real, -value.imag
                matrix[i, 0, j], matrix[i, 1, j] = value.real, value.imag
    for i in range(n):
        trace += matrix[i, 0, i]
    if SMALLEST_ENERGY < trace < math.inf:
        for i in range(n):
            scale_row(matrix, i, n / trace + 0j)
    return trace / (n * forms.snapshots)


@step
def project(forms: Waveforms, beams: AnyArray, mode: int, scale: float) -> None:
    """Put the waveform that this row of `beams` hears into the same row of `waves`."""
    samples = forms.samples
    for at in range(0, forms.snapshots, lanes.lane_count(samples)):
        wave = lanes.zeros(samples)
        for sensor in range(len(samples)):
            wave += lanes.load(samples, sensor, at) * lanes.entry(beams, mode, sensor).conjugate()
        lanes.store(forms.waves, mode, at, wave * scale)


@inlined
def suppress_sources(forms: Waveforms, eigen: Eigen, power: float) -> None:
    """Each mode's waveform vᴴy/λ, in which strong sources all but vanish; and `sizes`, yᴴR⁻¹y."""
    modes, least = len(forms.waves), 0.0
    # With so few, the last modes are small by chance, and no snapshot stands out from the others.
    is_short = forms.snapshots < 2 * len(forms.samples)
    for mode in range(modes // 2, modes if is_short else 0):
        least += eigen.values[mode] / (modes - modes // 2)
    for mode in range(modes):
        level = max(eigen.values[mode], least)
        project(forms, eigen.vectors, mode, 1.0 / (level * math.sqrt(power)))
        weight = level * level if is_short else level
        for at in range(0, forms.snapshots, lanes.lane_count(forms.sizes)):
            wave = lanes.load(forms.waves, mode, at)
            size = lanes.real_dot(wave, wave) * weight
            lanes.store(forms.sizes, 0, at, size + lanes.load(forms.sizes, 0, at) if mode else size)


@inlined
def clip_impulses(forms: Waveforms, groups: Complexes, index: int, limit: float) -> bool:
    """Scale each snapshot until it is no further from the others than Gaussian noise would be.

    Its leverage is its share of the covariance along itself. The snapshots of a burst lie along
    each other, so none has much of it.
    """
    has_clipped, most = False, forms.snapshots * limit / (1.0 + limit)
    for time in range(forms.snapshots):
        if forms.sizes[0, time] > most:
            leverage, has_clipped = forms.sizes[0, time] / forms.snapshots, True
            factor = math.sqrt(limit * max(1.0 - leverage, 1e-12) / leverage)
            for sensor in range(len(forms.samples)):
                groups[index, time, sensor] *= factor
    return has_clipped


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
        own = inner(waves, mode, waves, mode).real
        energy, squares = energy + own, squares + own * own
    length, lag = 1.0, 1
    while 2 * lag < count:
        summed = lanes.zeros(waves)
        for mode in range(len(waves)):
            for at in range(0, count - lag, lanes.lane_count(waves)):
                later = lanes.load(waves, mode, at + lag)
                summed += lanes.conj(lanes.load(waves, mode, at)) * later
        square = abs2(lanes.total(summed))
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
