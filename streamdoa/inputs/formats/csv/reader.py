"""CSV: complex cells, or I and Q columns."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs import polar
from streamdoa.inputs.covariances import as_matrices
from streamdoa.inputs.formats.csv.columns import has_imaginary_parts, sample_columns, sensor_column
from streamdoa.inputs.formats.csv.table import Table, read_table
from streamdoa.inputs.formats.csv.values import BLOCK_CELLS, TurnsComplex, Values
from streamdoa.inputs.formats.matlab.octave import is_octave_text, octave_variables
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.layout import from_array
from streamdoa.inputs.source import SampleFile
from streamdoa.inputs.spool import Spool
from streamdoa.inputs.stored import Stored
from streamdoa.inputs.variables import from_variables
from streamdoa.text import brief, text_lines


def open_csv(path: Path, hints: Hints) -> SampleFile:
    with path.open("rb") as stream:
        if is_octave_text(stream.read(32)):
            return from_variables(path, octave_variables(path), hints)
    try:
        return _read(path, hints, is_complex=False)
    except TurnsComplex:
        return _read(path, hints, is_complex=True)


def _read(path: Path, hints: Hints, is_complex: bool) -> SampleFile:
    notes: list[str] = []
    with path.open("rb") as stream:
        table = read_table(text_lines(stream))
        columns, paired, units, names = sample_columns(table, hints, notes)
        label = sensor_column(table, columns) if len(columns) == 1 + paired else None
        values = Values(table, columns, is_complex or has_imaginary_parts(table, columns), label)
    if label is not None and len(values.names) > 1:
        names = _interleave(values, table, label, hints)
        notes.append(f"its sensors are, in order: {brief(names)}")
        # Each row is a whole sample, so a lone real column is not I and Q in turn.
        hints = replace(hints, sensors=len(values.names), real=True)
    stored = _stored(values.spool, _paired if paired else lambda array: array)
    if paired:
        hints = replace(hints, real=False, file=replace(hints.file, polar=None))
    file = from_array(path, stored, hints)
    file = as_matrices(polar.converted(file, units) if units else file, hints)
    file.notes[:0] = notes + values.notes
    if not file.covariance_rows:
        _place_faults(file, values, hints)
    is_by_row = label is None and file.snapshots != values.spool.rows == file.sensors
    names = _row_names(table, columns) if is_by_row or hints.file.sensors_in == "rows" else names
    file.names = names if names and len(names) == file.sensors else None
    return file


def _row_names(table: Table, columns: list[int]) -> tuple[str, ...] | None:
    return None if 0 in columns else tuple(row.cells[0] for row in table.rows)


def _paired(array: AnyArray) -> AnyArray:
    return array.real.reshape(len(array), array.shape[1] // 2, 2)


def _stored(spool: Spool, view: Callable[[AnyArray], AnyArray]) -> Stored:
    def take(index: tuple[Any, ...]) -> AnyArray:
        return np.asarray(view(spool.array())[index])

    whole = view(spool.array())
    return Stored(whole.shape, whole.dtype, take)


def _interleave(values: Values, table: Table, label: int, hints: Hints) -> tuple[str, ...]:
    """Reorder a table of one sample a row as an interleaved stream, and name its sensors."""
    labels = np.frombuffer(values.labels, np.uint32)
    lengths = dict(zip(values.names, np.bincount(labels).tolist(), strict=False))
    if len(set(lengths.values())) > 1 or hints.sensors not in (None, len(lengths)):
        raise InputError(
            f"column {label + 1} should name {hints.sensors or 'the'} sensors equally often, but "
            f"has {brief(lengths)}: mend it, or read the rows as they stand with --columns"
        )
    names = sorted(lengths, key=lambda name: (table.number(name) or 0).real)
    order = np.empty((len(labels) // len(names), len(names)), np.uint32)
    for place, name in enumerate(names):
        order[:, place] = np.flatnonzero(labels == values.names[name])
    rows, spool = order.ravel(), Spool(values.spool.dtype, values.spool.width)
    for start in range(0, len(rows), BLOCK_CELLS):
        spool.append(values.spool.array()[rows[start : start + BLOCK_CELLS]])
    moved = np.flatnonzero(np.isin(rows, [row for row, _ in values.reasons]))
    new_row = dict(zip(rows[moved].tolist(), moved.tolist(), strict=True))
    values.reasons = {(new_row[row], place): why for (row, place), why in values.reasons.items()}
    values.spool = spool
    return tuple(names)


def _place_faults(file: SampleFile, values: Values, hints: Hints) -> None:
    """Have `file` name the line behind each bad snapshot."""
    rows, width = values.spool.rows, values.spool.width
    by_row = file.snapshots == rows and hints.file.sensors_in != "rows"
    by_column = not by_row and rows in (file.sensors, 2 * file.sensors) and width > 2
    in_blocks = by_column and hints.file.iq == "blocks" and rows == file.sensors
    found: dict[int, str] = {}
    for (row, place), reason in values.reasons.items():
        if by_column:
            snapshot = place % file.snapshots if in_blocks else place * file.snapshots // width
        else:
            snapshot = (row * width + place) * file.snapshots // (rows * width)
        found.setdefault(snapshot, reason)
    if len(found) == file.snapshots:
        raise InputError(f"no snapshot is whole; {next(iter(found.values()))}")
    file.describe = lambda snapshot: found.get(snapshot, "not a number, or a vast one")
