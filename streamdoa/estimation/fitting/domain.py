"""The directions that "refined" searches, as its thresholds and its kernels need them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from streamdoa.estimation.array.angles import angles_deg, unit_vectors, wrap_degrees
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.response import Response
from streamdoa.estimation.batches import REFINED_FIELDS
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.clars_gic.dictionary import Dictionary, build_dictionary, is_mirrored
from streamdoa.estimation.directions import sector_grid
from streamdoa.estimation.directions.sector import Extent
from streamdoa.estimation.directions.sector_ambiguity import describe_ambiguity
from streamdoa.estimation.directions.sky import Box, Sky, has_height
from streamdoa.estimation.directions.sky_ambiguity import describe_sky_ambiguity
from streamdoa.estimation.directions.sky_grid import SPACING, extent_of, lattice
from streamdoa.estimation.fitting.curve import curve_of
from streamdoa.estimation.fitting.surface import SURFACE_FIELDS, surface_of
from streamdoa.estimation.method import Options

# Arrays this small, or with sidelobes this high for most directions, also start from the best
# pairs.
FEW_SENSORS, HIGH_SIDELOBE, MOST_DIRECTIONS = 6, 0.1, 0.6
PAIR_STARTS, MAX_PAIR_COLUMNS, MAX_PAIR_SKY_SENSORS = 4, 512, 24


class Mesh(NamedTuple):
    """Responses at places close together, with the columns that lie beside each."""

    columns: Complexes
    neighbours: Integers
    cell_sizes: Floats


@dataclass(frozen=True, eq=False)
class Domain:
    """The directions of a `Sector` or a `Sky`, in one form.

    Attributes:
        space: a `Curve` or a `Surface`. `space.grid` has the place of each column.
        columns: the dictionary X, of unit norm, with the shape (sensors, directions).
        neighbours: the columns beside each.
        mesh: fine enough to count peaks on.
        ambiguity: what to warn of, if the array cannot tell all the directions apart.
        spacing: in wavelengths, if the sensors are a uniform line. Without a pattern, it must be
            searched by sine.
    """

    response: Response
    box: Box
    space: Any
    columns: Complexes
    neighbours: Integers
    mesh: Mesh
    extent: Extent
    grid_deg: Floats
    ambiguity: str | None
    is_toeplitz: bool = False
    spacing: float | None = None

    @property
    def fields(self) -> tuple[str, ...]:
        return REFINED_FIELDS if self.space.axes == 1 else SURFACE_FIELDS

    def whitened(self, matrix: Complexes | None) -> "Domain":
        if matrix is None:
            return self
        mesh = self.mesh._replace(columns=_unit(matrix @ self.mesh.columns))
        stretch = _mean_step(mesh) / _mean_step(self.mesh)
        pieces, length, area = self.extent
        extent = Extent(pieces, length * stretch, area * stretch**2)
        columns = _unit(matrix @ self.columns)
        return replace(
            self, columns=columns, mesh=mesh, extent=extent, is_toeplitz=False, spacing=None
        )

    def dictionary(self) -> Dictionary:
        # A real Gram matrix is another kernel to compile, which only a large one repays.
        is_real = self.space.axes == 2 and is_mirrored(self.columns)
        return build_dictionary(
            self.columns, np.float32, toeplitz=self.is_toeplitz, real_gram=is_real
        )

    def pair_starts(self) -> int:
        sensors, columns = self.columns.shape
        is_large = self.space.axes == 2 and sensors > MAX_PAIR_SKY_SENSORS
        if is_large or columns > MAX_PAIR_COLUMNS or columns < 3:
            return 0
        beams = np.abs(self.columns.conj().T @ self.columns) ** 2
        lobes = (beams > beams[:, self.neighbours].max(axis=2)) & ~np.eye(columns, dtype=bool)
        has_high_lobe = (lobes & (beams > HIGH_SIDELOBE)).any(axis=1)
        return (
            PAIR_STARTS if sensors <= FEW_SENSORS or has_high_lobe.mean() > MOST_DIRECTIONS else 0
        )


def domain_of(array: SensorArray, options: Options) -> Domain:
    if options.elevation_deg is not None or (options.grid_deg is None and has_height(array)):
        return _of_the_sky(array, options)
    # Whitening makes the response turn fast beside an interferer.
    density = 1 if options.noise is None else 2
    sector, grid = sector_grid.refined_grid(array, options.grid_deg, options.sector_deg, density)
    fine = sector.even_grid(max(512, sector.points_for(3)))
    is_line = sector.facing_deg is not None
    facing = sector.facing_deg if array.pattern is None else array.facing_deg
    steps = np.diff(array.response.positions @ unit_vectors((facing or 0) + 90, 0))
    return Domain(
        array.response,
        Box(sector.sector_deg, (0, 0)),
        curve_of(sector, grid),
        sector.dictionary(grid),
        _in_a_row(len(grid), sector.closed),
        Mesh(sector.dictionary(fine), _in_a_row(len(fine), sector.closed), sector.speed(fine)),
        sector.extent(),
        wrap_degrees(sector.degrees(grid)),
        describe_ambiguity(array, sector),
        is_toeplitz=is_line and len(grid) > 1 and bool(np.ptp(np.diff(grid)) < 1e-12),
        spacing=float(steps[0]) if facing is not None and np.ptp(steps) < 1e-3 else None,
    )


def _of_the_sky(array: SensorArray, options: Options) -> Domain:
    if options.grid_deg is not None:
        raise ValueError("grid_deg lists azimuths alone: leave it out with elevation_deg")
    sky = Sky.of(array, options.sector_deg, options.elevation_deg)
    extent, spacing = extent_of(sky), SPACING if options.noise is None else SPACING / 1.5
    grid, neighbours = lattice(sky, extent, spacing)
    mesh = Mesh(array.response.dictionary(grid), neighbours, np.ones(len(grid)))
    is_chosen = options.elevation_deg is not None or options.sector_deg is not None
    tables = surface_of(sky, grid, neighbours), mesh.columns, neighbours, mesh, extent
    ambiguity = describe_sky_ambiguity(sky, is_chosen)
    return Domain(array.response, sky.box, *tables, angles_deg(grid)[0], ambiguity)


def _in_a_row(columns: int, closed: bool) -> Integers:
    beside = np.arange(columns)[:, None] + np.array([-1, 1])
    return np.asarray(beside % columns if closed else np.clip(beside, 0, columns - 1))


def _unit(columns: AnyArray) -> Complexes:
    return np.asarray(columns / np.linalg.norm(columns, axis=0))


def _mean_step(mesh: Mesh) -> float:
    beside = mesh.columns[:, mesh.neighbours[:, -1]]
    coherence = np.abs(np.sum(mesh.columns.conj() * beside, axis=0))
    return float(np.arccos(np.minimum(coherence, 1)).mean()) + 1e-12
