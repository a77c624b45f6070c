"""Angles, for scalars, arrays and kernels alike."""

from typing import TypeVar

from streamdoa.estimation.checks import Floats

Angle = TypeVar("Angle", float, Floats)


def wrap_degrees(angle: Angle) -> Angle:
    """Into (-180°, 180°]. Angles that are already there keep every bit."""
    return angle + 360.0 * ((180.0 - angle) // 360.0)
