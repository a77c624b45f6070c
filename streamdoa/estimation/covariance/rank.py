"""How many modes of a covariance stand above the noise, and how to equalise that noise."""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import real_table
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.covariance.eigensolver import Eigen, decompose, new_eigen

# A fainter mode may be one of the many of diffuse or coupled noise. Beams judge those.
LEAST_SIGNAL = 2.0
# A sensor's noise counts as unequal from this ratio on, besides what sampling explains.
UNEQUAL, CHANCE_DEVIATIONS = 1.25, 3.0
# A quiet sensor more likely has a low gain than little noise, so it is not trusted much more than
# the others. Below this share of their noise it is dead.
MOST_TRUST, DEAD = 1.4, 0.03
# Rows of `Equaliser.sensors`.
(
    OWN_NOISE,  # What the other sensors cannot predict of it: 1 / (R⁻¹)ₘₘ.
    POWER,
    LEVERAGE,  # How much of it the signal modes take up.
    IS_LIVE,
    GAIN,  # What equalises its noise.
    MODULUS,  # Of a plane wave, after that.
    WEIGHTS,  # Of the modes, for `_mix`.
    SORTED,
    SENSOR_ROWS,
) = range(9)


class RankTest(NamedTuple):
    edges: Floats  # (brackets, modes - 1): noise's largest mode over the sum of those below.
    margin: float


class Equaliser(NamedTuple):
    trial: Eigen
    sensors: AnyArray


def new_equaliser(sensors: int, modes: int) -> Equaliser:
    return Equaliser(new_eigen(sensors, modes), real_table(SENSOR_ROWS, sensors, np.float64))


@step
def count_signals(test: RankTest, values: Floats, bracket: int, caution: float) -> int:
    """Up to the last mode that stands further above those below it than noise's largest would."""
    modes, below = test.edges.shape[1] + 1, 0.0
    for mode in range(modes - 2, -1, -1):
        below += values[mode + 1]
        edge = caution * test.margin * test.edges[bracket, mode]
        if values[mode] > max(edge, LEAST_SIGNAL / (modes - 1 - mode)) * below:
            return mode + 1
    return 0


@step
def noise_floor(values: Floats, signals: int, modes: int) -> float:
    total = 0.0
    for mode in range(signals, modes):
        total += values[mode]
    return total / (modes - signals)


@inlined
def is_unequal(equaliser: Equaliser, eigen: Eigen, signals: int, effective: float) -> bool:
    """Whether one sensor makes up a mode by itself, or the noise beside the modes is unequal."""
    table, n = equaliser.sensors, len(eigen.values)
    for mode in range(n):
        table[WEIGHTS, mode] = 1.0 / eigen.values[mode]
    _mix(table, eigen, n, OWN_NOISE)
    _find_leverage(table, eigen, signals)
    lowest, highest, leverage = math.inf, 0.0, 0.0
    for sensor in range(n):
        table[OWN_NOISE, sensor] = 1.0 / table[OWN_NOISE, sensor]
        noise = table[OWN_NOISE, sensor] * (1.0 - table[LEVERAGE, sensor])
        lowest, highest = min(lowest, noise), max(highest, noise)
        leverage = max(leverage, table[LEVERAGE, sensor])
    is_spread = highest > lowest * UNEQUAL * math.exp(6.0 / math.sqrt(effective))
    return bool(is_spread or leverage > 0.35 + 0.65 * signals / n)


@inlined
def equalise(
    equaliser: Equaliser, test: RankTest, eigen: Eigen, signals: int, effective: float, bracket: int
) -> int:
    """After `is_unequal`: scale the sensors alike, if that leaves no more signals to explain.

    Returns how many signals `eigen` has then.
    """
    table, trial, n = equaliser.sensors, equaliser.trial, len(eigen.values)
    _find_dead(table, eigen)
    _decompose_equalised(equaliser, eigen)
    strong = count_signals(test, trial.values, bracket, 2.0)
    _find_leverage(table, trial, strong)
    for sensor in range(n):
        table[OWN_NOISE, sensor] *= max(1.0 - table[LEVERAGE, sensor], 0.05)
    _keep_beyond_chance(table, n, effective - n + 1)
    scale = _decompose_equalised(equaliser, eigen)
    found = count_signals(test, trial.values, bracket, 1.0)
    if found > signals or (n - strong) ** 2 < n + strong:
        return signals
    typical = _median(table, OWN_NOISE, n)
    for i in range(n):
        eigen.values[i] = trial.values[i] * scale * typical
        for at in range(0, trial.vectors.shape[2], lanes.lane_count(trial.vectors)):
            lanes.store(eigen.vectors, i, at, lanes.load(trial.vectors, i, at))
        table[GAIN, i] = math.sqrt(typical / table[OWN_NOISE, i])
        table[MODULUS, i] = table[IS_LIVE, i] * min(table[GAIN, i], MOST_TRUST)
    return found


@step
def _mix(table: AnyArray, eigen: Eigen, modes: int, into: int) -> None:
    """Each sensor's shares of the first modes, summed with WEIGHTS."""
    for at in range(0, table.shape[1], lanes.lane_count(table)):
        summed = lanes.zeros(table)
        for mode in range(modes):
            vector = lanes.load(eigen.vectors, mode, at)
            summed += lanes.real_dot(vector, vector) * table[WEIGHTS, mode]
        lanes.store(table, into, at, summed)


@step
def _find_leverage(table: AnyArray, eigen: Eigen, signals: int) -> None:
    floor = noise_floor(eigen.values, signals, len(eigen.values))
    for mode in range(signals):
        table[WEIGHTS, mode] = 1.0 - floor / eigen.values[mode]
    _mix(table, eigen, signals, LEVERAGE)


@inlined
def _find_dead(table: AnyArray, eigen: Eigen) -> None:
    n = len(eigen.values)
    for mode in range(n):
        table[WEIGHTS, mode] = eigen.values[mode]
    _mix(table, eigen, n, POWER)
    power, noise = DEAD * _median(table, POWER, n), DEAD * _median(table, OWN_NOISE, n)
    for sensor in range(n):
        is_dead = table[POWER, sensor] < power and table[OWN_NOISE, sensor] < noise
        table[IS_LIVE, sensor] = 0.0 if is_dead else 1.0


@step
def _decompose_equalised(equaliser: Equaliser, eigen: Eigen) -> float:
    """With unit noise at each sensor, dead ones too. Returns the scale of its eigenvalues."""
    table, matrix, n = equaliser.sensors, equaliser.trial.matrix, len(eigen.values)
    scale = 0.0
    for i in range(n):
        table[WEIGHTS, i] = table[IS_LIVE, i] / math.sqrt(table[OWN_NOISE, i])
        scale += (table[POWER, i] * table[WEIGHTS, i] ** 2 + 1.0 - table[IS_LIVE, i]) / n
    for i in range(n):
        for at in range(0, matrix.shape[2], lanes.lane_count(matrix)):
            row = lanes.zeros(matrix)
            for mode in range(n):
                own = lanes.entry(eigen.vectors, mode, i)
                row += lanes.conj(lanes.load(eigen.vectors, mode, at)) * eigen.values[mode] * own
            weights = lanes.load(table, WEIGHTS, at) * (table[WEIGHTS, i] / scale)
            lanes.store(matrix, i, at, row * weights)
        matrix[i, 0, i] += (1.0 - table[IS_LIVE, i]) / scale
    decompose(equaliser.trial)
    return scale


@inlined
def _keep_beyond_chance(table: AnyArray, n: int, effective: float) -> None:
    """Heeding differences that sampling explains would only weigh sensors wrongly."""
    typical = _median(table, OWN_NOISE, n)
    for sensor in range(n):
        apart = math.log(table[OWN_NOISE, sensor] / typical)
        kept = max(1.0 - CHANCE_DEVIATIONS**2 / max(effective * apart * apart, 1e-9), 0.0)
        table[OWN_NOISE, sensor] = typical * math.exp(apart * kept)


@step
def _median(table: AnyArray, row: int, n: int) -> float:
    for i in range(n):
        slot = i
        while slot > 0 and table[SORTED, slot - 1] > table[row, i]:
            table[SORTED, slot] = table[SORTED, slot - 1]
            slot -= 1
        table[SORTED, slot] = table[row, i]
    return float(0.5 * (table[SORTED, (n - 1) // 2] + table[SORTED, n // 2]))
