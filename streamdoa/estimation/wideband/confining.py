"""The kernel that brings places back to those that a search covers."""

import math

import numpy as np

from streamdoa.compiler.jit import inlined, kernel
from streamdoa.compiler.lanes import item
from streamdoa.estimation.checks import Floats
from streamdoa.estimation.wideband.direction_grid import DirectionGrid

# A direction is on the horizon of a flat array if it rises less than this above it.
HORIZON = 1e-3
_NO_LIMITS = 0.0, math.inf, -math.pi / 2, math.pi / 2, 1.0, math.inf


class Bounds:
    """A flat array may hear vectors up to the length `slowest` on its horizon."""

    def __init__(self, grid: DirectionGrid, slowest: float, nearest: float) -> None:
        self._axes = np.vstack([grid.seen.T @ grid.seen, grid.front])
        self._is_flat, box = len(grid.seen) < 3, grid.box
        reach = math.inf if box.is_closed else box.half_width_deg
        angles = np.radians([box.middle_deg, reach, *box.elevation_deg]).tolist()
        self._limits = (*angles, slowest, nearest)

    def confined(self, places: Floats) -> Floats:
        """Of places with any shape (…, 4)."""
        return self._within(places, self._limits)

    def completed(self, places: Floats) -> Floats:
        """With the unit vectors that the array hears as nearly as it would these."""
        return self._within(places, _NO_LIMITS)

    def _within(self, places: Floats, limits: tuple[float, ...]) -> Floats:
        result = np.array(places, float, order="C")
        _confine(result.reshape(-1, 4), self._axes, self._is_flat, *limits)
        return result


@kernel
def _confine(
    places: Floats,
    axes: Floats,
    is_flat: bool,
    middle: float,
    reach: float,
    low: float,
    high: float,
    slowest: float,
    nearest: float,
) -> None:
    """The rows of `axes` project on what the array sees, and the last is its front."""
    lowest, highest = math.sin(low), math.sin(high)
    for n in range(places.shape[0]):
        x, y, z = item(places, n, 0), item(places, n, 1), item(places, n, 2)
        side = _dot(axes, 3, x, y, z)
        x, y, z = _dot(axes, 0, x, y, z), _dot(axes, 1, x, y, z), _dot(axes, 2, x, y, z)
        size = math.sqrt(x * x + y * y + z * z)
        scale, rest = 1 / size, 0.0
        if is_flat and size < 1:
            scale, rest = 1.0, math.copysign(math.sqrt(1 - size * size), side + 1e-9)
        x = x * scale + rest * item(axes, 3, 0)
        y = y * scale + rest * item(axes, 3, 1)
        z = z * scale + rest * item(axes, 3, 2)
        if reach < math.inf or z < lowest or z > highest:
            cos, sin = math.cos(middle), math.sin(middle)
            turn = math.atan2(y * cos - x * sin, x * cos + y * sin)
            azimuth = middle + _clipped(turn, -reach, reach)
            elevation = _clipped(math.atan2(z, math.sqrt(x * x + y * y)), low, high)
            level = math.cos(elevation)
            x, y, z = level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)
        scale = _clipped(size, 1.0, slowest) if abs(_dot(axes, 3, x, y, z)) < HORIZON else 1.0
        places[n, 0], places[n, 1], places[n, 2] = x * scale, y * scale, z * scale
        places[n, 3] = _clipped(item(places, n, 3), 0.0, nearest)


@inlined
def _dot(rows: Floats, row: int, x: float, y: float, z: float) -> float:
    return float(item(rows, row, 0) * x + item(rows, row, 1) * y + item(rows, row, 2) * z)


@inlined
def _clipped(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
