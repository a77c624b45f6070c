"""From groups of snapshots to what the joint search needs: modes, looks and the noise."""

import math
from typing import NamedTuple

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, kernel
from streamdoa.estimation.batches import SMALLEST_ENERGY
from streamdoa.estimation.checks import AnyArray, Complexes, Floats
from streamdoa.estimation.covariance import rank as ranks
from streamdoa.estimation.covariance import waveforms
from streamdoa.estimation.covariance.eigensolver import Eigen, decompose
from streamdoa.estimation.covariance.rank import GAIN, MODULUS, Counter, Evening
from streamdoa.estimation.covariance.waveforms import Waveforms
from streamdoa.estimation.covariance.weighting import FLOOR, LOOKS, MAY_ECHO, NOISE_SCALE, SIGNALS
from streamdoa.estimation.estimates import LARGEST_VALUE

# Looks are rounded down to steps of this ratio, and each step's thresholds are kept.
LOOKS_STEP = 1.15
# A faint mode is an echo of the strongest if that one's waveform predicts this much of its own.
ECHO_SHARE, ECHO_LEAST_LOOKS = 0.5, 20


class Summariser(NamedTuple):
    forms: Waveforms  # Of no snapshots, for covariances.
    eigen: Eigen
    counter: Counter
    evening: Evening
    looks: Floats  # At each step.
    is_given: bool  # Whether `levels`, `vectors` and `powers` come filled.
    impulse_limit: float  # The most odds that a snapshot's leverage may have; 0 for no limit.
    evens_noise: bool
    faint_share: float  # Of the strongest mode: a weaker one may be its echo.


@kernel
def summarise(
    groups: Complexes,
    work: Summariser,
    levels: Floats,
    vectors: Complexes,
    powers: Floats,
    gains: Floats,
    moduli: Floats,
    figures: Floats,
) -> None:
    """Fill the others as `Spectra` has them, at unit power. Impulses in `groups` are clipped."""
    eigen, sensors = work.eigen, work.evening.sensors
    modes, n = vectors.shape[1], vectors.shape[2]
    for index in range(len(levels)):
        if work.is_given:
            _take(eigen, levels, vectors, index)
        powers[index], looks_step = _listen(work, groups, index, powers[index])
        if not SMALLEST_ENERGY < powers[index] <= LARGEST_VALUE**2:
            continue
        looks = work.looks[looks_step]
        signals = ranks.count_signals(work.counter, eigen.levels, looks_step, 1.0)
        for sensor in range(n):
            sensors[GAIN, sensor] = sensors[MODULUS, sensor] = 1.0
        if (
            work.evens_noise
            and looks >= 2 * n
            and ranks.looks_uneven(work.evening, eigen, signals, looks)
        ):
            signals = ranks.even_out(work.evening, work.counter, eigen, signals, looks, looks_step)
        for mode in range(modes):
            levels[index, mode] = eigen.levels[mode]
            for sensor in range(n):
                vectors[index, mode, sensor] = lanes.entry(eigen.vectors, mode, sensor)
        for sensor in range(n):
            gains[index, sensor], moduli[index, sensor] = (
                sensors[GAIN, sensor],
                sensors[MODULUS, sensor],
            )
        figures[index, FLOOR] = ranks.noise_floor(eigen.levels, signals, modes)
        figures[index, LOOKS], figures[index, SIGNALS] = looks, signals
        figures[index, NOISE_SCALE] = _noise_scale(sensors, n)
        figures[index, MAY_ECHO] = looks >= ECHO_LEAST_LOOKS and _may_echo(
            work, signals, powers[index]
        )


@inlined
def _take(eigen: Eigen, levels: Floats, vectors: Complexes, index: int) -> None:
    for mode in range(vectors.shape[1]):
        eigen.levels[mode] = levels[index, mode]
        for sensor in range(vectors.shape[2]):
            value = vectors[index, mode, sensor]
            eigen.vectors[mode, 0, sensor], eigen.vectors[mode, 1, sensor] = value.real, value.imag


@inlined
def _listen(work: Summariser, groups: Complexes, index: int, power: float) -> tuple[float, int]:
    """Returns the power, and the step of the independent looks."""
    forms = work.forms
    for is_clipped in range(2 if forms.snapshots > 0 else 0):
        waveforms.load_group(forms, groups, index)
        if not work.is_given:
            power = waveforms.covariance(forms, work.eigen.matrix)
        if not SMALLEST_ENERGY < power <= LARGEST_VALUE**2:
            break
        if not work.is_given:
            decompose(work.eigen)
        waveforms.hear_noise(forms, work.eigen, power)
        may_clip = work.impulse_limit > 0.0 and not is_clipped
        if not (may_clip and waveforms.clip_impulses(forms, groups, index, work.impulse_limit)):
            fewer = math.log(forms.snapshots / waveforms.independent_looks(forms))
            looks_step = math.ceil(fewer / math.log(LOOKS_STEP) - 0.3)
            return power, max(0, min(looks_step, len(work.looks) - 1))
    return power, 0


@inlined
def _noise_scale(sensors: AnyArray, n: int) -> float:
    total, live = 0.0, 0
    for sensor in range(n):
        if sensors[MODULUS, sensor] > 0.0:
            total, live = total + 1.0 / sensors[GAIN, sensor] ** 2, live + 1
    return total / live


@inlined
def _may_echo(work: Summariser, signals: int, power: float) -> bool:
    """Whether `echoes.py` could find one. It tries some of these predictors at a time."""
    forms, eigen = work.forms, work.eigen
    faint = work.faint_share * eigen.levels[0]
    if signals < 2 or forms.snapshots == 0 or eigen.levels[signals - 1] >= faint:
        return False
    for mode in range(signals):
        for at in range(0, eigen.vectors.shape[2], lanes.lane_count(eigen.vectors)):
            beam = lanes.load(eigen.vectors, mode, at) * lanes.load(work.evening.sensors, GAIN, at)
            lanes.store(eigen.matrix, mode, at, beam)
        waveforms.project(forms, eigen.matrix, mode, 1.0 / math.sqrt(power))
        if mode == 0:
            waveforms.learn_predictors(forms)
        elif (
            eigen.levels[mode] < faint and waveforms.predicted_share(forms, mode) > 0.9 * ECHO_SHARE
        ):
            return True
    return False
