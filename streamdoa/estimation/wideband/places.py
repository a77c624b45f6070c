"""Where a wideband source may be: a direction, and the inverse of its range.

A place has four numbers: x, y and z, and then its nearness, which is 1 / range, in wavelengths at
the top of the band. A far source has a nearness of 0, and the beam has about one width in it.
"""

import math

import numpy as np
from scipy.linalg.lapack import dsyev

from streamdoa.estimation.array.response import Response
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.confining import HORIZON, Bounds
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
        self.one_step = np.eye(self.axes)  # The covariance of a place that is only proposed.
        may_be_slower = len(grid.seen) == 2 and grid.coarseness > 1
        slower = grid.directions[(np.abs(grid.directions @ grid.front) < HORIZON) & may_be_slower]
        self.far = np.pad(np.vstack([grid.directions, SLOWEST * slower]), ((0, 0), (0, 1)))
        self.bounds = Bounds(grid, SLOWEST if may_be_slower else 1.0, self.nearest)
        self._flat_tangents: Floats | None = (
            self.tangents(self.far[:1])[0] if len(grid.seen) < 3 else None
        )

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

    def tangents_at(self, place: Floats) -> Floats:
        """Shape (axes, 4). Those of a plane or a line are the same everywhere."""
        if self._flat_tangents is not None:
            return self._flat_tangents
        return np.asarray(self.tangents(place[None])[0])

    def even_axes(self, place: Floats, axes: int, longest: float) -> Floats:
        """Mixes of the first `axes` tangents that the array hears as independent, and a step long.

        Direction and nearness can stand in for each other. No mix is longer than `longest`.
        """
        moved = np.concatenate([place[None], place + PROBE * self.tangents_at(place)[:axes]])
        leads = self.leads(self.probed(moved))
        rates = 2 * np.pi / (PROBE * SPACING) * (leads[1:] - leads[0])
        rates -= rates.mean(axis=1, keepdims=True)
        squares, ways = eigen(rates @ rates.T / rates.shape[1])
        return np.asarray((ways / np.sqrt(np.maximum(squares, longest**-2))).T)

    def probed(self, places: Floats) -> Floats:
        """Probes may pass the edges of the search, and a nearness of 0.

        An ideal plane or line may be probed past its horizon too, where waves are merely slower.
        """
        if len(self.grid.seen) < 3:
            return places
        probes = self.bounds.completed(places)
        probes[..., 3] = places[..., 3]
        return probes

    def confined(self, places: Floats) -> Floats:
        return self.bounds.confined(places)


def eigen(matrix: Floats) -> tuple[Floats, Floats]:
    """As `numpy.linalg.eigh`, whose checks take many times as long as a matrix of three rows."""
    values, vectors, _ = dsyev(matrix, lower=True)
    return values, vectors
