"""A range of azimuths. Across it, the array's response traces a curve: the array manifold."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.array.angles import turn_about_z, unit_vectors, wrap_degrees
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.response import BEAMWIDTH, Response
from streamdoa.estimation.checks import Complexes, Floats

ANGLE_TOLERANCE_DEG = 1e-6


class Extent(NamedTuple):
    """The size of an array manifold, which decides how often noise resembles a point of it.

    Attributes:
        pieces: its Euler characteristic: 1 for an arc or a disc, 0 for a loop, 2 for a sphere.
        length: of a curve, or half the rim of a surface.
    """

    pieces: int
    length: float
    area: float = 0.0


@dataclass(frozen=True, eq=False)
class Sector:
    """A sector, in the coordinate that suits the array.

    On one side of an ideal line the coordinate is the sine of the angle from broadside, in which
    the beam has one width everywhere, endfire included. Otherwise it is the angle in radians.

    Attributes:
        sector_deg: (low, high) with low < high; high passes 180 if the sector crosses the seam.
        facing_deg: the broadside, if the coordinate is a sine.
        low, high: the sector in the coordinate.
        closed: whether both ends are the same response, so that the coordinate wraps.
    """

    response: Response
    sector_deg: tuple[float, float]
    facing_deg: float | None
    low: float
    high: float
    closed: bool

    @classmethod
    def of(cls, array: SensorArray, sector_deg: ArrayLike | None = None) -> "Sector":
        require_the_horizon(array)
        response, (low, high) = array.response, checked_sector(array, sector_deg)
        facing = _side_holding(array.facing_deg, low, high) if array.pattern is None else None
        if facing is None:
            whole = high - low >= 360 - ANGLE_TOLERANCE_DEG
            return cls(response, (low, high), None, math.radians(low), math.radians(high), whole)
        ends = response.dictionary(unit_vectors([low, high], 0))
        closed = high - low > 179 and abs(np.vdot(ends[:, 0], ends[:, 1])) > 1 - 1e-9
        first, last = (math.sin(math.radians(end - facing)) for end in (low, high))
        return cls(response, (low, high), facing, first, last, bool(closed))

    @property
    def frame(self) -> Floats:
        """Its rows are a line's broadside, the line itself, and z. For other arrays: x, y and z."""
        return turn_about_z(self.facing_deg or 0.0)

    def degrees(self, coordinate: Floats) -> Floats:
        """Angles that rise through the sector, so they can pass 180°."""
        if self.facing_deg is None:
            return np.degrees(coordinate)
        return np.degrees(np.arcsin(np.clip(coordinate, -1, 1))) + self.facing_deg

    def coordinate(self, doa_deg: Floats) -> Floats:
        angle = self.unwrapped(doa_deg)
        if self.facing_deg is None:
            return np.radians(angle)
        return np.sin(np.radians(angle - self.facing_deg))

    def unwrapped(self, doa_deg: Floats) -> Floats:
        """The same directions, counted upwards from the sector's low end."""
        turns = np.floor((doa_deg - self.sector_deg[0] + ANGLE_TOLERANCE_DEG) / 360)
        angles: Floats = doa_deg - 360 * turns
        return angles

    def contains(self, doa_deg: Floats) -> checks.AnyArray:
        return self.unwrapped(doa_deg) <= self.sector_deg[1] + ANGLE_TOLERANCE_DEG

    def dictionary(self, coordinate: Floats) -> Complexes:
        return self.response.dictionary(unit_vectors(self.degrees(coordinate), 0))

    def even_grid(self, points: int) -> Floats:
        return np.linspace(self.low, self.high, points, endpoint=not self.closed)

    def speed(self, coordinate: Floats) -> Floats:
        """The length of manifold for a unit of the coordinate."""
        angles = self.degrees(coordinate)
        tangents = unit_vectors(
            90 + (angles if self.facing_deg is None else 0 * angles + self.facing_deg), 0
        )
        return self.response.lengths(unit_vectors(angles, 0), tangents)

    def extent(self) -> Extent:
        length = float(self.speed(self.even_grid(720)).mean()) * (self.high - self.low)
        return Extent(0 if self.closed else 1, length)

    def points_for(self, per_beamwidth: float) -> int:
        """The size of an even grid that is this dense where the beam is narrowest."""
        fastest = float(self.speed(self.even_grid(720)).max())
        return math.ceil(per_beamwidth * fastest * (self.high - self.low) / BEAMWIDTH)


def checked_sector(array: SensorArray, sector_deg: ArrayLike | None) -> tuple[float, float]:
    """What is wanted, as far as the array's response is known."""
    if sector_deg is not None:
        wanted = [_given_sector(array.facing_deg, sector_deg)]
    elif (facing := array.facing_deg) is None or _tells_front_from_back(array, facing):
        wanted = [(-180.0, 180.0)]
    else:
        wanted = [(facing - 90, facing + 90), (facing + 90, facing + 270)]
    first, last = (end + array.offset_deg for end in array.known_sector_deg or (-180, 180))
    if last - first >= 360 - ANGLE_TOLERANCE_DEG:
        return wanted[0]
    low, high = max(
        (part for each in wanted for part in _overlaps(each, first, last)),
        key=lambda part: round(part[1] - part[0], 6),
    )
    if high - low < ANGLE_TOLERANCE_DEG:
        raise ValueError(
            f"the response is known only from {first:g}° to {last:g}°, outside sector_deg"
        )
    shift = 360 * ((low + 180) // 360)
    return low - shift, high - shift


@lru_cache(maxsize=16)
def mirror_line_deg(array: SensorArray) -> float | None:
    """The azimuth of the line, if the array cannot tell its two sides apart."""
    facing = array.facing_deg
    return None if facing is None or _tells_front_from_back(array, facing) else facing + 90


def require_the_horizon(array: SensorArray) -> None:
    low, high = array.known_elevation_deg or (0, 0)
    if not low <= 0 <= high:
        raise ValueError(
            f"the response is known only at elevations from {low:g}° to {high:g}°, and a search "
            "in azimuth alone needs it at 0°"
        )


def _tells_front_from_back(array: SensorArray, facing: float) -> bool:
    """Whether a line's measured pattern does so nearly everywhere. Two sensors are too few."""
    if array.known_sector_deg is None or len(array.live_channels) < 3:
        return False
    turns = np.linspace(-60, 60, 25)
    mirrors = unit_vectors(facing + turns, 0), unit_vectors(facing + 180 - turns, 0)
    return bool(array.response.pattern_separates(*mirrors).mean() > 0.8)


def _overlaps(wanted: tuple[float, float], first: float, last: float) -> list[tuple[float, float]]:
    low, high = wanted
    if high - low >= 360 - ANGLE_TOLERANCE_DEG:
        return [(first, last)]
    turns = 360 * ((low - first) // 360)
    return [(max(low, first + each), min(high, last + each)) for each in (turns, turns + 360)]


def _given_sector(facing: float | None, sector_deg: ArrayLike) -> tuple[float, float]:
    ends = checks.finite_reals("sector_deg", sector_deg)
    if ends.shape != (2,):
        raise ValueError(f"sector_deg must be two angles, (low, high), not {sector_deg!r}")
    low, high = float(ends[0]), float(ends[1])
    # (170, -170) crosses the seam; for a line array such a pair is more likely a slip.
    if high < low and (facing is None or _side_holding(facing, low, high + 360) is not None):
        high += 360
    if not 0 < high - low <= 360 or max(abs(ends)) > 360:
        raise ValueError(
            "sector_deg must run counter-clockwise from low to high, over at most 360°, "
            f"not from {ends[0]:g} to {ends[1]:g}"
        )
    return low, high


def _side_holding(facing_deg: float | None, low: float, high: float) -> float | None:
    """The broadside, front or back, of the half plane that holds the whole sector."""
    if facing_deg is None:
        return None
    middle = (low + high) / 2
    for side in (facing_deg, facing_deg + 180):
        offset = float(wrap_degrees(side - middle))
        if abs(offset) + (high - low) / 2 <= 90 + ANGLE_TOLERANCE_DEG:
            return round(middle + offset, 9)
    return None
