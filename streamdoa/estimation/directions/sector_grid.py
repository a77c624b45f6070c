"""The directions that a dictionary holds."""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.array.geometry import SensorArray, greatest_distance
from streamdoa.estimation.checks import Floats
from streamdoa.estimation.directions.sector import Manifold, checked_sector

PAPER_STEP_DEG = 2.0
# The beam loses at most 9 % between such points, which a parabola through three recovers.
POINTS_PER_BEAMWIDTH = 3
# The kernels sweep this many columns at once, so a part of it costs the same.
COLUMN_BLOCK = 32
# Sensors times directions. The largest ULA, 1,024 sensors, takes 3.1 million.
MAX_DICTIONARY_ENTRIES = 1 << 24
# In wavelengths. A wider array takes minutes to prepare, and comes from a slip of units. A band of
# an octave or more tells a sparse array's lobes apart, so it may have far more.
MAX_APERTURE, MAX_APERTURE_A_SENSOR, MAX_WIDEBAND_APERTURE = 250, 8, 1000


def check_aperture(
    array: SensorArray, sector_deg: ArrayLike | None, spans_an_octave: bool = False
) -> None:
    """A sector narrower than a half plane holds fewer beams, and raises the limit in proportion."""
    positions, (low, high) = array.live_positions, checked_sector(array, sector_deg)
    least = MAX_WIDEBAND_APERTURE if spans_an_octave else MAX_APERTURE
    limit = max(least, MAX_APERTURE_A_SENSOR * len(positions)) * max(180 / (high - low), 1)
    if (aperture := greatest_distance(positions)) > limit:
        raise ValueError(
            f"the array is {aperture:,.0f} wavelengths across, which exceeds the limit of "
            f"{limit:,.0f}: check the units of its size and of the frequency"
        )


def checked_manifold(array: SensorArray, sector_deg: ArrayLike | None) -> Manifold:
    manifold = Manifold.of(array, sector_deg)
    check_size(len(manifold.positions), manifold.points_for(POINTS_PER_BEAMWIDTH))
    return manifold


def refined_grid(
    array: SensorArray, grid_deg: ArrayLike | None, sector_deg: ArrayLike | None, density: int
) -> tuple[Manifold, Floats]:
    """What the "refined" method searches, and its dictionary's coordinates, ascending."""
    manifold = checked_manifold(array, sector_deg)
    if grid_deg is None:
        return manifold, fitted_grid(manifold, density)
    angles = published_grid(manifold, grid_deg, sector_deg is not None)
    manifold = sector_around(array, manifold, angles)
    return manifold, np.unique(manifold.coordinate(angles))


def published_grid(manifold: Manifold, grid_deg: ArrayLike | None, narrow: bool) -> Floats:
    """The "grid" method's directions. `narrow` drops given directions outside the sector."""
    if grid_deg is not None and np.ndim(grid_deg) > 0:
        return _listed(manifold, grid_deg, narrow)
    step = PAPER_STEP_DEG if grid_deg is None else _step(grid_deg)
    low, high = manifold.sector_deg
    check_size(len(manifold.positions), (high - low) / step)
    origin = manifold.facing_deg or 0.0
    first, last = math.ceil((low - origin) / step - 1e-9), math.floor((high - origin) / step + 1e-9)
    grid = origin + step * np.arange(first, last + 1)
    if manifold.closed and len(grid) > 1 and grid[-1] - grid[0] > high - low - 1e-9:
        grid = grid[:-1]
    elif not narrow and manifold.facing_deg is not None and grid[-1] > high - 1e-9:
        grid = grid[:-1]  # The paper's grid stops short of +90°, whatever the spacing.
    if len(grid) == 0:
        raise ValueError(f"no multiple of {step:g}° lies in sector_deg: give a finer grid_deg")
    return grid


def fitted_grid(manifold: Manifold, density: int = 1) -> Floats:
    """The "refined" method's own directions, in the manifold's coordinate."""
    blocks = max(1, math.ceil(manifold.points_for(density * POINTS_PER_BEAMWIDTH) / COLUMN_BLOCK))
    return manifold.even_grid(blocks * COLUMN_BLOCK)


def sector_around(array: SensorArray, manifold: Manifold, grid_deg: Floats) -> Manifold:
    """The part of `manifold` within one step of a grid, since nothing else is scanned."""
    angles = np.unique(manifold.unwrapped(grid_deg))
    if len(angles) < 2:
        raise ValueError('grid_deg must hold at least two directions for method "refined"')
    gaps = np.diff(angles)
    if array.facing_deg is None and manifold.closed:
        gaps = np.append(gaps, angles[0] + 360 - angles[-1])
        widest, step = int(gaps.argmax()), float(np.median(gaps))
        if gaps[widest] <= 2.5 * step:
            return manifold
        low, high = angles[(widest + 1) % len(angles)] - step, angles[widest] + step
    else:
        low = max(manifold.sector_deg[0], angles[0] - gaps[0])
        high = min(manifold.sector_deg[1], angles[-1] + gaps[-1])
    return Manifold.of(array, (low, high))


def check_size(sensors: int, directions: float, remedy: str = "coarsen grid_deg") -> None:
    if sensors * directions > MAX_DICTIONARY_ENTRIES:
        raise ValueError(
            f"{sensors} sensors × {directions:,.0f} directions exceeds the limit of "
            f"{MAX_DICTIONARY_ENTRIES:,} dictionary entries: narrow sector_deg, {remedy}, "
            "or check that the positions are in wavelengths"
        )


def _step(grid_deg: ArrayLike) -> float:
    return checks.positive_number("a grid_deg step", checks.finite_reals("grid_deg", grid_deg)[()])


def _listed(manifold: Manifold, grid_deg: ArrayLike, narrow: bool) -> Floats:
    grid = checks.finite_reals("grid_deg", grid_deg)
    if grid.ndim != 1 or len(grid) == 0:
        raise ValueError(f"grid_deg must be a step or a list of angles, not shape {grid.shape}")
    inside = manifold.contains(grid)
    low, high = manifold.sector_deg
    if not (inside.any() if narrow else inside.all()):
        raise ValueError(
            f"grid_deg holds {grid[~inside][0]:g}°, outside the sector from {low:g}° to {high:g}°"
        )
    check_size(len(manifold.positions), int(inside.sum()))
    return grid[inside]
