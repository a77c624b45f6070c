"""The directions that "refined" searches, as its thresholds and its kernels need them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.batches import REFINED_FIELDS
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.clars_gic.dictionary import Dictionary, build_dictionary, is_mirrored
from streamdoa.estimation.directions import sector_grid as directions
from streamdoa.estimation.directions.sector_ambiguity import describe_ambiguity
from streamdoa.estimation.fitting.curve import curve_of
from streamdoa.estimation.method import Options

# Arrays this small, or with sidelobes this high for most directions, also start from the best
# pairs.
FEW_SENSORS, HIGH_SIDELOBE, MOST_DIRECTIONS = 6, 0.1, 0.6
RESTARTS, MAX_RESTART_COLUMNS, MAX_RESTART_SKY_SENSORS = 4, 512, 24


class Extent(NamedTuple):
    """The size of the set of responses, which decides how often noise resembles one of them.

    Attributes:
        pieces: its Euler characteristic: 1 for an arc or a disc, 0 for a loop, 2 for a sphere.
        length: of a curve, or half the rim of a surface.
    """

    pieces: int
    length: float
    area: float = 0.0


class Mesh(NamedTuple):
    """Responses at places close together, with the columns that lie beside each."""

    responses: Complexes
    neighbours: Integers
    cell_sizes: Floats


@dataclass(frozen=True, eq=False)
class Domain:
    """Attributes:
    space: for kernels; `space.grid` has the place of each of the dictionary's `responses`.
    mesh: fine enough to count peaks on.
    positions: of the working sensors, about their centre.
    spacing: the step from each sensor to the next, if they form a uniform line searched by sine.
    """

    space: Any
    responses: Complexes
    neighbours: Integers
    mesh: Mesh
    extent: Extent
    positions: Floats
    grid_deg: Floats
    sector_deg: tuple[float, float]
    ambiguity: str | None
    fields: tuple[str, ...] = REFINED_FIELDS
    is_toeplitz: bool = False
    spacing: float | None = None
    elevation_deg: tuple[float, float] | None = None

    def whitened(self, matrix: Complexes | None) -> "Domain":
        if matrix is None:
            return self
        mesh = self.mesh._replace(responses=_unit(matrix @ self.mesh.responses))
        stretch = _mean_step(mesh) / _mean_step(self.mesh)
        pieces, length, area = self.extent
        extent = Extent(pieces, length * stretch, area * stretch**2)
        responses = _unit(matrix @ self.responses)
        return replace(
            self, responses=responses, mesh=mesh, extent=extent, is_toeplitz=False, spacing=None
        )

    def dictionary(self) -> Dictionary:
        # A real Gram matrix is another kernel to compile, which only a large one repays.
        is_real = self.space.axes == 2 and is_mirrored(self.responses)
        return build_dictionary(
            self.responses, np.float32, toeplitz=self.is_toeplitz, real_gram=is_real
        )

    def restarts(self) -> int:
        sensors, columns = self.responses.shape
        is_large = self.space.axes == 2 and sensors > MAX_RESTART_SKY_SENSORS
        if is_large or columns > MAX_RESTART_COLUMNS or columns < 3:
            return 0
        beams = np.abs(self.responses.conj().T @ self.responses) ** 2
        lobes = (beams > beams[:, self.neighbours].max(axis=2)) & ~np.eye(columns, dtype=bool)
        has_high_lobe = (lobes & (beams > HIGH_SIDELOBE)).any(axis=1)
        return RESTARTS if sensors <= FEW_SENSORS or has_high_lobe.mean() > MOST_DIRECTIONS else 0


def azimuth_domain(array: SensorArray, options: Options) -> Domain:
    # Whitening makes the response turn fast beside an interferer.
    density = 1 if options.noise is None else 2
    manifold, grid = directions.refined_grid(array, options.grid_deg, options.sector_deg, density)
    fine = manifold.even_grid(max(512, manifold.points_for(3)))
    is_line = manifold.facing_deg is not None
    steps = np.diff(manifold.along_line)
    return Domain(
        curve_of(manifold, grid),
        manifold.steering(grid),
        _in_a_row(len(grid), manifold.closed),
        Mesh(manifold.steering(fine), _in_a_row(len(fine), manifold.closed), manifold.speed(fine)),
        Extent(0 if manifold.closed else 1, manifold.length()),
        manifold.positions,
        wrap_degrees(manifold.degrees(grid)),
        manifold.sector_deg,
        describe_ambiguity(array, manifold),
        is_toeplitz=is_line and len(grid) > 1 and bool(np.ptp(np.diff(grid)) < 1e-12),
        spacing=float(steps[0]) if is_line and np.ptp(steps) < 1e-3 else None,
    )


def _in_a_row(columns: int, closed: bool) -> Integers:
    beside = np.arange(columns)[:, None] + np.array([-1, 1])
    return np.asarray(beside % columns if closed else np.clip(beside, 0, columns - 1))


def _unit(columns: AnyArray) -> Complexes:
    return np.asarray(columns / np.linalg.norm(columns, axis=0))


def _mean_step(mesh: Mesh) -> float:
    beside = mesh.responses[:, mesh.neighbours[:, -1]]
    coherence = np.abs(np.sum(mesh.responses.conj() * beside, axis=0))
    return float(np.arccos(np.minimum(coherence, 1)).mean()) + 1e-12
