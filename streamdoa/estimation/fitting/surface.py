"""Directions in two angles, for kernels.

A place is the stereographic image (u + jv) / (1 + w) of a unit vector (u, v, w) in the array's own
frame, which needs no trigonometry and has neither a seam nor a pole in view. The first axis runs
around w, and the last away from it.

A planar array has w along its normal. It sees only u and v, so it steps in those, where its beam
has one shape from the normal to the horizon.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.pinned import method
from streamdoa.estimation.batches import DOA_STD, REFINED_FIELDS
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.directions.sky import Sky
from streamdoa.estimation.directions.sky_grid import NEIGHBOURS
from streamdoa.estimation.fitting.vectors import (
    Vector,
    dot,
    in_the_world,
    minus,
    times,
    wrap_in_kernel,
)
from streamdoa.estimation.method import Output

SURFACE_FIELDS = (*REFINED_FIELDS, "elevation_deg", "elevation_std_deg")
ELEVATION, ELEVATION_STD = range(len(REFINED_FIELDS), len(SURFACE_FIELDS))
# A step too small to matter, which shows whether the edge of the search is in the way.
PROBE = 1e-6
# Keeps a nearly planar array's derivative finite at its horizon.
LEAST_HEIGHT = 0.05


class Surface(NamedTuple):
    """It has the methods of `Curve`, which describes them."""

    grid: Complexes
    speeds: Floats  # Unused: `metric` serves.
    beside: Integers
    square_gaps: Floats  # To each of those.
    frame: Floats  # Its rows are the axes u, v and w in the world.
    metric: Floats  # A small difference d of directions is √(dᵀ·metric·d) long on the manifold.
    is_planar: bool
    lowest: float  # Sines of the elevation.
    highest: float
    middle_deg: float  # Of the sector.
    half_width_deg: float

    axes = 2  # type: ignore[misc]
    neighbours = NEIGHBOURS  # type: ignore[misc]

    @method
    def vectors(self, place: Any) -> tuple[Vector, ...]:
        around, away = _tangents(self, _vector(place))
        return _vector(place), around, away

    @method
    def moved(self, place: Any, first: float, last: float) -> Any:
        return _place(_confined(self, _stepped(self, _vector(place), first, last)))

    @method
    def is_held(self, place: Any, axis: int, push: float) -> bool:
        start, size = _vector(place), math.copysign(PROBE, push)
        end = _confined(self, _stepped(self, start, size * (1 - axis), size * axis))
        u, v, w = _tangents(self, start)[axis]
        progress = dot(minus(end, start), (u, v, 0.0 if self.is_planar else w))
        return progress / size < 0.2

    @method
    def gap(self, one: Any, other: Any, speed: float) -> float:
        difference = minus(_vector(one), _vector(other))
        return math.sqrt(max(dot(difference, times(self.metric, difference)), 0.0))

    @method
    def between(self, one: Any, other: Any, share: float) -> Any:
        start = _vector(one)
        u, v, w = minus(_vector(other), start)
        mixed = start[0] + share * u, start[1] + share * v, start[2] + share * w
        return _place(_confined(self, _on_the_sphere(self, mixed, start[2])))

    @method
    def neighbour(self, column: int, which: int) -> int:
        return int(self.beside[column, which])

    @method
    def peak_place(self, spectrum: AnyArray, column: int) -> Any:
        beside, share, _ = _gaussian_top(self, spectrum, column)
        return self.between(self.grid[column], self.grid[beside], share)

    @method
    def peak_height(self, spectrum: AnyArray, column: int) -> float:
        return _gaussian_top(self, spectrum, column)[2]

    @method
    def azimuth_deg(self, place: Any) -> float:
        x, y, _ = in_the_world(self.frame, _vector(place))
        return math.degrees(math.atan2(y, x)) if y != 0.0 or x > 0.0 else 180.0

    @method
    def describe(self, place: Any, covariance: Vector, output: Output, row: int, slot: int) -> None:
        """By steps of one deviation, which stay finite at the horizon and the zenith."""
        start, across = _vector(place), math.sqrt(covariance[0])
        shared = covariance[2] / max(across, 1e-300)
        own = math.sqrt(max(covariance[1] - shared * shared, 0.0))
        first, last = _swing(self, start, across, shared), _swing(self, start, 0.0, own)
        height = min(max(in_the_world(self.frame, start)[2], -1.0), 1.0)
        output.sources[ELEVATION, row, slot] = math.degrees(math.asin(height))
        output.sources[DOA_STD, row, slot] = min(math.hypot(first[0], last[0]), 180.0)
        output.sources[ELEVATION_STD, row, slot] = min(math.hypot(first[1], last[1]), 180.0)


def surface_of(sky: Sky, directions: Floats, neighbours: Integers) -> Surface:
    u, v, w = sky.frame @ directions.T
    places = (u + 1j * v + 1e-12 * (w < -0.5)) / np.maximum(1 + w, 5e-25)
    gaps = np.sum(((directions[neighbours] - directions[:, None]) @ sky.metric_root) ** 2, axis=2)
    metric, box = np.ascontiguousarray(sky.frame @ sky.metric @ sky.frame.T), sky.box
    tables = places, np.ones(len(places)), neighbours, gaps, sky.frame, metric
    sector = float(box.middle_deg), 180.0 if box.is_closed else float(box.half_width_deg)
    sines = np.sin(np.radians(box.elevation_deg)).tolist()
    return Surface._make((*tables, sky.is_planar, *sines, *sector))


@inlined
def _gaussian_top(surface: Surface, spectrum: AnyArray, column: int) -> tuple[int, float, float]:
    """A beam falls as exp(-length²), so its highest neighbour tells how far off the top is.

    Returns that neighbour, the share of the way to it, and the height.
    """
    height, best, rival = spectrum[0, column] + 0.0, 0, 0.0
    for which in range(surface.neighbours):
        beside = spectrum[0, surface.beside[column, which]]
        best, rival = (which, beside) if beside > rival else (best, rival)
    square = surface.square_gaps[column, best]
    # The first terms of the logarithm and of the exponential are plenty.
    share = 0.5 + (rival - height) / (rival + height) / square
    share = share if share > 0.0 else 0.0
    return surface.beside[column, best], share, height * (1.0 + share * share * square)


@step
def _swing(surface: Surface, start: Vector, first: float, last: float) -> tuple[float, float]:
    """The most that each angle changes with this step, forwards or backwards, in degrees."""
    (x, y, z), turned, raised = in_the_world(surface.frame, start), 0.0, 0.0
    level = math.sqrt(x * x + y * y)
    for sign in (-1.0, 1.0):
        u, v, w = in_the_world(surface.frame, _stepped(surface, start, sign * first, sign * last))
        other = math.sqrt(u * u + v * v)
        turned = max(turned, _arc(abs(x * v - y * u), x * u + y * v))
        raised = max(raised, _arc(abs(level * w - z * other), level * other + z * w))
    return math.degrees(turned), math.degrees(raised)


@inlined
def _arc(sine: float, cosine: float) -> float:
    return sine / cosine if sine < 0.05 * cosine else math.atan2(sine, cosine)


@step
def _tangents(surface: Surface, direction: Vector) -> tuple[Vector, Vector]:
    u, v, w = direction
    radius = math.sqrt(u * u + v * v)
    cos, sin = (u / radius, v / radius) if radius > 1e-9 else (1.0, 0.0)
    if surface.is_planar:
        height = max(w, LEAST_HEIGHT) if w > -1e-9 else min(w, -LEAST_HEIGHT)
        return (-sin, cos, 0.0), (cos, sin, -radius / height)
    return (-sin, cos, 0.0), (w * cos, w * sin, -radius)


@step
def _stepped(surface: Surface, start: Vector, first: float, last: float) -> Vector:
    around, away = _tangents(surface, start)
    u = start[0] + first * around[0] + last * away[0]
    v = start[1] + first * around[1] + last * away[1]
    return _on_the_sphere(surface, (u, v, start[2] + last * away[2]), start[2])


@inlined
def _on_the_sphere(surface: Surface, vector: Vector, side: float) -> Vector:
    """A planar array keeps u and v, and the side that it was on."""
    u, v, w = vector
    if surface.is_planar:
        w = math.sqrt(max(1.0 - u * u - v * v, 0.0)) * (1.0 if side > -1e-9 else -1.0)
    scale = 1.0 / math.sqrt(u * u + v * v + w * w + 1e-300)
    return u * scale, v * scale, w * scale


@step
def _confined(surface: Surface, direction: Vector) -> Vector:
    x, y, z = in_the_world(surface.frame, direction)
    height = min(max(z, surface.lowest), surface.highest)
    if height == z and surface.half_width_deg >= 180.0:
        return direction
    turn = wrap_in_kernel(math.degrees(math.atan2(y, x)) - surface.middle_deg)
    if height == z and abs(turn) <= surface.half_width_deg:
        return direction
    turn = min(max(turn, -surface.half_width_deg), surface.half_width_deg)
    azimuth, radius = math.radians(surface.middle_deg + turn), math.sqrt(1.0 - height * height)
    return times(surface.frame, (radius * math.cos(azimuth), radius * math.sin(azimuth), height))


@inlined
def _vector(place: complex) -> Vector:
    scale = 2.0 / (1.0 + place.real * place.real + place.imag * place.imag)
    return place.real * scale, place.imag * scale, scale - 1.0


@inlined
def _place(direction: Vector) -> complex:
    u, v, w = direction
    if w > 0.0:
        return complex(u / (1.0 + w), v / (1.0 + w))
    square = u * u + v * v  # Beyond the horizon, 1 + w would lose its digits.
    return complex(u * (1.0 - w) / square, v * (1.0 - w) / square) if square > 1e-24 else 2e12 + 0j
