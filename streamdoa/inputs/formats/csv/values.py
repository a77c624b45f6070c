"""A table's rows as numbers, in bounded memory."""

import re
from array import array
from collections import deque
from collections.abc import Iterator
from itertools import chain

import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.formats.csv.numbers import is_complex_cell
from streamdoa.inputs.formats.csv.table import Row, Table
from streamdoa.inputs.spool import Spool
from streamdoa.text import brief

BLOCK_CELLS, MAX_REASONS = 100_000, 20_000
_SUMMARY = re.compile(
    r"\b(?:(?:sub|grand ?)?totals?|sum|mean|average|avg|median|min|max|std|stdev|count)\b", re.I
)


class Values:
    """The chosen columns of every row. A bad value becomes NaN, so that the others keep their
    place.

    Attributes:
        reasons: why, by row and place; only for the first of very many.
        labels: for each row, the number in `names` of the text in its `label` column.
    """

    def __init__(
        self, table: Table, columns: list[int], is_complex: bool, label: int | None
    ) -> None:
        self._table, self._columns, self._label = table, columns, label
        self._last_column = max(columns)
        self.spool = Spool(np.complex128 if is_complex else np.float64, len(columns))
        self.reasons: dict[tuple[int, int], str] = {}
        self.names: dict[str, int] = {}
        self.labels = array("I")
        self.notes: list[str] = []
        self._block: list[list[complex | None]] = []
        self._sums = np.zeros(len(columns), np.complex128)
        self._read()

    def _read(self) -> None:
        recent: deque[Row] = deque(maxlen=max(2, min(9, BLOCK_CELLS // self._table.width)))
        for row in self._data_rows():
            if len(self._block) * len(self._columns) > BLOCK_CELLS:
                self._flush(len(self._block) - 1)
            self._block.append(self._parsed(row))
            recent.append(row)
            if self._label is not None:
                name = row.cells[self._label] if self._label < len(row.cells) else ""
                self.labels.append(self.names.setdefault(name, len(self.names)))
        self._flush(max(len(self._block) - 1, 0))
        if recent and self._is_total():
            self.notes.append(f"leaving out line {recent[-1].line}: it is the sum of the others")
            self._block.clear()
            del self.labels[-1:]
        elif self._is_cut_short(recent):
            self._spoil(recent[-1], self._columns.index(self._table.width - 1), "looks cut short")
        self._flush(len(self._block))

    def _data_rows(self) -> Iterator[Row]:
        """Without those, such as "Total", that have a word where the others have a time or a
        number.
        """
        table, used = self._table, set(self._columns)
        others = [column for column in range(min(table.width, 8)) if column not in used]
        counted = [c for c in others if c < min(used) and _mostly_has_digits(table.rows[:200], c)]
        for row in chain(table.rows, table.rest):
            words = [row.cells[c] for c in counted if c < len(row.cells) and _is_word(row.cells[c])]
            if 0 not in used and _SUMMARY.match(row.cells[0]):
                words.append(row.cells[0])
            if not words:
                yield row
            elif len(self.notes) < 20:
                self.notes.append(f"leaving out line {row.line}: {brief(words[0])} is no snapshot")

    def _parsed(self, row: Row) -> list[complex | None]:
        table, cells, number = self._table, row.cells, self.spool.rows + len(self._block)
        if not self._last_column < len(cells) <= table.width:
            for place in range(len(self._columns)):
                self._blame(
                    number, place, f"line {row.line} has {len(cells)} values, not {table.width}"
                )
            return [None] * len(self._columns)
        parsed = [table.number(cells[column]) for column in self._columns]
        if None in parsed or not abs(sum(parsed)) < np.inf:  # type: ignore[arg-type]
            for place, value in enumerate(parsed):
                if value is None:
                    self._blame(number, place, self._cell_fault(row, place, "is not a number"))
                elif not np.isfinite(value):
                    self._blame(number, place, f"line {row.line} is not finite")
        return parsed

    def _cell_fault(self, row: Row, place: int, fault: str) -> str:
        column = self._columns[place]
        return f"line {row.line}, column {column + 1}: {brief(row.cells[column])} {fault}"

    def _blame(self, number: int, place: int, reason: str) -> None:
        if len(self.reasons) < MAX_REASONS:
            self.reasons[number, place] = reason

    def _spoil(self, row: Row, place: int, fault: str) -> None:
        self._block[-1][place] = None
        self._blame(self.spool.rows, place, self._cell_fault(row, place, fault))

    def _flush(self, rows: int) -> None:
        values: AnyArray = np.array(self._block[:rows], np.complex128).reshape(
            -1, len(self._columns)
        )
        del self._block[:rows]
        with np.errstate(invalid="ignore", over="ignore"):
            self._sums += values.sum(axis=0)
        if self.spool.dtype.kind != "c" and np.nan_to_num(values.imag).any():
            raise TurnsComplex
        self.spool.append(values if self.spool.dtype.kind == "c" else values.real)

    def _is_total(self) -> bool:
        """Whether the last row, which is still in the block, adds up the ones above it."""
        last = np.array(self._block[-1], np.complex128)
        if self.spool.rows < 3 or len(last) < 3 or not np.isfinite([*last, *self._sums]).all():
            return False
        return bool(np.abs(last - self._sums).max() < 1e-4 * np.abs(last).max())

    def _is_cut_short(self, recent: deque[Row]) -> bool:
        """Whether the file's very last value is the only one near it without an imaginary part."""
        table = self._table
        if self._last_column != table.width - 1 or len(recent) < 2:
            return False
        if len(recent[-1].cells) != table.width:
            return False
        cells = [
            row.cells[c] for row in recent for c in sorted(self._columns) if c < len(row.cells)
        ]
        *others, last = (is_complex_cell(cell, table.decimal) for cell in cells[-2000:])
        return all(others) and not last and table.number(cells[-1]) not in (0, None)


class TurnsComplex(Exception):
    """The first rows were real, and a later one is not."""


def _is_word(cell: str) -> bool:
    """Not so a time that is missing: its row is a snapshot all the same."""
    return cell[:1].isalpha() and not re.search(
        r"\d|^(?:na[nt]?|n/a|inf\w*|null|none)$", cell, re.I
    )


def _mostly_has_digits(rows: list[Row], column: int) -> bool:
    cells = [row.cells[column] for row in rows if column < len(row.cells)]
    return 2 * sum(bool(re.search(r"\d", cell)) for cell in cells) > len(cells)
