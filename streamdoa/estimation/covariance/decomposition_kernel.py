"""From each group of snapshots to its `Decomposition`, compiled."""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, kernel
from streamdoa.estimation.batches import SMALLEST_ENERGY
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.covariance import rank, stat, waveforms
from streamdoa.estimation.covariance.eigensolver import Eigen, decompose
from streamdoa.estimation.covariance.rank import GAIN, MODULUS, Equaliser, RankTest
from streamdoa.estimation.covariance.waveforms import Waveforms, predicted_share
from streamdoa.estimation.estimates import LARGEST_VALUE

# The effective number of snapshots is rounded down to brackets of this ratio, which share
# thresholds.
BRACKET_RATIO = 1.15
# A faint mode is an echo of the strongest if that one's waveform predicts this much of its own.
ECHO_SHARE, ECHO_LEAST_SNAPSHOTS = 0.5, 20


class Decomposition(NamedTuple):
    """Covariances as R = Σ λ·v·vᴴ. Each has min(snapshots, sensors) modes, strongest first."""

    values: Floats  # λ, (results, modes). The first is NaN if the samples were not finite.
    vectors: Complexes  # v, (results, modes, sensors), of unit norm.
    gains: Floats  # (results, sensors): what each sensor was scaled by, to equalise the noise.
    moduli: Floats  # (results, sensors): of a plane wave, after that.
    stats: Floats  # (results, stat.COUNT)

    def signals(self) -> Integers:
        return self.stats[:, stat.SIGNALS].astype(np.int64)

    def part(self, rows: AnyArray) -> "Decomposition":
        return Decomposition._make(each[rows] for each in self)


class DecompositionWork(NamedTuple):
    forms: Waveforms  # Of no snapshots, for covariances.
    eigen: Eigen
    test: RankTest
    equaliser: Equaliser
    effective: Floats  # The snapshots of each bracket.
    is_given: bool  # Whether `values`, at unit power, `vectors` and `stat.POWER` come filled.
    impulse_limit: float  # The most odds that a snapshot's leverage may have; 0 for no limit.
    equalises: bool
    faint_share: float  # Of the strongest mode: a weaker one may be its echo.


@kernel
def decompose_batch(
    groups: Complexes,
    work: DecompositionWork,
    values: Floats,
    vectors: Complexes,
    gains: Floats,
    moduli: Floats,
    stats: Floats,
) -> None:
    """Fill the `Decomposition` given by its fields. Impulses in `groups` are clipped."""
    eigen, sensors = work.eigen, work.equaliser.sensors
    modes, n = vectors.shape[1], vectors.shape[2]
    for index in range(len(values)):
        if work.is_given:
            _take(eigen, values, vectors, index)
        power, bracket = _decompose_group(work, groups, index, stats[index, stat.POWER])
        if not SMALLEST_ENERGY < power <= LARGEST_VALUE**2:
            values[index, 0] = 0.0 if power <= SMALLEST_ENERGY else math.nan
            stats[index, stat.SNAPSHOTS] = work.effective[0]
            continue
        effective = work.effective[bracket]
        signals = rank.count_signals(work.test, eigen.values, bracket, 1.0)
        for sensor in range(n):
            sensors[GAIN, sensor] = sensors[MODULUS, sensor] = 1.0
        may_equalise = work.equalises and effective >= 2 * n
        if may_equalise and rank.is_unequal(work.equaliser, eigen, signals, effective):
            signals = rank.equalise(work.equaliser, work.test, eigen, signals, effective, bracket)
        for mode in range(modes):
            values[index, mode] = eigen.values[mode] * power
            for sensor in range(n):
                vectors[index, mode, sensor] = lanes.entry(eigen.vectors, mode, sensor)
        for sensor in range(n):
            gains[index, sensor] = sensors[GAIN, sensor]
            moduli[index, sensor] = sensors[MODULUS, sensor]
        stats[index, stat.NOISE_FLOOR] = rank.noise_floor(eigen.values, signals, modes) * power
        stats[index, stat.SNAPSHOTS], stats[index, stat.SIGNALS] = effective, signals
        stats[index, stat.NOISE_SCALE] = _noise_scale(sensors, n)
        if effective >= ECHO_LEAST_SNAPSHOTS:
            stats[index, stat.MAY_ECHO] = _may_echo(work, signals, power)


@inlined
def _take(eigen: Eigen, values: Floats, vectors: Complexes, index: int) -> None:
    for mode in range(vectors.shape[1]):
        eigen.values[mode] = values[index, mode]
        for sensor in range(vectors.shape[2]):
            value = vectors[index, mode, sensor]
            eigen.vectors[mode, 0, sensor], eigen.vectors[mode, 1, sensor] = value.real, value.imag


@inlined
def _decompose_group(
    work: DecompositionWork, groups: Complexes, index: int, power: float
) -> tuple[float, int]:
    """Returns the power, and the bracket of the effective number of snapshots."""
    forms = work.forms
    for is_clipped in range(2 if forms.snapshots > 0 else 0):
        waveforms.load_group(forms, groups, index)
        if not work.is_given:
            power = waveforms.covariance(forms, work.eigen.matrix)
        if not SMALLEST_ENERGY < power <= LARGEST_VALUE**2:
            break
        if not work.is_given:
            decompose(work.eigen)
        waveforms.suppress_sources(forms, work.eigen, power)
        may_clip = work.impulse_limit > 0.0 and not is_clipped
        if not (may_clip and waveforms.clip_impulses(forms, groups, index, work.impulse_limit)):
            fewer = math.log(forms.snapshots / waveforms.effective_snapshots(forms))
            bracket = math.ceil(fewer / math.log(BRACKET_RATIO) - 0.3)
            return power, max(0, min(bracket, len(work.effective) - 1))
    return power, 0


@inlined
def _noise_scale(sensors: AnyArray, n: int) -> float:
    total, live = 0.0, 0
    for sensor in range(n):
        if sensors[MODULUS, sensor] > 0.0:
            total, live = total + 1.0 / sensors[GAIN, sensor] ** 2, live + 1
    return total / live


@inlined
def _may_echo(work: DecompositionWork, signals: int, power: float) -> bool:
    """Whether `echoes.py` could find one. It tries some of these predictors at a time."""
    forms, eigen = work.forms, work.eigen
    faint = work.faint_share * eigen.values[0]
    if signals < 2 or forms.snapshots == 0 or eigen.values[signals - 1] >= faint:
        return False
    sensors, scale = work.equaliser.sensors, 1.0 / math.sqrt(power)
    for mode in range(signals):
        for at in range(0, eigen.vectors.shape[2], lanes.lane_count(eigen.vectors)):
            beam = lanes.load(eigen.vectors, mode, at) * lanes.load(sensors, GAIN, at)
            lanes.store(eigen.matrix, mode, at, beam * scale)
    waveforms.project(forms, eigen.matrix, signals)
    waveforms.learn_predictors(forms)
    for mode in range(1, signals):
        if eigen.values[mode] < faint and predicted_share(forms, mode) > 0.9 * ECHO_SHARE:
            return True
    return False
