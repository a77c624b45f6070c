"""The least-squares fit of `gauss_newton.py` in one angle, for a snapshot in each lane at once.

A short array leaves most of a vector empty, and each step waits for the one before. Here every
table's row is one quantity of several snapshots, in single precision, and no lane affects another.
"""

from typing import Any, NamedTuple

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import register_table
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.fitting.curve import Curve
from streamdoa.estimation.fitting.domain import Domain
from streamdoa.estimation.fitting.gauss_newton import MAX_STEP
from streamdoa.estimation.snapshot.folding import Fold
from streamdoa.estimation.snapshot.screen_steering import screen_steering

# Single precision resolves pivots down to these: of the responses, and of the normal matrix.
LEAST_PIVOT, LEAST_INFORMATION = 2e-3, 1e-10
DAMPING = 1.002
# Rounding must not bring a source at the edge inside, where the exact fit would not hold it.
OVERHANG = 1e-5


class ScreenFit(NamedTuple):
    curve: Curve
    waves: Any  # From `screen_steering`.
    sensors: int  # Those that the `Fold` keeps.
    data: AnyArray  # At unit energy: `sensors` rows for each part.
    residual: AnyArray
    places: AnyArray  # A row for each source.
    reach: AnyArray  # Each source's longest step.
    vectors: AnyArray  # `sensors` rows each: k responses, the data's parts, and k derivatives.
    products: AnyArray  # Of those vectors, as a `triangle`.
    normal: AnyArray

    parts = 1  # type: ignore[misc]


class FoldedFit(ScreenFit):
    """The data's parts are u and v of `folding.py`, and `products` is real."""

    parts = 2


def new_screen_fit(domain: Domain, fold: Fold, most: int) -> ScreenFit:
    kind, sensors = FoldedFit if fold.is_folded else ScreenFit, len(fold.sensors)
    size = 2 * most + 2
    return kind(  # type: ignore[call-arg]
        curve=domain.space,
        waves=screen_steering(domain, fold),
        sensors=sensors,
        data=register_table(kind.parts * sensors, is_complex=True),
        residual=register_table(kind.parts * sensors, is_complex=True),
        places=register_table(most),
        reach=register_table(most),
        vectors=register_table(size * sensors, is_complex=True),
        products=register_table(size * (size + 1) // 2, is_complex=kind is ScreenFit),
        normal=register_table((most + 1) * (most + 2) // 2, is_complex=kind is ScreenFit),
    )


@inlined
def triangle(i: int, j: int) -> int:
    """The row of entry (i, j) of a Hermitian matrix, for j ≤ i."""
    return ((i * (i + 1)) >> 1) + j


@step
def descend(fits: ScreenFit, k: int, steps: int) -> Any:
    """Take so many Gauss–Newton steps with the first k places. Returns the RSS."""
    for row in range(fits.parts * fits.sensors):
        lanes.store(fits.vectors, k * fits.sensors + row, 0, lanes.load(fits.data, row, 0))
    for turn in range(steps + 1):
        size = fits.parts + (2 * k if turn < steps else k)
        for j in range(k):
            rows = j * fits.sensors, (k + fits.parts + j) * fits.sensors
            fits.waves.steer_in_lanes(fits.places, j, fits.vectors, rows)
        _multiply(fits, size)
        if turn < steps:
            _limit_steps(fits, k)
        _solve(fits.products, k, fits.parts, size, LEAST_PIVOT)
        if turn < steps:
            _move(fits, k)
    return _subtract_sources(fits, k)


@inlined
def _multiply(fits: ScreenFit, size: int) -> None:
    """Two rows of `products` at a time, which share their loads. An odd size has a spare row."""
    n, vectors, products = fits.sensors, fits.vectors, fits.products
    for i in range(0, size, 2):
        for j in range(i, -1, -2):
            a = b = c = d = lanes.zeros(vectors)
            for sensor in range(n):
                upper = lanes.conj(lanes.load(vectors, i * n + sensor, 0))
                lower = lanes.conj(lanes.load(vectors, (i + 1) * n + sensor, 0))
                left = lanes.load(vectors, j * n + sensor, 0)
                right = lanes.load(vectors, (j + 1) * n + sensor, 0)
                a, b = a + upper * left, b + upper * right
                c, d = c + lower * left, d + lower * right
            # On the diagonal b lies outside the triangle, where a later c overwrites it.
            lanes.store(products, triangle(i, j), 0, lanes.narrowed(products, a))
            lanes.store(products, triangle(i, j + 1), 0, lanes.narrowed(products, b))
            lanes.store(products, triangle(i + 1, j), 0, lanes.narrowed(products, c))
            lanes.store(products, triangle(i + 1, j + 1), 0, lanes.narrowed(products, d))


@inlined
def _limit_steps(fits: ScreenFit, k: int) -> None:
    for j in range(k):
        own = k + fits.parts + j
        rate = lanes.real(lanes.load(fits.products, triangle(own, own), 0))
        lanes.store(fits.reach, j, 0, MAX_STEP / lanes.sqrt(rate + 1e-6))


@step
def _solve(matrix: AnyArray, k: int, wanted: int, size: int, least_pivot: float) -> None:
    """Project the first k vectors out of the others. The next `wanted` get their weights,
    conjugated, in their rows.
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
    for row in range(k, k + wanted):
        for p in range(k - 2, -1, -1):
            weight = lanes.load(matrix, triangle(row, p), 0)
            for i in range(p + 1, k):
                later = lanes.load(matrix, triangle(row, i), 0)
                weight -= later * lanes.load(matrix, triangle(i, p), 0)
            lanes.store(matrix, triangle(row, p), 0, weight)


@inlined
def _normal_equations(fits: ScreenFit, k: int) -> None:
    """With the gradient as their last row."""
    products, normal, first = fits.products, fits.normal, k + fits.parts
    for p in range(k):
        for q in range(p + 1):
            entry = lanes.zeros(fits.places)
            for part in range(k, first):
                own = lanes.load(products, triangle(part, p), 0)
                overlap = own * lanes.load(products, triangle(first + p, first + q), 0)
                entry += lanes.real_dot(overlap, lanes.load(products, triangle(part, q), 0))
            entry *= DAMPING if p == q else 1.0
            lanes.store(normal, triangle(p, q), 0, lanes.zeros(normal) + entry)
        gradient = lanes.zeros(fits.places)
        for part in range(k, first):
            own = lanes.load(products, triangle(part, p), 0)
            gradient += lanes.real(own * lanes.load(products, triangle(first + p, part), 0))
        lanes.store(normal, triangle(k, p), 0, lanes.zeros(normal) + gradient)


@inlined
def _move(fits: ScreenFit, k: int) -> None:
    normal, zero = fits.normal, lanes.zeros(fits.places)
    _normal_equations(fits, k)
    _solve(normal, k, 1, k + 1, LEAST_INFORMATION)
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
    for part in range(fits.parts):
        for sensor in range(fits.sensors):
            rest = lanes.load(fits.data, part * fits.sensors + sensor, 0)
            for j in range(k):
                amplitude = lanes.conj(lanes.load(fits.products, triangle(k + part, j), 0))
                rest -= lanes.load(fits.vectors, j * fits.sensors + sensor, 0) * amplitude
            lanes.store(fits.residual, part * fits.sensors + sensor, 0, rest)
            energy += lanes.real_dot(rest, rest)
    return energy
