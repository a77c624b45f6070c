"""Delimited text as people and spreadsheets save it: rows of cells, and cells as numbers."""

import csv
import io
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from streamdoa.errors import InputError
from streamdoa.text import brief

_SAMPLE_LINES = 200
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "i": "j", "I": "j", "J": "j"} | dict.fromkeys("() \t\xa0\u202f*'\"=", "")
)
_NOT_FINITE = re.compile(r"nan|inf", re.IGNORECASE)
_IMAGINARY = re.compile(r"[\d.*] ?[ijIJｉｊ]\W*$")
_GROUPED = {
    mark: re.compile(rf"(?<![\d.,])([1-9]\d{{0,2}}(?:\{mark}\d{{3}})+)(?!\d)") for mark in ".,"
}


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """`rows` run from the first row of numbers on; `header` may be wider than they are."""

    header: Row | None
    rows: list[Row]
    width: int
    decimal: str

    def number(self, cell: str) -> complex | None:
        return parse_number(cell, self.decimal)


def parse_number(cell: str, decimal: str = ".") -> complex | None:
    """`1.5`, `1+2i`, `(1+2j)`, `1 - 2*I` and the like; None for anything else."""
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    if cell.endswith(")") and not re.search("[ijIJ]", cell):
        return None  # A spreadsheet's accounting style writes -5 as (5).
    if decimal == "." and "_" not in cell:
        try:
            return complex(cell) if cell not in ("j", "J") else None
        except ValueError:
            pass
    if _NOT_FINITE.search(cell) and not cell.lower().translate(_PLAIN).strip("+-.,0123456789ejnaf"):
        return complex("nan")
    if re.search(r"\d\s+\d(?!\d\d(?!\d))", cell) or "_" in cell or not re.search(r"\d", cell):
        return None
    grouping = "," if decimal == "." else "."
    text = _GROUPED[grouping].sub(lambda m: m[1].replace(grouping, ""), cell.translate(_PLAIN))
    if grouping in text:
        return None
    try:
        return complex(text.replace(decimal, ".").replace("+-", "-"))
    except ValueError:
        return None


def is_complex_cell(cell: str, decimal: str) -> bool:
    """Whether it is a number that is written with an imaginary part."""
    return bool(_IMAGINARY.search(cell)) and parse_number(cell, decimal) is not None


def read_table(text: str, numbered_header: bool = True) -> Table:
    """With `numbered_header`, a first row of 0, 1, 2, … names the columns, as pandas does."""
    declared = re.match(r'"?sep=(.)"?[ ,;]*\n', text)
    text = "\n" + text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _delimiter(text)
    rows = _rows(text, delimiter)
    decimal = _decimal_mark(rows, delimiter)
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
    if numbered_header and len(rows) > start + 1:
        start += _counts_columns(rows[start], decimal) or _labels(
            rows[start], rows[start + 1], decimal
        )
    header = _header(rows[:start], width)
    repeats = [row.cells for row in rows[:start]]
    body = [row for row in rows[start:] if row.cells not in repeats and not _is_comment(row)]
    if not body:
        raise InputError("it holds no rows of numbers")
    return Table(header, body, width, decimal)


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


def _delimiter(text: str) -> str:
    """The mark that most lines of numbers hold. A comma may be a decimal one, so it comes last."""
    lines = [
        line for line in text[: 1 << 20].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES] if line.strip()
    ]
    lines = [
        line.strip(" ") for line in lines if re.match(r"""[\s"'(=]*[-+−.]?\d""", line)
    ] or lines
    for mark in (";", "\t", "|", ","):
        if 2 * sum(mark in line.strip("\t") for line in lines) > len(lines):
            return mark
    return " "


def _rows(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":  # MATLAB prints `1 + 2i`, with spaces inside a value.
        text = re.sub(r"(?<=\d) +([-+]) +(?=[\d.])", r"\1", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    line = 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if any("\n" in cell for cell in cells) and rows and _is_numeric(rows[-1], "."):
                raise InputError(f"line {line} has a quote that is not closed")
            if cells:
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} is not CSV: {error}") from None
    return rows


def _decimal_mark(rows: list[Row], delimiter: str) -> str:
    """The mark of the cells that can be read only one way."""
    votes: Counter[str] = Counter()
    doubtful = None
    for row in rows[:_SAMPLE_LINES]:
        for cell in row.cells:
            if "," in cell or "." in cell:
                readings = {mark: parse_number(cell, mark) for mark in ".,"}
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
    return 2 * sum(parse_number(cell, decimal) is not None for cell in cells) >= max(len(cells), 1)


def _counts_columns(row: Row, decimal: str) -> bool:
    """Whether a row is a header of column numbers, as pandas writes."""
    first = row.cells[0]
    indexed = parse_number(first, decimal) is None and not _is_error_cell(first)
    names = row.cells[1:] if indexed else row.cells
    return len(names) > 1 and any(
        names == [str(i + base) for i in range(len(names))] for base in (0, 1)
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
