"""The least-squares fit of `gauss_newton.py` in one angle, for a snapshot in each lane at once.

A short array leaves most of a vector empty, and each step waits for the one before. Here every
table's row is one quantity of 32 snapshots, in single precision, and no lane affects another.
"""

from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import complex_table, real_table
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.fitting.curve import Curve
from streamdoa.estimation.fitting.domain import Domain
from streamdoa.estimation.fitting.gauss_newton import MAX_STEP
from streamdoa.estimation.snapshot.screen_steering import screen_steering

WIDTH = lanes.LANES_BY_BITS[32]
# Single precision resolves pivots down to these: of the responses, and of the normal matrix.
LEAST_PIVOT, LEAST_INFORMATION = 2e-3, 1e-10
DAMPING = 1.002
# Rounding must not bring a source at the edge inside, where the exact fit would not hold it.
OVERHANG = 1e-5


class ScreenFit(NamedTuple):
    curve: Curve
    waves: Any  # From `screen_steering`.
    sensors: int
    data: AnyArray  # A row for each sensor, at unit energy.
    residual: AnyArray
    places: AnyArray  # A row for each source.
    reach: AnyArray  # Each source's longest step.
    vectors: AnyArray  # `sensors` rows each: k responses, the data, and k derivatives / √−1.
    products: AnyArray  # Of those vectors, as a `triangle`.
    normal: AnyArray


def new_screen_fit(domain: Domain, most: int) -> ScreenFit:
    def table(rows: int) -> AnyArray:
        return complex_table(rows, WIDTH, np.float32)

    sensors, waves = len(domain.columns), screen_steering(domain)
    size, places = 2 * most + 1, (real_table(most, WIDTH, np.float32) for _ in range(2))
    scratch = (
        table(size * sensors),
        table(size * (size + 1) // 2),
        table((most + 1) * (most + 2) // 2),
    )
    return ScreenFit._make(
        (domain.space, waves, sensors, table(sensors), table(sensors), *places, *scratch)
    )


@inlined
def triangle(i: int, j: int) -> int:
    """The row of entry (i, j) of a Hermitian matrix, for j ≤ i."""
    return ((i * (i + 1)) >> 1) + j


@step
def descend(fits: ScreenFit, k: int, steps: int) -> Any:
    """Take so many Gauss–Newton steps with the first k places. Returns the RSS."""
    for turn in range(steps + 1):
        size = 2 * k + 1 if turn < steps else k + 1
        _steer(fits, k)
        _multiply(fits, size)
        if turn < steps:
            _limit_steps(fits, k)
        _solve(fits.products, k, size, LEAST_PIVOT)
        if turn < steps:
            _move(fits, k)
    return _subtract_sources(fits, k)


@inlined
def _steer(fits: ScreenFit, k: int) -> None:
    n = fits.sensors
    for j in range(k):
        fits.waves.steer_in_lanes(fits.places, j, fits.vectors, (j * n, (k + 1 + j) * n))
    for sensor in range(n):
        lanes.store(fits.vectors, k * n + sensor, 0, lanes.load(fits.data, sensor, 0))


@inlined
def _multiply(fits: ScreenFit, size: int) -> None:
    n, vectors = fits.sensors, fits.vectors
    for i in range(size):
        for j in range(i + 1):
            summed = lanes.zeros(vectors)
            for sensor in range(n):
                left = lanes.conj(lanes.load(vectors, i * n + sensor, 0))
                summed += left * lanes.load(vectors, j * n + sensor, 0)
            lanes.store(fits.products, triangle(i, j), 0, summed)


@inlined
def _limit_steps(fits: ScreenFit, k: int) -> None:
    for j in range(k):
        rate = lanes.real(lanes.load(fits.products, triangle(k + 1 + j, k + 1 + j), 0))
        lanes.store(fits.reach, j, 0, MAX_STEP / lanes.sqrt(rate + 1e-6))


@step
def _solve(matrix: AnyArray, k: int, size: int, least_pivot: float) -> None:
    """Project the first k vectors out of the others, and put vector k's weights, conjugated, in
    its row.
    """
    for p in range(k):
        pivot = lanes.real(lanes.load(matrix, triangle(p, p), 0))
        inverse = 1.0 / lanes.where_above(pivot, least_pivot, pivot, least_pivot)
        for i in range(size - 1, p, -1):
            factor = lanes.load(matrix, triangle(i, p), 0) * inverse
            for j in range(p + 1, i + 1):
                part = factor * lanes.conj(lanes.load(matrix, triangle(j, p), 0))
                lanes.store(matrix, triangle(i, j), 0, lanes.load(matrix, triangle(i, j), 0) - part)
            lanes.store(matrix, triangle(i, p), 0, factor)
    for p in range(k - 2, -1, -1):
        weight = lanes.load(matrix, triangle(k, p), 0)
        for i in range(p + 1, k):
            weight -= lanes.load(matrix, triangle(k, i), 0) * lanes.load(matrix, triangle(i, p), 0)
        lanes.store(matrix, triangle(k, p), 0, weight)


@inlined
def _move(fits: ScreenFit, k: int) -> None:
    products, normal, zero = fits.products, fits.normal, lanes.zeros(fits.places)
    for p in range(k):
        own = lanes.load(products, triangle(k, p), 0)
        for q in range(p + 1):
            overlap = own * lanes.load(products, triangle(k + 1 + p, k + 1 + q), 0)
            entry = lanes.real_dot(overlap, lanes.load(products, triangle(k, q), 0))
            entry *= DAMPING if p == q else 1.0
            lanes.store(normal, triangle(p, q), 0, lanes.make_complex(entry, zero))
        gradient = lanes.imaginary(own * lanes.load(products, triangle(k + 1 + p, k), 0))
        lanes.store(normal, triangle(k, p), 0, lanes.make_complex(gradient, zero))
    _solve(normal, k, k + 1, LEAST_INFORMATION)
    for p in range(k):
        change = lanes.real(lanes.load(normal, triangle(k, p), 0))
        reach = lanes.load(fits.reach, p, 0)
        place = lanes.load(fits.places, p, 0) + _between(change, zero - reach, reach)
        if not fits.curve.closed:
            low, high = fits.curve.low - OVERHANG, fits.curve.high + OVERHANG
            place = _between(place, zero + low, zero + high)
        lanes.store(fits.places, p, 0, place)


@inlined
def _between(value: Any, low: Any, high: Any) -> Any:
    """NaN becomes `low`."""
    return lanes.where_above(value, high, high, lanes.where_above(value, low, value, low))


@inlined
def _subtract_sources(fits: ScreenFit, k: int) -> Any:
    energy = lanes.zeros(fits.places)
    for sensor in range(fits.sensors):
        rest = lanes.load(fits.data, sensor, 0)
        for j in range(k):
            amplitude = lanes.conj(lanes.load(fits.products, triangle(k, j), 0))
            rest -= lanes.load(fits.vectors, j * fits.sensors + sensor, 0) * amplitude
        lanes.store(fits.residual, sensor, 0, rest)
        energy += lanes.real_dot(rest, rest)
    return energy
