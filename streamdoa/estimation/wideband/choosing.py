"""The kernels that take a few cells from each bin, and find its steady part."""

import math
from typing import Any

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, kernel
from streamdoa.compiler.row_products import row_products
from streamdoa.compiler.tables import Table, empty_table
from streamdoa.estimation.wideband.lane_vectors import LANES, LEAST_ENERGY, Vectors, inner

POWER_ROUNDS, TINY = 6, 1e-30


def highest(values: Table, count: int) -> tuple[Table, Table]:
    """The rows, as real numbers, of so many of each column's highest values; and those values."""
    shape = count, values.shape[1]
    rows, best = np.zeros(shape, np.float32), np.full(shape, -math.inf, np.float32)
    _keep_highest(values, best, rows)
    return rows, best


def chosen_cells(cells: Vectors, frames: Table, precisions: Table) -> tuple[Vectors, Table]:
    """Those frames' cells at unit norm, and the least energy that any background gives each.

    The last cell of each bin is first turned to the bin's principal wave, as the background that
    suits the bin best shows it. `precisions` has a row for each sensor of each background.
    """
    sensors, columns = cells.sensors, frames.shape[1]
    table = empty_table(len(frames) * sensors, 2, columns)
    _copy_frames(cells.table, frames, table)
    weights, along = empty_table(sensors, LANES), empty_table(len(cells.energies), 2, LANES)
    _turn_to_principal(cells.table, precisions, table[-sensors:], weights, along)
    least = np.empty(frames.shape, np.float32)
    _normalise(table, precisions, least)
    return Vectors(table, np.ones(frames.shape, np.float32)), least


@kernel
def _keep_highest(values: Table, best: Table, rows: Table) -> None:
    """Each value sinks through the best so far, and pushes the lower ones down."""
    for at in range(0, values.shape[1], LANES):
        for number in range(values.shape[0]):
            value, row = lanes.load(values, number, at), lanes.zeros(rows) + number
            for rank in range(best.shape[0]):
                held, held_row = lanes.load(best, rank, at), lanes.load(rows, rank, at)
                lanes.store(best, rank, at, lanes.where_above(value, held, value, held))
                lanes.store(rows, rank, at, lanes.where_above(value, held, row, held_row))
                row = lanes.where_above(value, held, held_row, row)
                value = lanes.where_above(value, held, held, value)


@kernel
def _copy_frames(cells: Table, frames: Table, chosen: Table) -> None:
    count, columns = frames.shape
    sensors = chosen.shape[0] // count
    for row in range(chosen.shape[0]):
        cell, sensor = row // sensors, row % sensors
        for column in range(columns):
            frame = int(lanes.item(frames, cell, column))
            value = lanes.entry(cells, frame * sensors + sensor, column)
            chosen[row, 0, column], chosen[row, 1, column] = value.real, value.imag


@kernel
def _turn_to_principal(
    cells: Table, precisions: Table, wave: Table, weights: Table, along: Table
) -> None:
    """By the power method."""
    sensors, count = wave.shape[0], along.shape[0]
    for at in range(0, wave.shape[2], LANES):
        scale = 1.0 / lanes.sqrt(_weigh_sensors(cells, precisions, at, weights))
        for m in range(sensors):
            lanes.store(wave, m, at, lanes.load(wave, m, at) * scale)
        for _ in range(POWER_ROUNDS):
            for m in range(sensors):
                lanes.store(wave, m, at, lanes.load(wave, m, at) * lanes.load(weights, m, 0))
            for cell in range(count):
                lanes.store(along, cell, 0, inner(cells, cell, wave, 0, sensors, at))
            for m in range(sensors):
                lanes.store(wave, m, at, row_products(cells, m, sensors, at, along, 0, 0, count))


@inlined
def _weigh_sensors(cells: Table, precisions: Table, at: int, weights: Table) -> Any:
    """By the precisions of the background that gives the cells least energy, over that energy.

    The wave then stays within the range of single precision. Returns the energy.
    """
    sensors = weights.shape[0]
    for m in range(sensors):
        power = lanes.zeros(weights)
        for row in range(m, cells.shape[0], sensors):
            value = lanes.load(cells, row, at)
            power += lanes.real_dot(value, value)
        lanes.store(weights, m, 0, power)
    least, best = lanes.zeros(weights) + math.inf, lanes.zeros(weights)
    for first in range(0, precisions.shape[0], sensors):
        energy = lanes.zeros(weights) + TINY
        for m in range(sensors):
            energy += lanes.load(weights, m, 0) * lanes.load(precisions, first + m, at)
        best = lanes.where_above(least, energy, first, best)
        least = lanes.where_above(least, energy, energy, least)
    for m in range(sensors):
        weight = lanes.zeros(weights)
        for first in range(0, precisions.shape[0], sensors):
            own = lanes.load(precisions, first + m, at)
            weight = lanes.where_above(best, first - 1, own, weight)
        lanes.store(weights, m, 0, weight / least)
    return least


@kernel
def _normalise(cells: Table, precisions: Table, least: Table) -> None:
    count, columns = least.shape
    sensors = cells.shape[0] // count
    for at in range(0, columns, LANES):
        for cell in range(count):
            size = lanes.real(inner(cells, cell, cells, cell, sensors, at)) + LEAST_ENERGY
            scale, lowest = 1.0 / lanes.sqrt(size), lanes.zeros(least) + math.inf
            for row in range(cell * sensors, (cell + 1) * sensors):
                lanes.store(cells, row, at, lanes.load(cells, row, at) * scale)
            for first in range(0, precisions.shape[0], sensors):
                energy = lanes.zeros(least) + TINY
                for m in range(sensors):
                    value = lanes.load(cells, cell * sensors + m, at)
                    energy += lanes.real_dot(value, value) * lanes.load(precisions, first + m, at)
                lowest = lanes.where_above(lowest, energy, energy, lowest)
            lanes.store(least, cell, at, lowest)
