"""Where a wideband source may be: a direction, and the inverse of its range.

A place has four numbers: x, y and z, and then its nearness, which is 1 / range, in wavelengths at
the top of the band. A far source has a nearness of 0, and the beam has about one width in it.
"""

import math

import numpy as np

from streamdoa.estimation.array.response import Response
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.direction_grid import SPACING, DirectionGrid

# Unless told otherwise, a source is at least this many wavelengths away, and this many radii.
NEAREST_WAVELENGTHS, NEAREST_RADII = 5.0, 0.6
# Nearness is not searched if it would bend the wavefront by less than this many steps.
NEGLIGIBLE_BEND = 0.33
# Waves may be this much slower than was said, which a flat array hears as lying past its horizon.
SLOWEST = 1.04


class Places:
    """The search has the `grid`'s axes, and one more if `nearest`, the most nearness, is not 0."""

    def __init__(self, grid: DirectionGrid, response: Response, least_range: float | None) -> None:
        """`least_range` is in wavelengths. With it, nearness is searched wherever that can tell."""
        self.grid, self.response = grid, response
        radius = float(np.linalg.norm(response.positions, axis=1).max())
        usual = max(NEAREST_WAVELENGTHS, NEAREST_RADII * radius)
        nearest = 1 / min(usual, usual if least_range is None else max(least_range, 0.2 * radius))
        along = grid.directions @ response.positions.T
        bends = np.pi * (np.sum(response.positions**2, axis=1) - along**2)
        bend = float(bends.std(axis=1).max()) * nearest / SPACING
        has_freedom = len(response.positions) > 1 + len(grid.step)
        is_wanted = least_range is not None or bend > NEGLIGIBLE_BEND
        self.nearest = nearest if has_freedom and is_wanted else 0.0
        self.near_steps = max(bend, 2.0) if self.nearest else 0.0
        self.axes = len(grid.step) + bool(self.nearest)
        self.far = np.pad(grid.directions, ((0, 0), (0, 1)))

    @property
    def log_count(self) -> float:
        """The logarithm of how many places the array tells apart."""
        directions = len(self.far) * self.grid.coarseness ** len(self.grid.step)
        return math.log(directions * (1 + self.near_steps))

    def leads(self, places: AnyArray) -> AnyArray:
        return self.response.paths(places[..., :3], places[..., 3])[0]

    def tangents(self, places: Floats) -> Floats:
        """Shape (places, axes, 4), each one step long."""
        tangents = np.zeros((len(places), self.axes, 4))
        tangents[:, : len(self.grid.step), :3] = self.grid.tangents(places[:, :3])
        if self.nearest:
            tangents[:, -1, 3] = self.nearest / self.near_steps
        return tangents

    def probed(self, places: Floats) -> Floats:
        """Probes may pass the edges of the search, and a nearness of 0."""
        return np.concatenate([self.grid.probed(places[..., :3]), places[..., 3:]], axis=-1)

    def confined(self, places: Floats) -> Floats:
        grid, vectors = self.grid, places[..., :3]
        directions = grid.confined(vectors)
        if len(grid.seen) == 2 and grid.coarseness > 1:
            sizes = np.linalg.norm(vectors @ grid.seen.T, axis=-1, keepdims=True)
            is_on_the_horizon = np.abs(directions @ grid.front)[..., None] < 1e-3
            directions *= np.where(is_on_the_horizon, np.clip(sizes, 1, SLOWEST), 1)
        return np.concatenate([directions, np.clip(places[..., 3:], 0, self.nearest)], axis=-1)
