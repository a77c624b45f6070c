"""Cells and beams as the kernels hold them: with the bins side by side, in lanes.

No step mixes one bin with another, so each is plain arithmetic on rows, for any number of sensors.
The columns beyond the last bin are padding, in which cells and beams are zero.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, kernel
from streamdoa.compiler.phasors import phasor
from streamdoa.compiler.row_products import row_products
from streamdoa.compiler.tables import Table, empty_table, padded, table_of
from streamdoa.estimation.array.response import NEAREST
from streamdoa.estimation.checks import AnyArray, Floats

# It is added to every energy, so that silence can be divided by.
LEAST_ENERGY = 1e-36
LANES = padded(1, np.float32)


class Vectors(NamedTuple):
    """So many vectors of the sensors' values in each bin.

    Attributes:
        table: complex, with a row for each sensor of the first vector, then of the next.
        energies: their squared norms, with the shape (vectors, columns).
    """

    table: Table
    energies: Table

    @classmethod
    def of_spectra(cls, spectra: AnyArray, bins: AnyArray) -> "Vectors":
        """Those `bins`, none negative, of spectra with the shape (frames, any, sensors)."""
        (frames, _, sensors), columns = spectra.shape, -(-len(bins) // LANES) * LANES
        table = empty_table(frames * sensors, 2, columns)
        result = cls(table, np.empty((frames, columns), np.float32))
        _tabulate(spectra.reshape(frames, -1), bins[None] * sensors, *result)
        return result

    @property
    def sensors(self) -> int:
        return len(self.table) // len(self.energies)

    def last(self) -> "Vectors":
        return Vectors(self.table[-self.sensors :], self.energies[-1:])

    def powers(self) -> AnyArray:
        """Shape (sensors, columns): each sensor's energy in all the vectors."""
        parts = self.table.reshape(len(self.energies), -1, 2, self.table.shape[2])
        return np.asarray(np.einsum("vmpf,vmpf->mf", parts, parts))

    def by_bin(self, bins: int) -> AnyArray:
        """As complex numbers, with the shape (bins, vectors, sensors)."""
        values = np.ascontiguousarray(as_complex(self.table)[:, :bins].T)
        return values.reshape(bins, len(self.energies), -1)


def as_complex(table: Table) -> AnyArray:
    values = np.empty((len(table), table.shape[2]), np.complex64)
    values.real, values.imag = table[:, 0], table[:, 1]
    return values


def from_bins(by_bin: AnyArray) -> Table:
    """A table, from complex numbers with the shape (bins, vectors, sensors)."""
    return table_of(by_bin.reshape(len(by_bin), -1).T, np.float32)


def matrix_table(matrices: AnyArray) -> Table:
    """One matrix for each bin, in the order in which `transformed` reads them.

    Real ones, as most whiteners are, take half the room and half the time.
    """
    parts = [matrices.real, matrices.imag] if matrices.imag.any() else [matrices.real]
    bins, n, _ = matrices.shape
    table = np.zeros((padded(bins, np.float32), n, len(parts), n), np.float32)
    for number, part in enumerate(parts):
        table[:bins, :, number] = part.swapaxes(1, 2)
    return table_of(
        table.reshape(-1, LANES, table[0].size).swapaxes(1, 2).reshape(-1, LANES), np.float32
    )


def transformed(table: Table, matrices: Table, sensors: int) -> Vectors:
    """Each vector, as a row, times its bin's matrix."""
    rows, _, columns = table.shape
    result = Vectors(empty_table(*table.shape), np.empty((rows // sensors, columns), np.float32))
    _transform(table, matrices, *result)
    return result


def plane_waves(places: Floats, positions: Floats, scales: Table) -> Table:
    """`CellModel.waves` without a pattern, for a row of scales."""
    waves = empty_table(len(places) * len(positions), 2, scales.shape[1])
    _fill_waves(np.ascontiguousarray(places), positions, scales, waves)
    return waves


def outputs(cells: Vectors, beams: Vectors) -> AnyArray:
    """Shape (beams, cells, columns): each cell's part along each beam, at unit norm."""
    heard = _projected(cells, beams)[0]
    return as_complex(heard).reshape(len(beams.energies), -1, heard.shape[2])


def output_powers(cells: Vectors, beams: Vectors) -> Table:
    """The squared moduli of the `outputs`."""
    powers = _projected(cells, beams)[1]
    return powers.reshape(len(beams.energies), -1, powers.shape[1])


def _projected(cells: Vectors, beams: Vectors) -> tuple[Table, Table]:
    rows, columns = len(beams.energies) * len(cells.energies), beams.energies.shape[1]
    result = np.empty((rows, 2, columns), np.float32), np.empty((rows, columns), np.float32)
    _project(cells.table, *beams, *result)
    return result


def without(cells: Vectors, beam: Vectors, along: AnyArray) -> Vectors:
    """What is left of the cells beside one unit beam, given their `outputs` along it."""
    taken = (along[:, None] * as_complex(beam.table)).reshape(len(cells.table), -1)
    rest = empty_table(*cells.table.shape)
    np.subtract(cells.table[:, 0], taken.real, out=rest[:, 0])
    np.subtract(cells.table[:, 1], taken.imag, out=rest[:, 1])
    parts = rest.reshape(len(cells.energies), -1, rest.shape[2])
    return Vectors(rest, np.einsum("vpf,vpf->vf", parts, parts) + np.float32(LEAST_ENERGY))


@inlined
def inner(left: Table, one: int, right: Table, other: int, sensors: int, at: int) -> Any:
    """Σ left·conj(right) over the sensors of two vectors, in the lanes from column `at` on."""
    return row_products(left, one * sensors, 1, at, right, other * sensors, at, sensors)


@kernel
def _transform(table: Table, matrices: Table, result: Table, energies: Table) -> None:
    vectors, columns = energies.shape
    n, rows = table.shape[0] // vectors, matrices.shape[0] * LANES // columns
    for group in range(columns // LANES):
        at = group * LANES
        for vector in range(vectors):
            energy, first = lanes.zeros(energies) + LEAST_ENERGY, vector * n
            for j in range(n):
                row = group * rows + j * (rows // n)
                value = row_products(table, first, 1, at, matrices, row, 0, n)
                if rows > n * n:
                    value += row_products(table, first, 1, at, matrices, row + n, 0, n) * 1j
                lanes.store(result, first + j, at, value)
                energy += lanes.real_dot(value, value)
            lanes.store(energies, vector, at, energy)


@kernel
def _fill_waves(places: Floats, positions: Floats, scales: Table, waves: Table) -> None:
    sensors = positions.shape[0]
    for row in range(waves.shape[0]):
        place, sensor = row // sensors, row % sensors
        nearness, path = lanes.item(places, place, 3), 0.0
        for axis in range(3):
            offset = lanes.item(positions, sensor, axis)
            path += offset * (2 * lanes.item(places, place, axis) - nearness * offset)
        square = 1 - nearness * path
        lead = path / (1 + (math.sqrt(square) if square > NEAREST**2 else NEAREST))
        for at in range(0, scales.shape[1], LANES):
            lanes.store(waves, row, at, phasor(lanes.load(scales, 0, at) * lead))


@kernel
def _project(cells: Table, beams: Table, energies: Table, heard: Table, powers: Table) -> None:
    sensors = beams.shape[0] // energies.shape[0]
    count = cells.shape[0] // sensors
    for at in range(0, energies.shape[1], LANES):
        for beam in range(energies.shape[0]):
            scale = 1.0 / lanes.sqrt(lanes.load(energies, beam, at))
            for cell in range(count):
                along = inner(cells, cell, beams, beam, sensors, at) * scale
                lanes.store(heard, beam * count + cell, at, along)
                lanes.store(powers, beam * count + cell, at, lanes.real_dot(along, along))


@kernel
def _tabulate(spectra: AnyArray, starts: AnyArray, table: Table, energies: Table) -> None:
    frames, columns = energies.shape
    sensors = table.shape[0] // frames
    for frame in range(frames):
        for sensor in range(sensors):
            row = frame * sensors + sensor
            lanes.store(table, row, columns - LANES, lanes.zeros(table))
            for column in range(starts.shape[1]):
                value = lanes.item(spectra, frame, lanes.item(starts, 0, column) + sensor)
                table[row, 0, column], table[row, 1, column] = value.real, value.imag
        for at in range(0, columns, LANES):
            energy = lanes.real(inner(table, frame, table, frame, sensors, at))
            lanes.store(energies, frame, at, energy + LEAST_ENERGY)
