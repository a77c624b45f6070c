"""The dictionary for azimuth and elevation: points evenly apart, as the array sees them."""

import math

import numpy as np
from scipy.spatial import KDTree

from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.array.response import BEAMWIDTH
from streamdoa.estimation.checks import Floats, Integers
from streamdoa.estimation.directions.sector import Extent
from streamdoa.estimation.directions.size_limits import check_size
from streamdoa.estimation.directions.sky import Sky

# In a hexagonal lattice this far apart, the beam loses at most a quarter.
SPACING = 0.52 * BEAMWIDTH
# A small array's beam is wide, but its sources still need starting places near them.
LEAST_POINTS = 100
ROW_PITCH, NEIGHBOURS = math.sqrt(3) / 2, 6
MAX_DIRECTIONS = 200_000


def extent_of(sky: Sky) -> Extent:
    corners = sky.box.mesh(181, 91)
    centres = corners[1:, 1:] + corners[:-1, :-1]
    centres /= np.linalg.norm(centres, axis=2, keepdims=True)
    # A cell's area is half that of the parallelogram of its diagonals.
    diagonals = np.stack(
        [corners[1:, 1:] - corners[:-1, :-1], corners[1:, :-1] - corners[:-1, 1:]], 2
    )
    squares = np.linalg.det(diagonals @ sky.response.metric(centres) @ diagonals.swapaxes(2, 3))
    area = float(np.sqrt(np.maximum(squares, 0))[sky.is_searched(centres)].sum()) / 2
    rim = sum(float(_steps(sky, edge).sum()) for edge in _edges(sky, 721))
    poles = sum(abs(end) == 90 for end in sky.box.elevation_deg)
    pieces = min(poles, 2 - sky.is_planar) if sky.box.is_closed else 1
    return Extent(pieces, rim / 2, area)


def lattice(sky: Sky, extent: Extent, spacing: float) -> tuple[Floats, Integers]:
    """Unit vectors about `spacing` apart on the manifold, and the six nearest to each."""
    by_area = math.sqrt(extent.area / (ROW_PITCH * LEAST_POINTS))
    spacing = min(spacing, max(by_area, 2 * extent.length / LEAST_POINTS, 1e-6))
    _check_size(
        len(sky.response.positions),
        extent.area / (ROW_PITCH * spacing**2) + 2 * extent.length / spacing,
    )
    directions = _planar_lattice(sky, spacing) if sky.is_planar else _rings(sky, spacing)
    seen = directions @ sky.metric_root if sky.is_planar else directions
    nearest = KDTree(seen).query(seen, 1 + NEIGHBOURS)[1][:, 1:]
    itself = np.arange(len(seen))[:, None]
    return directions, np.where(nearest < len(seen), nearest, itself).astype(np.int64, "C")


def _planar_lattice(sky: Sky, spacing: float) -> Floats:
    """Points along the edges, and within them a hexagonal lattice in u and v."""
    edges = []
    for edge in _edges(sky, 4001):
        travelled = np.cumsum(np.append(0, _steps(sky, edge)))
        marks = np.linspace(0, travelled[-1], 1 + math.ceil(travelled[-1] / spacing))
        edges.append(edge[np.minimum(np.searchsorted(travelled, marks), len(edge) - 1)])
    pitch = spacing / np.sqrt(np.diag(sky.frame @ sky.metric @ sky.frame.T)[:2]) * [1, ROW_PITCH]
    reach = (sky.box.mesh(181, 91).reshape(-1, 3) @ sky.frame[:2].T) / pitch
    columns, rows = (np.arange(np.floor(each.min()) - 1, each.max() + 2) for each in reach.T)
    _check_size(1, len(columns) * len(rows) / 8)  # Most of that rectangle may lie outside.
    u, v = np.broadcast_arrays(
        (columns + rows[:, None] % 2 / 2) * pitch[0], rows[:, None] * pitch[1]
    )
    u, v = u[u * u + v * v < 1], v[u * u + v * v < 1]
    front = np.column_stack([u, v, np.sqrt(1 - u * u - v * v)]) @ sky.frame
    points = np.vstack([*edges, front, sky.mirrored(front)])
    points = points[sky.is_searched(points)]
    crowded = KDTree(points @ sky.metric_root).query_pairs(0.45 * spacing, output_type="ndarray")
    keep = np.ones(len(points), bool)
    for first, second in crowded[np.argsort(crowded[:, 0], kind="stable")].tolist():
        keep[second] &= not keep[first]
    return np.asarray(points[keep])


def _rings(sky: Sky, spacing: float) -> Floats:
    """Rings of elevation, as close as the array's narrowest beam needs."""
    step = math.degrees(spacing / math.sqrt(np.linalg.eigvalsh(sky.metric)[-1]))
    (low, high), box, rings = sky.box.elevation_deg, sky.box, []
    _check_size(
        len(sky.response.positions), box.solid_angle() / (ROW_PITCH * math.radians(step) ** 2)
    )
    elevations = np.linspace(low, high, 1 + math.ceil((high - low) / step / ROW_PITCH))
    for number, elevation in enumerate(elevations):
        gaps = max(1, math.ceil(2 * box.half_width_deg * math.cos(math.radians(elevation)) / step))
        azimuths = np.linspace(*box.sector_deg, gaps + 1)
        if box.is_closed:
            azimuths = azimuths[:-1] + number % 2 * 180 / gaps
        rings.append(unit_vectors(azimuths[: 1 if abs(elevation) == 90 else None], elevation))
    return np.vstack(rings)


def _edges(sky: Sky, points: int) -> list[Floats]:
    """Lines of unit vectors that may bound the search: the box's sides, and a plane's horizon."""
    box = sky.box
    edges = [*box.mesh(points, 2)]
    if not box.is_closed:
        edges += [*box.mesh(2, points).transpose(1, 0, 2)]
    if sky.is_planar:
        horizon = unit_vectors(np.linspace(-180, 180, points), 0.0) @ sky.frame
        if all(box.contains(horizon + side * sky.frame[2]).any() for side in (1e-3, -1e-3)):
            edges.append(horizon)
    return edges


def _steps(sky: Sky, edge: Floats) -> Floats:
    """The length of each step along an edge that is searched."""
    searched = sky.is_searched(edge)
    lengths = sky.response.lengths(edge[1:], np.diff(edge, axis=0))
    return np.asarray(lengths * (searched[1:] & searched[:-1]))


def _check_size(sensors: int, directions: float) -> None:
    check_size(sensors, directions, "narrow elevation_deg")
    if directions > MAX_DIRECTIONS:
        raise ValueError(
            f"{directions:,.0f} directions exceeds the limit of {MAX_DIRECTIONS:,}: narrow "
            "sector_deg or elevation_deg, or check that the positions are in wavelengths"
        )
