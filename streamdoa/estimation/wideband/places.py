"""Where a wideband source may be: a direction, and the inverse of its range.

A place has four numbers: x, y and z, and then its nearness, which is 1 / range, in wavelengths at
the top of the band. A far source has a nearness of 0, and the beam has about one width in it.
"""

import math

import numpy as np

from streamdoa.estimation.array.response import Response
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.direction_grid import SPACING, DirectionGrid

# Unless told otherwise, a source is at least this many wavelengths away.
NEAREST_WAVELENGTHS = 5.0
# Nor is it nearer than so many radii. And nearness is searched only if it can bend the wavefront by
# so many steps. Sensors with none to spare would fit any fault as a near source, so they ask more.
WITH_A_SPARE, WITHOUT_A_SPARE = (0.6, 0.33), (1.5, 1.5)
# Whatever is told, it is at least this many radii away.
NEAREST_RADII = 0.2
# Waves may be this much slower than was said, which a flat array hears as lying past its horizon.
SLOWEST = 1.05
PROBE = 0.01  # In steps, for derivatives.


class Places:
    """The search has the `grid`'s axes, and one more if `nearest`, the most nearness, is not 0."""

    def __init__(self, grid: DirectionGrid, response: Response, least_range: float | None) -> None:
        """`least_range` is in wavelengths. With it, nearness is searched wherever that can tell."""
        self.grid, self.response = grid, response
        self.radius = radius = float(np.linalg.norm(response.positions, axis=1).max())
        self.spares = spares = len(response.positions) - 2 - len(grid.step)
        radii, least_bend = WITH_A_SPARE if spares > 0 else WITHOUT_A_SPARE
        reach = max(NEAREST_WAVELENGTHS, radii * radius)
        if least_range is not None:
            reach, least_bend = min(reach, max(least_range, NEAREST_RADII * radius)), 0
        along = grid.directions @ response.positions.T
        bends = np.pi * (np.sum(response.positions**2, axis=1) - along**2)
        bend = float(bends.std(axis=1).max()) / (reach * SPACING)
        self.nearest = 1 / reach if spares >= 0 and bend > least_bend else 0.0
        self.near_steps = max(bend, 2.0) if self.nearest else 0.0
        self.prefers_far = bool(self.nearest) and least_range is None
        self.axes = len(grid.step) + bool(self.nearest)
        self._may_be_slower = len(grid.seen) == 2 and grid.coarseness > 1
        slower = grid.directions[self._is_on_the_horizon(grid.directions) & self._may_be_slower]
        self.far = np.pad(np.vstack([grid.directions, SLOWEST * slower]), ((0, 0), (0, 1)))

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

    def even_axes(self, place: Floats, axes: int, longest: float) -> Floats:
        """Mixes of the first `axes` tangents that the array hears as independent, and a step long.

        Direction and nearness can stand in for each other. No mix is longer than `longest`.
        """
        moved = self.probed(place + PROBE * self.tangents(place[None])[0, :axes])
        rates = 2 * np.pi / (PROBE * SPACING) * (self.leads(moved) - self.leads(self.probed(place)))
        squares, ways = np.linalg.eigh(np.atleast_2d(np.cov(rates, bias=True)))
        return np.asarray((ways / np.sqrt(np.maximum(squares, longest**-2))).T)

    def probed(self, places: Floats) -> Floats:
        """Probes may pass the edges of the search, and a nearness of 0."""
        return np.concatenate([self.grid.probed(places[..., :3]), places[..., 3:]], axis=-1)

    def confined(self, places: Floats) -> Floats:
        grid, vectors = self.grid, places[..., :3]
        directions = grid.confined(vectors)
        if self._may_be_slower:
            sizes = np.linalg.norm(vectors @ grid.seen.T, axis=-1, keepdims=True)
            directions *= np.where(
                self._is_on_the_horizon(directions)[..., None], np.clip(sizes, 1, SLOWEST), 1
            )
        return np.concatenate([directions, np.clip(places[..., 3:], 0, self.nearest)], axis=-1)

    def _is_on_the_horizon(self, directions: Floats) -> AnyArray:
        return np.asarray(np.abs(directions @ self.grid.front) < 1e-3)
