"""CSV: complex cells, or I and Q columns."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray, Complexes
from streamdoa.inputs.layout import Hints, Stored, from_array
from streamdoa.inputs.source import SampleFile
from streamdoa.inputs.table import Table, read_table
from streamdoa.text import brief, decode_text

_PARTS = dict.fromkeys(("i", "re", "real", "inphase"), 0) | dict.fromkeys(
    ("q", "im", "imag", "imaginary", "quad", "quadrature"), 1
)
_LABELS = {
    "",
    "t",
    "time",
    "timestamp",
    "date",
    "datetime",
    "index",
    "idx",
    "id",
    "n",
    "row",
    "seq",
}
_LABELS |= {"snapshot", "sample", "frame", "sensor", "element", "channel", "unnamed"}


def open_csv(path: Path, hints: Hints) -> SampleFile:
    table = read_table(decode_text(path.read_bytes()))
    notes: list[str] = []
    columns, paired = _sample_columns(table, hints, notes)
    values, reasons = _values(table, columns)
    if len(reasons) == len(values):
        raise InputError(f"no row is whole; {reasons[0]}")
    array: AnyArray
    if paired:
        array = values.real.reshape(len(values), -1, 2)
    elif _has_imaginary_parts(table, columns):
        array = values
    else:
        array = values.real
    file = from_array(path, Stored.of(array), replace(hints, real=hints.real and not paired))
    file.notes[:0] = notes
    by_row = file.snapshots == len(values) and hints.file.sensors_in != "rows"
    if reasons and not by_row:
        raise InputError(next(iter(reasons.values())))
    if by_row:
        file.describe = lambda row: reasons.get(row, f"line {table.rows[row].line} is not finite")
    return file


def _sample_columns(table: Table, hints: Hints, notes: list[str]) -> tuple[list[int], bool]:
    """The columns to read, in order, and whether the header shows them to be I,Q,I,Q…"""
    columns = list(range(table.width))
    if hints.file.columns is not None:
        first, last = hints.file.columns
        if not first <= last <= table.width:
            raise InputError(f"--columns {first},{last} does not fit its {table.width} columns")
        columns = columns[first - 1 : last]
    names = table.header.cells if table.header else None
    chosen, paired = [c for c in columns if _numbers_in(table, c)] or columns, False
    if table.header and names:
        words = {column: _words(names[column]) for column in chosen}
        pairs = _named_pairs(words) if hints.file.iq is None else []
        chosen, paired = pairs or _in_named_order(_unlabelled(table, words, hints)), bool(pairs)
        empty = f"; nothing stands under {brief(names[table.width :])}" * (len(names) > table.width)
        notes.append(f"line {table.header.line} is its header{empty}")
    if left_out := [
        f"{c + 1} ({names[c]})" if names else str(c + 1) for c in columns if c not in chosen
    ]:
        notes.append(f"leaving out the columns {', '.join(left_out)}")
    if hints.file.columns is None and not paired:
        _refuse_stray_columns(table, chosen)
    return chosen, paired


def _numbers_in(table: Table, column: int) -> list[complex]:
    cells = (row.cells[column] for row in table.rows[:200] if column < len(row.cells))
    return [value for cell in cells if (value := table.number(cell)) is not None]


def _words(name: str) -> tuple[str, ...]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower().replace("in-phase", "inphase")
    return tuple(word.lstrip("0") or "0" for word in re.findall(r"[^\W\d_]+|[0-9]{1,9}", spaced))


def _named_pairs(words: dict[int, tuple[str, ...]]) -> list[int]:
    """Columns named like I0 and Q0, or ch1_re and ch1_im."""
    parts: tuple[dict[tuple[str, ...], list[int]], ...] = {}, {}
    for column, name in words.items():
        if marker := next((word for word in name if word in _PARTS), None):
            rest = tuple(word for word in name if word != marker)
            parts[_PARTS[marker]].setdefault(rest, []).append(column)
    if not parts[0] or not parts[1]:
        return []
    if {k: len(v) for k, v in parts[0].items()} != {k: len(v) for k, v in parts[1].items()}:
        raise InputError(
            "the I and Q columns that its header names do not pair up: give --iq or --columns"
        )
    twins = {
        i: q for rest, own in parts[0].items() for i, q in zip(own, parts[1][rest], strict=True)
    }
    return [c for i in _in_named_order({i: words[i] for i in sorted(twins)}) for c in (i, twins[i])]


def _unlabelled(
    table: Table, words: dict[int, tuple[str, ...]], hints: Hints
) -> dict[int, tuple[str, ...]]:
    """Without the columns that are named like a time or an index and hold no complex value."""

    def is_label(column: int) -> bool:
        name = words[column] or ("",)
        numbered = name[0] != "unnamed" and any(word.isdigit() for word in name)
        return name[0] in _LABELS and not numbered and not _has_imaginary_parts(table, [column])

    if hints.file.columns is not None:
        return words
    return {column: name for column, name in words.items() if not is_label(column)}


def _in_named_order(words: dict[int, tuple[str, ...]]) -> list[int]:
    """By their numbers if the names differ in nothing else, or else as they stand."""
    stems = {tuple(word for word in name if not word.isdigit()) for name in words.values()}
    numbers = {c: [int(word) for word in name if word.isdigit()] for c, name in words.items()}
    if len(stems) == 1 and all(len(number) == 1 for number in numbers.values()):
        return sorted(words, key=numbers.__getitem__)
    return list(words)


def _has_imaginary_parts(table: Table, columns: list[int]) -> bool:
    cells = (row.cells[c] for row in table.rows[:200] for c in columns if c < len(row.cells))
    return any(
        re.search(r"[\d.*] ?[ijIJｉｊ]\W*$", cell) and table.number(cell) is not None
        for cell in cells
    )


def _refuse_stray_columns(table: Table, columns: list[int]) -> None:
    """A column of times or counts would otherwise pass for a sensor, and a gap would close up."""
    if not columns:
        raise InputError("none of its columns holds samples: give --columns")
    is_complex = _has_imaginary_parts(table, columns)
    for column in range(min(columns), max(columns) + 1):
        values = [value.real for value in _numbers_in(table, column)]
        real_among_complex = (
            is_complex and any(values) and not _has_imaginary_parts(table, [column])
        )
        steps = np.diff(values)
        counts_up = len(values) > 3 and steps.min() > 0 and np.ptp(steps) < 0.01 * steps.min()
        if not values or (
            column in columns and len(values) > 1 and (real_among_complex or counts_up)
        ):
            raise InputError(
                f"column {column + 1} ({brief(values[:3]) if values else 'no numbers'}) does not "
                f"look like samples: "
                "say which columns are with --columns FIRST,LAST"
            )


def _values(table: Table, columns: list[int]) -> tuple[Complexes, dict[int, str]]:
    """A bad row becomes NaN, with its reason, so that the others keep their places."""
    values, reasons = np.full((len(table.rows), len(columns)), np.nan, np.complex128), {}
    for number, row in enumerate(table.rows):
        if not max(columns) < len(row.cells) <= table.width:
            reasons[number] = f"line {row.line} has {len(row.cells)} values, not {table.width}"
            continue
        parsed = [table.number(row.cells[column]) for column in columns]
        if None in parsed:
            column = columns[parsed.index(None)]
            reasons[number] = (
                f"line {row.line}, column {column + 1}: {brief(row.cells[column])} is not a number"
            )
        else:
            values[number] = parsed
    return values, reasons
