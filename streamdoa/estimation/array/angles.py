"""Angles, for scalars, arrays and kernels alike."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation.checks import Floats

Angle = TypeVar("Angle", float, Floats)


def wrap_degrees(angle: Angle) -> Angle:
    """Into (-180°, 180°]. Angles that are already there keep every bit."""
    return angle + 360.0 * ((180.0 - angle) // 360.0)


def unit_vectors(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Floats:
    """Towards each direction, with x, y and z on a new last axis."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def angles_deg(directions: Floats) -> tuple[Floats, Floats]:
    """The azimuth and the elevation of each vector."""
    x, y, z = np.moveaxis(directions, -1, 0)
    return wrap_degrees(np.degrees(np.arctan2(y, x))), np.degrees(np.arctan2(z, np.hypot(x, y)))


def turn_about_z(angle_deg: float) -> Floats:
    """Rows of x, y and z, times this matrix, are turned counter-clockwise."""
    cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
