"""The azimuths that a dictionary holds."""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.response import BEAMWIDTH
from streamdoa.estimation.checks import Floats
from streamdoa.estimation.directions.sector import Sector
from streamdoa.estimation.directions.size_limits import check_size

PAPER_STEP_DEG = 2.0
# The beam loses at most 9 % between such points, which a parabola through three recovers.
POINTS_PER_BEAMWIDTH = 3
# The kernels sweep this many columns at once, so a part of it costs the same.
COLUMN_BLOCK = 32
# With a pattern, no part of the grid is coarser than the finest by more than 1 / this.
SLOWEST = 0.3


def sector_within_limits(array: SensorArray, sector_deg: ArrayLike | None) -> Sector:
    sector = Sector.of(array, sector_deg)
    check_size(len(sector.response.positions), sector.points_for(POINTS_PER_BEAMWIDTH))
    return sector


def refined_grid(
    array: SensorArray, grid_deg: ArrayLike | None, sector_deg: ArrayLike | None, density: int
) -> tuple[Sector, Floats]:
    """What the "refined" method searches, and its dictionary's coordinates, ascending."""
    sector = sector_within_limits(array, sector_deg)
    if grid_deg is None:
        return sector, fitted_grid(sector, density)
    angles = published_grid(sector, grid_deg, sector_deg is not None)
    sector = sector_around(array, sector, angles)
    return sector, np.unique(sector.coordinate(angles))


def published_grid(sector: Sector, grid_deg: ArrayLike | None, narrow: bool) -> Floats:
    """The "grid" method's directions. `narrow` drops given directions outside the sector."""
    if grid_deg is not None and np.ndim(grid_deg) > 0:
        return _listed(sector, grid_deg, narrow)
    step = PAPER_STEP_DEG if grid_deg is None else _step(grid_deg)
    low, high = sector.sector_deg
    check_size(len(sector.response.positions), (high - low) / step)
    origin = sector.facing_deg or 0.0
    first, last = math.ceil((low - origin) / step - 1e-9), math.floor((high - origin) / step + 1e-9)
    grid = origin + step * np.arange(first, last + 1)
    if sector.closed and len(grid) > 1 and grid[-1] - grid[0] > high - low - 1e-9:
        grid = grid[:-1]
    elif not narrow and sector.facing_deg is not None and grid[-1] > high - 1e-9:
        grid = grid[:-1]  # The paper's grid stops short of +90°, whatever the spacing.
    if len(grid) == 0:
        raise ValueError(f"no multiple of {step:g}° lies in sector_deg: give a finer grid_deg")
    return grid


def fitted_grid(sector: Sector, density: int = 1) -> Floats:
    """The "refined" method's own directions, in the sector's coordinate."""
    if sector.response.pattern is None:
        return sector.even_grid(_in_blocks(sector.points_for(density * POINTS_PER_BEAMWIDTH)))
    # Evenly along the manifold, as the sine is on an ideal line.
    fine = np.linspace(sector.low, sector.high, max(721, sector.points_for(POINTS_PER_BEAMWIDTH)))
    speeds = sector.speed((fine[1:] + fine[:-1]) / 2)
    lengths = np.r_[0, np.cumsum(np.maximum(speeds, SLOWEST * speeds.max()) * np.diff(fine))]
    points = _in_blocks(density * POINTS_PER_BEAMWIDTH * lengths[-1] / BEAMWIDTH)
    return np.interp(np.linspace(0, lengths[-1], points, not sector.closed), lengths, fine)


def _in_blocks(points: float) -> int:
    return COLUMN_BLOCK * max(1, math.ceil(points / COLUMN_BLOCK))


def sector_around(array: SensorArray, sector: Sector, grid_deg: Floats) -> Sector:
    """The part of `sector` within one step of a grid, since nothing else is scanned."""
    angles = np.unique(sector.unwrapped(grid_deg))
    if len(angles) < 2:
        raise ValueError('grid_deg must hold at least two directions for method "refined"')
    gaps = np.diff(angles)
    if array.facing_deg is None and sector.closed:
        gaps = np.append(gaps, angles[0] + 360 - angles[-1])
        widest, step = int(gaps.argmax()), float(np.median(gaps))
        if gaps[widest] <= 2.5 * step:
            return sector
        low, high = angles[(widest + 1) % len(angles)] - step, angles[widest] + step
    else:
        low = max(sector.sector_deg[0], angles[0] - gaps[0])
        high = min(sector.sector_deg[1], angles[-1] + gaps[-1])
    return Sector.of(array, (low, high))


def _step(grid_deg: ArrayLike) -> float:
    return checks.positive_number("a grid_deg step", checks.finite_reals("grid_deg", grid_deg)[()])


def _listed(sector: Sector, grid_deg: ArrayLike, narrow: bool) -> Floats:
    grid = checks.finite_reals("grid_deg", grid_deg)
    if grid.ndim != 1 or len(grid) == 0:
        raise ValueError(f"grid_deg must be a step or a list of angles, not shape {grid.shape}")
    inside = sector.contains(grid)
    low, high = sector.sector_deg
    if not (inside.any() if narrow else inside.all()):
        raise ValueError(
            f"grid_deg holds {grid[~inside][0]:g}°, outside the sector from {low:g}° to {high:g}°"
        )
    check_size(len(sector.response.positions), int(inside.sum()))
    return grid[inside]
