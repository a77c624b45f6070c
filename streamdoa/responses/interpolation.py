"""A response between the directions that a table has.

The table is resampled once, by splines along its rings of elevation and then across them, to an
even grid. A cubic through the nearest nodes of that grid then gives any direction quickly.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from streamdoa.estimation.array.angles import angles_deg, unit_vectors, wrap_degrees
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.directions.sky import Box
from streamdoa.responses.phases import aligned, aligned_along

# The grid's finest step: in azimuth alone, with elevation, and with many frequencies too.
FINEST_DEG = (0.25, 2.0, 5.0)
# A table whose elevations mostly have fewer directions than this is scattered.
LEAST_IN_A_RING = 12
# So many directions of a scattered table give each node.
NEIGHBOURS = 16
# Row k has the coefficients of 1, t, t² and t³ in the weight of node k, where t counts from node 0.
_CUBIC = np.linalg.inv(np.vander(np.arange(4.0), increasing=True)).T


class Interpolator:
    """For values of the shape (directions, frequencies, sensors), at unit vectors in a `Box`."""

    def __init__(self, directions: Floats, values: AnyArray, box: Box) -> None:
        self._box, self._shape, (low, high) = box, values.shape[1:], box.elevation_deg
        finest = FINEST_DEG[0 if low == high else 1 if values.shape[1] == 1 else 2]
        gaps = KDTree(directions).query(directions, 2)[0][:, 1]
        step = max(math.degrees(np.median(gaps)) / 2, finest)
        columns = max(math.ceil(2 * box.half_width_deg / step), 3) + 1
        self._azimuths = np.linspace(*box.sector_deg, columns)
        self._elevations = np.linspace(low, high, max(math.ceil((high - low) / step), 3) + 1)
        heights, rings = zip(*self._even_rings(directions, values), strict=True)
        nodes = np.array(rings)[np.argsort(heights)]
        if low < high:
            nodes = _spline(np.sort(heights), nodes, self._elevations)
        self._nodes = nodes.reshape(-1, math.prod(self._shape)).astype(np.complex128, copy=False)

    def __call__(self, directions: Floats) -> AnyArray:
        azimuths, elevations = angles_deg(directions)
        places, weights = _cubic(self._in_the_box(azimuths), self._azimuths)
        if np.ptp(self._elevations):
            rows, upward = _cubic(elevations, self._elevations)
            places = rows[..., None] * len(self._azimuths) + places[:, None]
            weights = upward[..., None] * weights[:, None]
        starts = np.arange(len(directions) + 1) * math.prod(places.shape[1:])
        shape = len(directions), len(self._nodes)
        mixing = csr_array((weights.ravel(), places.ravel(), starts), shape)
        values = (mixing @ self._nodes.view(np.float64)).view(np.complex128)
        return np.asarray(values.reshape(-1, *self._shape))

    def _in_the_box(self, azimuths: Floats) -> Floats:
        return self._box.middle_deg + wrap_degrees(azimuths - self._box.middle_deg)

    def _even_rings(self, directions: Floats, values: AnyArray) -> Iterator[tuple[float, AnyArray]]:
        """Each elevation, with its values at the grid's azimuths. Neighbours are aligned."""
        twist, before = np.zeros((values.shape[1], 1)), None
        for height, azimuths, ring in self._rings(directions, values):
            lap = (azimuths - azimuths[0]) / 360 if self._box.is_closed else None
            ring, twist = aligned_along(ring, lap, twist)
            if self._box.is_closed:
                azimuths = np.add.outer([-360, 0, 360], azimuths).ravel()
                ring = np.tile(ring, (3, 1, 1))
            ring = _spline(azimuths, ring, self._azimuths)
            if before is not None:
                turns = np.angle(np.sum(ring.conj() * before, axis=(0, 2)))
                ring = ring * np.exp(1j * turns)[:, None]
            yield height, (before := ring)

    def _rings(
        self, directions: Floats, values: AnyArray
    ) -> Iterator[tuple[float, Floats, AnyArray]]:
        """From the nearer pole on, since a ring there has no twist."""
        azimuths, elevations = (np.round(each, 2) for each in angles_deg(directions))
        heights, counts = np.unique(elevations, return_counts=True)
        order = -1 if sum(self._box.elevation_deg) > 0 else 1
        if len(heights) == 1 or np.median(counts) >= LEAST_IN_A_RING:
            for height in heights[::order]:
                exact = self._in_the_box(angles_deg(directions[elevations == height])[0])
                firsts = np.unique(self._in_the_box(azimuths[elevations == height]), True)[1]
                firsts = firsts[np.argsort(exact[firsts])]
                yield height, exact[firsts], values[elevations == height][firsts]
            return
        tree, around = KDTree(directions), self._azimuths[: -1 if self._box.is_closed else None]
        for height in self._elevations[::order]:
            yield height, around, _from_neighbours(tree, values, unit_vectors(around, height))


def _from_neighbours(tree: KDTree, values: AnyArray, directions: Floats) -> AnyArray:
    """By inverse multiquadrics about each of the nearest directions."""
    gaps, nearest = tree.query(directions, min(NEIGHBOURS, tree.n))
    points, reach = tree.data[nearest], 2 * gaps[:, -1:, None]
    between = np.linalg.norm(points[:, None] - points[:, :, None], axis=3)
    system = 1 / np.hypot(1, between / reach) + 1e-7 * np.eye(gaps.shape[1])
    weights = np.linalg.solve(system, 1 / np.hypot(1, gaps[..., None] / reach))
    return np.asarray(
        np.sum(weights[..., None] * aligned(values[nearest], values[nearest[:, :1]]), 1)
    )


def _spline(known: Floats, values: AnyArray, wanted: Floats) -> AnyArray:
    """Along the first axis. It stays level beyond the ends."""
    if len(known) == 1:
        return np.repeat(values, len(wanted), axis=0)
    spline = make_interp_spline(known, values, min(3, len(known) - 1))
    return np.asarray(spline(np.clip(wanted, known[0], known[-1])))


def _cubic(places: Floats, nodes: Floats) -> tuple[AnyArray, Floats]:
    """The four nodes about each place, and their weights. It goes on one step beyond the ends."""
    steps = np.clip((places - nodes[0]) / (nodes[1] - nodes[0]), -1, len(nodes))
    first = np.clip(steps.astype(int) - 1, 0, len(nodes) - 4)[:, None]
    return first + np.arange(4), (steps[:, None] - first) ** np.arange(4) @ _CUBIC.T
