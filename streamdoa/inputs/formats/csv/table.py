"""Delimited text as people and spreadsheets save it. Its start decides how the rest is read."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise

from streamdoa.errors import InputError
from streamdoa.inputs.formats.csv.numbers import is_complex_cell, parse_number
from streamdoa.text import brief

_SAMPLE_LINES, _SAMPLE_CELLS = 200, 256
# The start: this many rows or, where they are long, at least three with this many cells in all.
_HEAD_ROWS, _HEAD_CELLS = 2000, 200_000
_PAIR = re.compile(r"\(\s*([-+]?[\w.+-]+)\s*,\s*([-+]?[\w.+-]+)\s*\)")


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """`rows` are the first rows of numbers, and `rest` follow. `header` may be wider than they.

    `titles` are the other rows above them.
    """

    header: Row | None
    rows: list[Row]
    rest: Iterator[Row]
    width: int
    decimal: str
    accounting: bool
    titles: tuple[Row, ...] = ()

    def number(self, cell: str) -> complex | None:
        return parse_number(cell, self.decimal, self.accounting)


def read_table(lines: Iterable[str]) -> Table:
    """A first row of 0, 1, 2, … names the columns, as pandas does."""
    delimiter, rest = _split(iter(lines))
    rows = _head(rest)
    decimal = decimal_mark(rows, delimiter)
    numeric = [row for row in rows if _is_numeric(row, decimal)]
    if not numeric:
        raise InputError("it holds no rows of numbers")
    widths = Counter(len(row.cells) for row in numeric)
    width = max(widths, key=lambda size: (widths[size], size))
    # Titles and remarks may hold numbers too, but a row of data begins with one.
    begins = (
        r for r in numeric if len(r.cells) == width or parse_number(r.cells[0], decimal) is not None
    )
    start = rows.index(next(begins, numeric[0]))
    if len(rows) > start + 1:
        start += _counts_columns(rows[start], decimal) or _labels(
            rows[start], rows[start + 1], decimal
        )
    repeats = [row.cells for row in rows[:start]]

    def body_of(found: Iterable[Row]) -> Iterator[Row]:
        return (row for row in found if row.cells not in repeats and not _is_comment(row))

    if not (body := list(body_of(rows[start:]))):
        raise InputError("it holds no rows of numbers")
    header, accounting = _header(rows[:start], width), has_no_other_negatives(body, decimal)
    titles = tuple(row for row in rows[:start] if header is None or row.line != header.line)
    return Table(header, body, body_of(rest), width, decimal, accounting, titles)


def _split(lines: Iterator[str]) -> tuple[str, Iterator[Row]]:
    """The delimiter, and all the rows."""
    first: list[str] = []
    size = 0
    while len(first) < _SAMPLE_LINES and size < 1 << 20 and (line := next(lines, None)) is not None:
        first.append(line)
        size += len(line)
    declared = re.match(r'"?sep=(.)"?[ ,;]*\n', first[0]) if first else None
    first[:1] = ["\n"] if declared else first[:1]
    numeric = [line[:10_000] for line in first if re.match(r"""[\s"'(=]*[-+−.]?\d""", line)]
    lines = chain(first, lines)
    # C++ and Octave write a complex number as (1,2).
    if numeric and not any(
        re.search(r"\d", _PAIR.sub("", n).partition("(")[0]) or "," not in n for n in numeric
    ):
        lines = (_PAIR.sub(r"\1+\2j", line) for line in lines)
        numeric = [_PAIR.sub("0", line) for line in numeric]
    delimiter = declared[1] if declared else _delimiter(numeric or [n for n in first if n.strip()])
    return delimiter, rows_of(lines, delimiter)


def _head(rows: Iterator[Row]) -> list[Row]:
    head: list[Row] = []
    cells = 0
    for row in islice(rows, _HEAD_ROWS):
        head.append(row)
        cells += len(row.cells)
        if cells > _HEAD_CELLS and len(head) >= 3:
            break
    return head


def has_no_other_negatives(rows: list[Row], decimal: str) -> bool:
    """Only then can brackets, or a dash behind a number, be a minus sign."""
    cells = (cell for row in rows[:_SAMPLE_LINES] for cell in row.cells[:_SAMPLE_CELLS])
    return not any(re.match(r"[-−][\d.,]", c) or is_complex_cell(c, decimal) for c in cells)


def _header(above: list[Row], width: int) -> Row | None:
    """The nearest row that names every column, passing over one of units, whose cells repeat."""
    wide = [row for row in above[-2:] if len(row.cells) >= width]
    if not wide:
        return None
    row = max(reversed(wide), key=lambda row: min(len(set(row.cells)), width))
    return Row(row.line, [row.cells[0].lstrip("#% "), *row.cells[1:]])


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith(("#", "%", "```")) and not _is_error_cell(row.cells[0])


def _is_error_cell(cell: str) -> bool:
    """A spreadsheet's #N/A or #NUM! starts a damaged row, not a comment."""
    return re.fullmatch(r"#[A-Z/0]+[!?]?|#{2,}", cell) is not None


def _delimiter(lines: list[str]) -> str:
    """The mark that most lines of numbers hold. A comma may be a decimal one, so it comes last."""
    for mark in (";", "\t", "|", ","):
        if 2 * sum(mark in line.strip(" \n").strip("\t") for line in lines) > len(lines):
            return mark
    return " "


def rows_of(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":  # MATLAB prints `1 + 2i`, with spaces inside a value.
        spaced = re.compile(r"(?<=\d) +([-+]) +(?=[\d.])")
        lines = (spaced.sub(r"\1", line.replace("\t", " ")) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line, last = 1, None
    try:
        for record in reader:
            cells = list(map(str.strip, record))
            while cells and not cells[-1]:
                cells.pop()
            spans_lines = reader.line_num > line and any("\n" in cell for cell in cells)
            if spans_lines and last and _is_numeric(last, "."):
                raise InputError(f"line {line} has a quote that is not closed")
            if cells:
                yield (last := Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} is not CSV: {error}") from None


def decimal_mark(rows: list[Row], delimiter: str) -> str:
    """The mark of the cells that can be read only one way."""
    votes: Counter[str] = Counter()
    doubtful = None
    for row in rows[:_SAMPLE_LINES]:
        for cell in row.cells[:_SAMPLE_CELLS]:
            if "," in cell or "." in cell:
                readings = {mark: parse_number(cell, mark, True) for mark in ".,"}
                marks = [mark for mark, value in readings.items() if value is not None]
                votes.update(marks if len(marks) == 1 else [])
                # A point is a decimal one, unless semicolons suggest a language where it is not.
                if len(marks) == 2 and ("," in cell or delimiter == ";"):
                    doubtful = doubtful or (row.line, cell)
    if min(votes["."], votes[","]) * 10 > max(votes["."], votes[","]):
        raise InputError("it mixes decimal points and decimal commas: save it with one kind")
    if not votes and doubtful:
        raise InputError(
            f"line {doubtful[0]}: the mark in {brief(doubtful[1])} may mark decimals or "
            f"thousands; "
            "save the file without thousands marks, or with another number of decimals"
        )
    return "," if votes[","] > votes["."] else "."


def _is_numeric(row: Row, decimal: str) -> bool:
    cells = [cell for cell in row.cells[:16] if cell]
    return 2 * sum(parse_number(cell, decimal, True) is not None for cell in cells) >= max(
        len(cells), 1
    )


def _counts_columns(row: Row, decimal: str) -> bool:
    """Whether a row is a header of column numbers, as pandas writes."""
    first = row.cells[0]
    indexed = parse_number(first, decimal) is None and not _is_error_cell(first)
    names = row.cells[1:] if indexed else row.cells
    return len(names) > 1 and any(
        all(name == str(number) for number, name in enumerate(names, base)) for base in (0, 1)
    )


def _labels(row: Row, below: Row, decimal: str) -> bool:
    """Whether a row is a header of rising real numbers, such as positions, over complex ones."""
    numbers = [n for cell in row.cells if (n := parse_number(cell, decimal)) is not None]
    return (
        len(numbers) >= max(3, len(row.cells) - 1)
        and all(a.real < b.real for a, b in pairwise(numbers))
        and not any(is_complex_cell(cell, decimal) for cell in row.cells)
        and all(is_complex_cell(cell, decimal) for cell in below.cells[1:])
        and len(below.cells) == len(row.cells)
    )
