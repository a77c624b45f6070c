"""Sensor positions from a file: a row of x, y and perhaps z for each sensor."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray, finite_reals
from streamdoa.inputs.files import reading
from streamdoa.inputs.formats.csv.table import read_table
from streamdoa.inputs.formats.matlab.reader import mat_variables
from streamdoa.inputs.formats.numpy_files import npz_variables
from streamdoa.text import decode_text


@dataclass(frozen=True)
class Positions:
    """Attributes:
    points: (x, y) or (x, y, z) for each sensor, in the order of the channels.
    names: each sensor's, where the file has them.
    notes: how the file was understood, for the log.
    """

    points: tuple[tuple[float, ...], ...]
    names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()


def read_positions(path: Path, in_metres: bool = True) -> Positions:
    """From CSV, .npy, or the variable `positions` of .npz or .mat. One column is places along y."""
    with reading(path):
        values = np.squeeze(finite_reals("it", _load(path)))
        if values.ndim == 1:
            values = np.column_stack([np.zeros(len(values)), values])
        if values.ndim == 2 and values.shape[1] == 3 and np.ptp(values[:, 2]) == 0:
            values = values[:, :2]
        if values.ndim != 2 or values.shape[1] not in (2, 3):
            raise InputError(
                "expected a row of x and y, or x, y and z, for each sensor, got shape "
                f"{values.shape}"
            )
    return Positions(tuple(map(tuple, values.tolist())))


def _load(path: Path) -> AnyArray:
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return np.asarray(np.load(path, allow_pickle=False))
    if suffix in (".npz", ".mat"):
        stored = (npz_variables if suffix == ".npz" else mat_variables)(path).get("positions")
        if stored is None:
            raise InputError("it has no variable named 'positions'")
        return stored.take((slice(None),) * len(stored.shape))
    table = read_table(
        decode_text(path.read_bytes()).splitlines(keepends=True), numbered_header=False
    )
    names = [
        name.lower().replace("_", " ").replace("(", " ").partition(" ")[0]
        for name in (table.header.cells if table.header else [])
    ]
    columns = [names.index(axis) for axis in "xyz" if axis in names]
    columns = columns if {"x", "y"} <= set(names) else list(range(table.width))
    if max(columns) >= table.width:
        raise InputError("one of its columns x, y and z is empty")
    rows = []
    for row in (*table.rows, *table.rest):
        cells = (
            [table.number(row.cells[c]) for c in columns]
            if len(row.cells) == table.width
            else [None]
        )
        if any(cell is None or cell.imag for cell in cells):
            raise InputError(f"line {row.line} is not a position")
        rows.append([cell.real for cell in cells if cell is not None])
    return np.array(rows)
