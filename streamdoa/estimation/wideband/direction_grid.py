"""The directions that a wideband search covers, as vectors, and how it steps between them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation.array.angles import angles_deg, unit_vectors
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.response import BEAMWIDTH
from streamdoa.estimation.checks import Floats
from streamdoa.estimation.directions.sector import Sector, checked_sector
from streamdoa.estimation.directions.sky import LINE_THICKNESS, Box, Sky, has_height, principal_axes
from streamdoa.estimation.directions.sky_grid import ROW_PITCH, extent_of, lattice

# Along the manifold, at the top of the band. The beams of lower bins bridge a wider step.
SPACING, LEAST_ON_A_LINE = 1.1, 41


@dataclass(frozen=True, eq=False)
class DirectionGrid:
    """Unit vectors about evenly apart, as the array sees them at the top of the band.

    A flat array is searched in elevation even if none is wanted: talkers are seldom level.

    Attributes:
        seen: its rows are the axes that the array extends along: one, two or three.
        front: the unit vector that completes a direction of which only those parts are known.
        step: about how far apart directions must be tried, along each of the search's axes.
        coarseness: how many steps apart the `directions` are. It is above 1 on a wide array.
        steps_a_radian: how many of those turn the sensors' phases by a radian, RMS, at mid band.
    """

    box: Box
    seen: Floats
    front: Floats
    directions: Floats
    step: Floats
    steps_a_radian: Floats
    has_elevation: bool
    has_pattern: bool
    coarseness: float = 1.0

    @classmethod
    def of(
        cls,
        array: SensorArray,
        sector_deg: ArrayLike | None,
        elevation_deg: ArrayLike | None,
        most: int,
    ) -> "DirectionGrid":
        """`array` is at the shortest wavelength. The grid has about `most` directions at most."""
        spreads = principal_axes(array)[1]
        is_line = spreads[1] < min(LINE_THICKNESS, 0.02 * spreads[0])
        if elevation_deg is None and is_line and array.pattern is None:
            return cls._of_a_line(array, Box(checked_sector(array, sector_deg), (0, 0)), most)
        if is_line and array.facing_deg is None:  # All but a line: it too faces one way.
            across = float(angles_deg(principal_axes(array)[0][0])[0]) + 90
            array = replace(array, facing_deg=90 - (90 - across) % 180)
        if elevation_deg is None and (is_line or array.is_known_only_level):
            return cls._of_the_horizon(Sector.of(array, sector_deg), most)
        sky = Sky.of(array, sector_deg, elevation_deg)
        extent = extent_of(sky)
        spacing = max(
            SPACING, math.sqrt(extent.area / (ROW_PITCH * most)), 4 * extent.length / most
        )
        grid, beside = lattice(sky, extent, spacing)
        has_pattern = array.pattern is not None  # It may vary with the height above a plane too.
        seen = sky.frame[: 2 if sky.is_planar and not has_pattern else 3]
        gaps = (grid[beside[:, :3]] - grid[:, None]) @ sky.frame.T
        speeds = np.linalg.norm(sky.frame @ sky.metric_root, axis=1)
        if len(seen) == 2:
            step = np.median(np.linalg.norm(gaps * speeds, axis=2)) / speeds[:2]
        else:
            step = np.full(2, np.median(np.linalg.norm(gaps, axis=2)))
        has_elevation, coarseness = (
            elevation_deg is not None or has_height(array),
            spacing / SPACING,
        )
        step = np.minimum(step / coarseness, 0.5)
        steps, kinds = (step, 2 / (step * speeds[:2])), (has_elevation, has_pattern)
        return cls(sky.box, seen, sky.frame[2], grid, *steps, *kinds, coarseness)

    @classmethod
    def _of_a_line(cls, array: SensorArray, box: Box, most: int) -> "DirectionGrid":
        axis, spread = (each[0] for each in principal_axes(array))
        sines = box.mesh(721, 1)[0] @ axis
        wanted = math.ceil(4 * np.pi * spread * np.ptp(sines) / SPACING)
        count = min(max(LEAST_ON_A_LINE, wanted), most)
        sines, gap = np.linspace(sines.min(), sines.max(), count, retstep=True)
        step = gap / (coarseness := max(wanted / count, 1))
        front = np.cross(axis, [0, 0, 1])
        front *= math.copysign(1 / np.linalg.norm(front), front @ unit_vectors(box.middle_deg, 0))
        grid = sines[:, None] * axis + np.sqrt(np.maximum(1 - sines[:, None] ** 2, 0)) * front
        steps = np.array([step]), np.array([1 / (np.pi * spread * step)])
        return cls(box, axis[None], front, grid, *steps, False, False, coarseness)

    @classmethod
    def _of_the_horizon(cls, sector: Sector, most: int) -> "DirectionGrid":
        """For a pattern, which has no use for a line's sines."""
        wanted = sector.points_for(2 * BEAMWIDTH / SPACING)
        angles = sector.even_grid(min(max(LEAST_ON_A_LINE, wanted), most))
        coarseness = max(wanted / len(angles), 1)
        step = np.diff(angles[:2]) / coarseness
        speed = sector.extent().length / (sector.high - sector.low)
        grid, box = unit_vectors(sector.degrees(angles), 0), Box(sector.sector_deg, (0, 0))
        return cls(
            box, np.eye(3), np.eye(3)[2], grid, step, 2 / (step * speed), False, True, coarseness
        )

    def tangents(self, directions: Floats) -> Floats:
        """Shape (directions, axes, 3), each one `step` long."""
        if len(self.seen) < 3:
            return np.repeat([self.seen * self.step[:, None]], len(directions), axis=0)
        x, y, z = directions.T
        azimuth = np.arctan2(y, x)
        cos, sin = np.cos(azimuth), np.sin(azimuth)
        around, upward = [-sin, cos, 0 * z], [-z * cos, -z * sin, x * cos + y * sin]
        both = np.array([around, upward][: len(self.step)]).transpose(2, 0, 1)
        return np.asarray(both * self.step[0])
