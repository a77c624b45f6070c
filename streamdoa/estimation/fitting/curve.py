"""Directions in one angle, for kernels. A place is the `Sector`'s coordinate."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler.jit import inlined
from streamdoa.compiler.pinned import method
from streamdoa.estimation.batches import DOA_STD
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.directions.sector import Sector
from streamdoa.estimation.fitting.vectors import Vector, wrap_in_kernel
from streamdoa.estimation.method import Output


class Curve(NamedTuple):
    """The space that sources move in. Kernels know a place only through these methods."""

    frame: Floats  # `Sector.frame`, in which a line lies along y.
    grid: Floats  # The dictionary's places, ascending.
    speeds: Floats  # `Sector.speed` at each of them.
    is_line: bool
    facing_deg: float
    low: float
    high: float
    closed: bool

    axes = 1  # type: ignore[misc]
    neighbours = 2  # type: ignore[misc]

    @method
    def vectors(self, place: Any) -> tuple[Vector, ...]:
        """The direction, and its derivative along each axis, in `frame`."""
        if self.is_line:  # It hears nothing of the other coordinates.
            return (0.0, place, 0.0), (0.0, 1.0, 0.0)
        cos, sin = math.cos(place), math.sin(place)
        return (cos, sin, 0.0), (-sin, cos, 0.0)

    @method
    def moved(self, place: Any, first: float, last: float) -> Any:
        """By these steps along the first axis and the last, which here are one."""
        return _confined(self, place + first)

    @method
    def is_held(self, place: Any, axis: int, push: float) -> bool:
        """Whether the edge of the search stops a move that way."""
        return not self.closed and bool(place == (self.high if push > 0 else self.low))

    @method
    def gap(self, one: Any, other: Any, speed: float) -> float:
        """The length of manifold between two near places."""
        return abs(_offset(self, one, other)) * speed

    @method
    def between(self, one: Any, other: Any, share: float) -> Any:
        return _confined(self, one + share * _offset(self, one, other))

    @method
    def neighbour(self, column: int, which: int) -> int:
        """A column beside this one; at an edge, itself."""
        last = len(self.grid) - 1
        if which == 0:
            return column - 1 if column > 0 else last if self.closed else column
        return column + 1 if column < last else 0 if self.closed else column

    @method
    def peak_place(self, spectrum: AnyArray, column: int) -> Any:
        """The place of a peak of the spectrum, between the columns."""
        return _confined(self, self.grid[column] + _parabola_top(self, spectrum, column)[0])

    @method
    def peak_height(self, spectrum: AnyArray, column: int) -> float:
        return _parabola_top(self, spectrum, column)[1]

    @method
    def azimuth_deg(self, place: Any) -> float:
        angle = math.asin(place) if self.is_line else place
        return wrap_in_kernel(math.degrees(angle) + self.facing_deg)

    @method
    def describe(self, place: Any, covariance: Vector, output: Output, row: int, slot: int) -> None:
        """Write the angles' deviations, from the covariance of the first axis and the last."""
        spread = min(math.sqrt(covariance[0]), math.pi)
        if self.is_line:  # By a chord, which stays finite at endfire where the slope does not.
            upper, lower = min(place + spread, 1.0), max(place - spread, -1.0)
            spread *= (math.asin(upper) - math.asin(lower)) / max(upper - lower, 1e-300)
        output.sources[DOA_STD, row, slot] = min(math.degrees(spread), 180.0)


def curve_of(sector: Sector, grid: Floats) -> Curve:
    tables = sector.frame, np.array(grid), sector.speed(grid)
    ends = float(sector.facing_deg or 0.0), sector.low, sector.high
    return Curve._make((*tables, sector.facing_deg is not None, *ends, sector.closed))


@inlined
def _parabola_top(curve: Curve, spectrum: AnyArray, column: int) -> tuple[float, float]:
    """Through a peak and its neighbours: how far aside it is, and how high."""
    before, after = curve.neighbour(column, 0), curve.neighbour(column, 1)
    place, height = curve.grid[column], spectrum[0, column] + 0.0
    left = _offset(curve, curve.grid[before], place)
    right = _offset(curve, place, curve.grid[after])
    rise, fall = (height - spectrum[0, before]) / left, (height - spectrum[0, after]) / right
    if not rise + fall > 0.0:  # A plateau, or NaN at an end of the sector.
        return 0.0, height
    slope = (rise * right - fall * left) / (left + right)
    shift = 0.5 * slope * (left + right) / (rise + fall)
    return shift, height + 0.5 * slope * shift


@inlined
def _confined(curve: Curve, place: float) -> float:
    if curve.closed:
        period = curve.high - curve.low
        return place - period * math.floor((place - curve.low) / period)
    return min(max(place, curve.low), curve.high)


@inlined
def _offset(curve: Curve, start: float, end: float) -> float:
    """The shortest way from `start` to `end`."""
    period = curve.high - curve.low
    laps = math.floor((end - start) / period + 0.5) if curve.closed else 0
    return end - start - period * laps
