"""CSV: complex cells, or I and Q columns."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray, Complexes
from streamdoa.inputs.formats.csv.columns import has_imaginary_parts, sample_columns, sensor_column
from streamdoa.inputs.formats.csv.table import Row, Table, is_complex_cell, read_table
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.layout import Stored, from_array
from streamdoa.inputs.source import SampleFile
from streamdoa.text import brief, decode_text


def open_csv(path: Path, hints: Hints) -> SampleFile:
    table = read_table(decode_text(path.read_bytes()))
    notes: list[str] = []
    columns, paired = sample_columns(table, hints, notes)
    if (label := sensor_column(table, columns)) is not None and len(columns) == 1 + paired:
        table, hints = _by_snapshot(table, label, hints)
    values, reasons = _values(table, columns)
    array: AnyArray
    if paired:
        array = values.real.reshape(len(values), -1, 2)
    else:
        array = values if has_imaginary_parts(table, columns) else values.real
    file = from_array(path, Stored.of(array), replace(hints, real=hints.real and not paired))
    file.notes[:0] = notes
    _place_faults(file, table, values, reasons, hints)
    return file


def _by_snapshot(table: Table, label: int, hints: Hints) -> tuple[Table, Hints]:
    """A table of one sample a row, in any order of sensors, reordered as an interleaved stream."""
    groups: dict[str, list[Row]] = {}
    for row in table.rows:
        groups.setdefault(row.cells[label] if label < len(row.cells) else "", []).append(row)
    if len(groups) == 1:
        return table, hints
    lengths = {name: len(rows) for name, rows in groups.items()}
    if len(set(lengths.values())) > 1 or hints.sensors not in (None, len(groups)):
        raise InputError(
            f"column {label + 1} should name {hints.sensors or 'the'} sensors equally often, but "
            f"has {brief(lengths)}: mend it, or read the rows as they stand with --columns"
        )
    names = sorted(groups, key=lambda name: (table.number(name) or 0).real)
    rows = [
        row for snapshot in zip(*map(groups.__getitem__, names), strict=True) for row in snapshot
    ]
    # Each row is a whole sample, so a lone real column is not I and Q in turn.
    return replace(table, rows=rows), replace(hints, sensors=len(groups), real=True)


def _values(table: Table, columns: list[int]) -> tuple[Complexes, dict[tuple[int, int], str]]:
    """A bad value becomes NaN, with its reason by place, so that the others keep theirs."""
    values = np.full((len(table.rows), len(columns)), np.nan, np.complex128)
    reasons: dict[tuple[int, int], str] = {}
    for number, row in enumerate(table.rows):
        if not max(columns) < len(row.cells) <= table.width:
            reason = f"line {row.line} has {len(row.cells)} values, not {table.width}"
            reasons |= {(number, place): reason for place in range(len(columns))}
            continue
        parsed = [table.number(row.cells[column]) for column in columns]
        if number == len(values) - 1 and _is_cut_short(table, columns):
            parsed[columns.index(table.width - 1)] = None
        for place, column in enumerate(columns) if None in parsed else ():
            if parsed[place] is None:
                cell = row.cells[column]
                fault = "is not a number" if table.number(cell) is None else "looks cut short"
                reasons[number, place] = (
                    f"line {row.line}, column {column + 1}: {brief(cell)} {fault}"
                )
        values[number] = [np.nan if value is None else value for value in parsed]
    return values, reasons


def _is_cut_short(table: Table, columns: list[int]) -> bool:
    """Whether the file's very last value is the only one near it without an imaginary part."""
    if table.width - 1 not in columns or len(table.rows) < 2:
        return False
    cells = [row.cells[c] for row in table.rows[-9:] for c in sorted(columns) if c < len(row.cells)]
    *others, last = (is_complex_cell(cell, table.decimal) for cell in cells)
    return all(others) and not last and table.number(cells[-1]) != 0


def _place_faults(
    file: SampleFile,
    table: Table,
    values: Complexes,
    reasons: dict[tuple[int, int], str],
    hints: Hints,
) -> None:
    """Have `file` name the line behind each bad snapshot."""
    rows, width = values.shape
    by_row = file.snapshots == rows and hints.file.sensors_in != "rows"
    by_column = not by_row and rows in (file.sensors, 2 * file.sensors) and width > 2
    in_blocks = by_column and hints.file.iq == "blocks" and rows == file.sensors
    found: dict[int, str] = {}
    for row, place in np.argwhere(~np.isfinite(values)).tolist():
        if by_column:
            snapshot = place % file.snapshots if in_blocks else place * file.snapshots // width
        else:
            snapshot = (row * width + place) * file.snapshots // values.size
        plain = f"line {table.rows[row].line} is not finite"
        found.setdefault(snapshot, reasons.get((row, place), plain))
    if reasons and len(found) == file.snapshots:
        raise InputError(f"no snapshot is whole; {next(iter(reasons.values()))}")
    file.describe = lambda snapshot: found.get(snapshot, "a vast value")
