"""Find directions in a sector that an array cannot tell apart."""

import math

import numpy as np

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.response import AMBIGUOUS_COHERENCE
from streamdoa.estimation.checks import AnyArray, Complexes
from streamdoa.estimation.directions.sector import Sector

# Bounds the work on very large planar arrays, where only some directions are then tried.
MAX_PRODUCTS = 4e9


class AmbiguityWarning(UserWarning):
    """Warns that the array cannot tell some of the searched directions apart.

    The message names a safe sector.
    """


def describe_ambiguity(array: SensorArray, sector: Sector) -> str | None:
    """A warning that names a safe sector, or None if this sector is safe."""
    if array.pattern is None and array.facing_deg is not None and sector.facing_deg is None:
        front = Sector.of(array)
        cause = "a line array cannot tell front from back"
        safe = _safe_on_line(front) or front.sector_deg
    else:
        cause = "its sensors are too far apart (grating lobes) or nearly in line"
        found = _safe_in_plane(sector) if sector.facing_deg is None else _safe_on_line(sector)
        if found is None:
            return None
        safe = found
    shift = float(wrap_degrees(sum(safe) / 2)) - sum(safe) / 2
    low, high = math.ceil((safe[0] + shift) * 10) / 10, math.floor((safe[1] + shift) * 10) / 10
    return (
        f"the array is ambiguous from {sector.sector_deg[0]:g}° to {sector.sector_deg[1]:g}°: "
        f"{cause}, so a source can appear in a wrong direction. "
        f"sector_deg=({low:g}, {high:g}) is safe (--sector-deg={low:g},{high:g})"
    )


def _safe_on_line(sector: Sector) -> tuple[float, float] | None:
    """On a line, coherence depends only on the difference between two sines."""
    grid = np.linspace(sector.low, sector.high, max(2048, sector.points_for(10)))
    X = sector.dictionary(grid)
    coherence = np.abs(X[:, 0].conj() @ X) ** 2
    lobes = np.flatnonzero(_is_lobe(coherence[None])[0])
    if len(lobes) == 0:
        return None
    # Stop where the lobe begins to rise above the limit, so that the two ends differ as well.
    clear = np.flatnonzero(coherence[: lobes[0]] < AMBIGUOUS_COHERENCE)
    width = grid[clear[-1] if len(clear) else lobes[0] - 1] - grid[0]
    low, high = sector.degrees((sector.low + sector.high + np.array([-width, width])) / 2)
    return float(low), float(high)


def _safe_in_plane(sector: Sector) -> tuple[float, float] | None:
    points = max(720, sector.points_for(6))
    grid = sector.even_grid(points)
    reach = _reach(sector.dictionary(grid).astype(np.complex64), sector.closed)
    if (reach >= points).all():
        return None
    # A sector that starts at i may run until any of its points meets its own alias.
    ends = np.arange(points) + reach
    if sector.closed:
        ends = np.concatenate([ends, ends + points])
    ends = np.minimum.accumulate(ends[::-1])[::-1][:points]
    widths = (ends if sector.closed else np.minimum(ends, points)) - np.arange(points) - 1
    off_centre = np.abs(np.arange(points) + widths / 2 - points / 2)
    start = int(np.argmax(widths - off_centre / points))
    step = math.degrees(grid[1] - grid[0])
    low = math.degrees(grid[start])
    return low + step, low + step * (int(widths[start]) - 1)


def _reach(X: Complexes, closed: bool) -> AnyArray:
    """For each column, the number of columns to its next alias; all of them if it has none."""
    points = X.shape[1]
    reach = np.full(points, points)
    tried = np.arange(0, points, math.ceil(X.size * points / MAX_PRODUCTS))
    for rows in np.array_split(tried, math.ceil(len(tried) / 256)):
        ahead = rows[:, None] + np.arange(points)
        coherence = np.take_along_axis(np.abs(X[:, rows].conj().T @ X) ** 2, ahead % points, 1)
        lobes = _is_lobe(coherence) & (closed | (ahead < points - 1))
        reach[rows] = np.where(lobes.any(axis=1), lobes.argmax(axis=1), points)
    return reach


def _is_lobe(coherence: AnyArray) -> AnyArray:
    """High local maxima of each row, past the main lobe at its start."""
    inner = coherence[:, 1:-1]
    climbed = inner > np.minimum.accumulate(inner, axis=1) + 1e-4
    top = (inner >= coherence[:, :-2]) & (inner > coherence[:, 2:])
    return np.pad(top & climbed & (inner > AMBIGUOUS_COHERENCE), ((0, 0), (1, 1)))
