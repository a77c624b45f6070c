"""Steering vectors at any coordinate of a manifold."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdoa.estimation.angles import wrap_degrees
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.kernels import lanes
from streamdoa.estimation.kernels.jit import inlined
from streamdoa.estimation.kernels.tables import table_of
from streamdoa.estimation.manifold import Manifold

# Rows of `Curve.sensors`. MODULUS is 1/√n, and 0 in the padding.
X, Y, MODULUS = range(3)

# Taylor coefficients in x², highest first; within ±π/2 they are good to 1e-9.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(6, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(7, -1, -1))
_wrap_degrees = inlined(wrap_degrees)


class Curve(NamedTuple):
    """A `Manifold` for kernels. A line array is turned to lie along y."""

    sensors: AnyArray
    is_line: bool
    facing_deg: float
    low: float
    high: float
    closed: bool


def curve_of(manifold: Manifold) -> Curve:
    n = len(manifold.positions)
    is_line = manifold.facing_deg is not None
    x, y = (np.zeros(n), manifold.along_line) if is_line else manifold.positions.T
    sensors = table_of(np.stack([x, y, np.full(n, n**-0.5)]), np.float64)
    facing = float(manifold.facing_deg or 0.0)
    return Curve(sensors, is_line, facing, manifold.low, manifold.high, manifold.closed)


@inlined
def steer(curve: Curve, coordinate: float, vectors: AnyArray, slopes: AnyArray, row: int) -> None:
    """Write the response a, and each sensor's phase slope s: a's derivative is j·s·a."""
    if curve.is_line:
        cos, sin, cos_rate, sin_rate = 0.0, coordinate, 0.0, 1.0
    else:
        cos, sin = math.cos(coordinate), math.sin(coordinate)
        cos_rate, sin_rate = -sin, cos
    for at in range(0, curve.sensors.shape[1], lanes.lane_count(curve.sensors)):
        x, y = lanes.load(curve.sensors, X, at), lanes.load(curve.sensors, Y, at)
        modulus = lanes.load(curve.sensors, MODULUS, at)
        lanes.store(vectors, row, at, _phasor(x * cos + y * sin) * modulus)
        lanes.store(slopes, row, at, (x * cos_rate + y * sin_rate) * (2 * math.pi))


@inlined
def _phasor(turns: Any) -> Any:
    """exp(2πj·turns), as the square of the phasor of half the angle."""
    half = (turns - lanes.nearest_integer(turns)) * math.pi
    root = lanes.make_complex(_series(_COSINE, half * half), _series(_SINE, half * half) * half)
    return root * root


@inlined
def _series(coefficients: tuple[float, ...], x: Any) -> Any:
    value = x * coefficients[0] + coefficients[1]
    for index in range(2, len(coefficients)):
        value = value * x + coefficients[index]
    return value


@inlined
def confined(curve: Curve, coordinate: float) -> float:
    if curve.closed:
        period = curve.high - curve.low
        return coordinate - period * math.floor((coordinate - curve.low) / period)
    return min(max(coordinate, curve.low), curve.high)


@inlined
def offset(curve: Curve, start: float, end: float) -> float:
    """The shortest way from `start` to `end`."""
    period = curve.high - curve.low
    laps = math.floor((end - start) / period + 0.5) if curve.closed else 0
    return end - start - period * laps


@inlined
def bearing_deg(curve: Curve, coordinate: float) -> float:
    angle = math.asin(coordinate) if curve.is_line else coordinate
    return _wrap_degrees(math.degrees(angle) + curve.facing_deg)


@inlined
def spread_deg(curve: Curve, coordinate: float, spread: float) -> float:
    """A deviation of the coordinate in degrees; finite at endfire, where the slope is not."""
    if not curve.is_line:
        return min(math.degrees(spread), 180.0)
    upper, lower = min(coordinate + spread, 1.0), max(coordinate - spread, -1.0)
    slope = (math.asin(upper) - math.asin(lower)) / max(upper - lower, 1e-300)
    return min(math.degrees(slope * spread), 180.0)
