"""The lines of a small table, cut into cells. Unlike in a file of samples, comments are kept."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import mode

from streamdoa.inputs.formats.csv.table import Row, decimal_mark, has_no_other_negatives
from streamdoa.inputs.positions.cells import Cell, read_cell, split_unit
from streamdoa.inputs.positions.units import unit_named

_COMMENT = re.compile(r"""\s*("?)(?:#(?![A-Z/0]+[!?]|N/A)|%|//)+""")
_COMMENT_AT_END = re.compile(r"(?<=[\dm\])])[,;]?\s+(?:#(?!N/A|\d)|%|//)")
_DECORATION = re.compile(r"```\w*|[-=_+|:#*\s,;\"]*")
_LIST = re.compile(
    r"\s*(?:(\w+) *= *)?[(\[]+([^()\[\]]*[\d.]([,\s])\s*[-+.\d][^()\[\]]*)[)\]]+[,;\s]*"
)
# The first and last lines of a matrix in code.
_OPENING, _CLOSING = re.compile(r"\s*(\w+) *= *\[(?!.*[\[\]])"), re.compile(r"^([^\[]*)\][;\s]*$")
_SPANNING = re.compile(r'(?<![^,;\t\n])"[^"\n,;\t][^"\n]*(?:\n[^"\n]*){1,3}"(?![^,;\t\n])')
_DECIMAL_COMMAS = re.compile(r"[^.°]*\d,\d+ +[-+−]?\d[^.°]*")


@dataclass(frozen=True)
class Line:
    """`text` is without a comment's mark."""

    number: int
    text: str
    cells: list[Cell]
    is_comment: bool = False

    @property
    def texts(self) -> list[str]:
        return [cell.text for cell in self.cells]

    @property
    def numeric(self) -> tuple[int, ...]:
        """The places of its numbers."""
        places = (at for at, cell in enumerate(self.cells) if cell.number is not None)
        return () if self.is_comment else tuple(places)


def read_lines(text: str) -> tuple[list[Line], str]:
    """The lines that hold anything, and their delimiter."""
    plain: dict[int, str] = {}
    comments: dict[int, str] = {}
    for number, line in _numbered(text):
        if _DECORATION.fullmatch(line) or re.match(r'"?sep=.', line):
            continue
        if mark := _COMMENT.match(line):
            comments[number] = mark[1] + line[mark.end() :]
        else:
            line, *comment = _COMMENT_AT_END.split(line, maxsplit=1)
            if opening := _OPENING.match(line):  # The variable's name may hold a unit.
                line, comment = line[opening.end() :], [opening[1], " ", *comment]
            plain[number] = _without_brackets(line)
            comments |= dict.fromkeys([number] if comment else [], "".join(comment))
    delimiter = _delimiter(list(plain.values())[-200:])
    rows = [Row(number, split(line, delimiter)) for number, line in plain.items()]
    bare = [Row(row.line, [split_unit(cell)[0] for cell in row.cells]) for row in rows]
    decimal = decimal_mark(bare, delimiter)
    style = decimal, has_no_other_negatives(bare, decimal)
    lines = [
        Line(at, plain[at], [read_cell(cell, f"line {at}", *style) for cell in cells])
        for at, cells in ((row.line, row.cells) for row in rows if row.cells)
    ]
    lines += [Line(number, comment, [], True) for number, comment in comments.items()]
    return sorted(lines, key=lambda line: line.number), delimiter


def usual_width(lines: list[Line]) -> int:
    return mode(len(line.cells) for line in lines)


def _numbered(text: str) -> Iterator[tuple[int, str]]:
    """A spreadsheet's quoted cell may span lines, and its row is then one line here."""
    number = 1
    for line in _SPANNING.sub(lambda cell: cell[0].replace("\n", "\r"), text).split("\n"):
        yield number, line.replace("\r", " ")
        number += 1 + line.count("\r")


def _without_brackets(line: str) -> str:
    """Code writes `(1, 2)` or `x = [1, 2]`."""
    found = _LIST.fullmatch(line)
    return found[3].join(filter(None, found.groups()[:2])) if found else _CLOSING.sub(r"\1", line)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = _between_spaces(line)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().rstrip(",;") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _between_spaces(line: str) -> list[str]:
    """A unit or a hemisphere stays with the number or the label before it."""
    cells: list[str] = []
    for quoted, word in re.findall(r'"([^"]*)"(?!\S)|(\S+)', line):
        is_suffix = unit_named(word) or re.fullmatch(
            r"\[\D*\]|\(\D*\)|(?i:pos|position|coord)", word
        )
        before = cells[-1] if cells else ""
        is_hemisphere = word in ("N", "S", "E", "W") and re.search(r"[\d°'\"]$", before)
        if before and (is_suffix or is_hemisphere) and not unit_named(before.split(" ")[0]):
            cells[-1] += f" {word}"
        else:
            cells.append(quoted or word)
    return cells


def _delimiter(lines: list[str]) -> str:
    """The mark that parts most lines of numbers. A comma may be a decimal one, so it comes late."""

    def parts(line: str, mark: str) -> bool:
        cells = [cell for cell in split(line, mark)[:20] if cell]
        if len(cells) < 2 or (mark == "," and _DECIMAL_COMMAS.fullmatch(line)):
            return False
        return any(
            read_cell(c, "", point, True).number is not None for c in cells for point in ".,"
        )

    counts = {mark: sum(parts(line, mark) for line in lines) for mark in ";\t|, "}
    return next(mark for mark, count in counts.items() if 2 * count >= max(counts.values()))
