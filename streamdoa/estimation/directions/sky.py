"""A range of azimuths and elevations, and how an array faces it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.array.angles import angles_deg, unit_vectors, wrap_degrees
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.response import Response
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.directions.sector import checked_sector

# Sensors this near a plane, or a line, in RMS wavelengths, cannot tell its sides apart.
PLANAR_THICKNESS, LINE_THICKNESS = 0.02, 0.005
# A planar array that leans less than this is flat.
FLAT_DEG = 2.0
EDGE_DEG = 1e-6


@dataclass(frozen=True)
class Box:
    """Each range rises. The sector's high end passes 180° if it crosses the seam."""

    sector_deg: tuple[float, float]
    elevation_deg: tuple[float, float]

    @property
    def middle_deg(self) -> float:
        return sum(self.sector_deg) / 2

    @property
    def half_width_deg(self) -> float:
        return (self.sector_deg[1] - self.sector_deg[0]) / 2

    @property
    def is_closed(self) -> bool:
        return self.half_width_deg >= 180 - EDGE_DEG

    def solid_angle(self) -> float:
        low, high = np.sin(np.radians(self.elevation_deg))
        return float(math.radians(2 * self.half_width_deg) * (high - low))

    def contains(self, directions: Floats, edge: float = EDGE_DEG) -> AnyArray:
        azimuth, elevation = angles_deg(directions)
        low, high = self.elevation_deg
        in_sector = np.abs(wrap_degrees(azimuth - self.middle_deg)) <= self.half_width_deg + edge
        return in_sector & (low - edge <= elevation) & (elevation <= high + edge)

    def mesh(self, columns: int, rows: int) -> Floats:
        """Unit vectors, shape (rows, columns, 3), edges included."""
        elevations = np.linspace(*self.elevation_deg, rows)[:, None]
        return unit_vectors(np.linspace(*self.sector_deg, columns), elevations)


@dataclass(frozen=True, eq=False)
class Sky:
    """A `Box` as an array sees it.

    The rows of `frame` are a planar array's long axis, short axis and front; or else x, y and z.
    """

    response: Response
    frame: Floats
    is_planar: bool
    box: Box

    @classmethod
    def of(
        cls, array: SensorArray, sector_deg: ArrayLike | None, elevation_deg: ArrayLike | None
    ) -> "Sky":
        frame, spreads = principal_axes(array)
        if spreads[1] < LINE_THICKNESS:
            raise ValueError(
                "elevation_deg needs a planar or a volume array: sensors on a line see only the "
                "angle to that line, which a whole cone of directions shares"
            )
        box = Box(checked_sector(array, sector_deg), _known_elevations(array, elevation_deg))
        if spreads[2] >= PLANAR_THICKNESS:
            return cls(array.response, np.eye(3), False, box)
        frame[2] *= _front(frame[2], box)
        return cls(array.response, frame, True, box)

    @cached_property
    def metric(self) -> Floats:
        """`Response.metric`, of shape (3, 3). Where a pattern makes it vary, this is its mean."""
        inner = self.box.mesh(25, 13)[1:-1]  # A table of azimuths has no derivative at a pole.
        return np.asarray(self.response.metric(inner).reshape(-1, 3, 3).mean(axis=0))

    @cached_property
    def metric_root(self) -> Floats:
        """Directions times this matrix lie as far apart as they do on the array manifold."""
        squares, axes = np.linalg.eigh(self.metric)
        return np.asarray(axes * np.sqrt(np.maximum(squares, 0)))

    def mirrored(self, directions: Floats) -> Floats:
        return np.asarray(directions - 2 * (directions @ self.frame[2])[..., None] * self.frame[2])

    def is_searched(self, directions: Floats) -> AnyArray:
        """Of two mirror images in the box that sound alike, only the one in front."""
        inside = self.box.contains(directions)
        if not self.is_planar:
            return inside
        images = self.mirrored(directions)
        is_distinct = self.response.pattern_separates(directions, images)
        is_distinct |= ~self.box.contains(images)
        return np.asarray(inside & (is_distinct | (directions @ self.frame[2] > -1e-9)))


def principal_axes(array: SensorArray) -> tuple[Floats, Floats]:
    """The working sensors' axes as rows, longest first; and their RMS sizes, in wavelengths."""
    positions = array.response.positions
    squares, axes = np.linalg.eigh(positions.T @ positions / len(positions))
    return axes.T[::-1].copy(), np.sqrt(np.maximum(squares[::-1], 0))


def has_height(array: SensorArray) -> bool:
    """Whether a search in azimuth alone would waste the array's heights, or be misled by them."""
    (frame, spreads), heights = principal_axes(array), array.response.positions[:, 2]
    is_flat = spreads[2] < PLANAR_THICKNESS and abs(frame[2, 2]) > math.cos(math.radians(FLAT_DEG))
    low, high = array.known_elevation_deg or (-90, 90)
    needs_it = (heights.std() >= PLANAR_THICKNESS and not is_flat) or not low <= 0 <= high
    return bool(needs_it and low < high and spreads[1] >= LINE_THICKNESS)


def _known_elevations(array: SensorArray, elevation_deg: ArrayLike | None) -> tuple[float, float]:
    (low, high), known = _checked_elevations(elevation_deg), array.known_elevation_deg or (-90, 90)
    if max(low, known[0]) >= min(high, known[1]):
        raise ValueError(
            "the response is known only at elevations from {:g}° to {:g}°, which leaves nothing of "
            "elevation_deg to search".format(*known)
        )
    return max(low, known[0]), min(high, known[1])


def _checked_elevations(elevation_deg: ArrayLike | None) -> tuple[float, float]:
    if elevation_deg is None:
        return -90.0, 90.0
    ends = checks.finite_reals("elevation_deg", elevation_deg)
    if ends.shape != (2,) or not -90 <= ends[0] < ends[1] <= 90:
        raise ValueError(
            f"elevation_deg must be (low, high), rising within -90 to 90, not {elevation_deg!r}"
        )
    return float(ends[0]), float(ends[1])


def _front(normal: Floats, box: Box) -> float:
    """The side that holds most of the box. If neither does: up, or else towards +x, or +y."""
    lean = float(box.mesh(73, 37)[:, : 73 - box.is_closed].mean(axis=(0, 1)) @ normal)
    return math.copysign(1, next(x for x in (lean, *normal[[2, 0, 1]]) if abs(x) > 1e-6))
