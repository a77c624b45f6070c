"""A table of positions as text: its titles, its header and its rows."""

import re
from collections import Counter
from itertools import zip_longest

from streamdoa.errors import InputError
from streamdoa.inputs.positions.cells import Cell
from streamdoa.inputs.positions.header import find_header, is_pandas_header
from streamdoa.inputs.positions.labels import COORDINATES, count_coordinates, read_header
from streamdoa.inputs.positions.lines import Line, read_lines, usual_width
from streamdoa.inputs.positions.sheet import INDEX, Column, Sheet
from streamdoa.text import brief

# An empty column of heights is a level array, and one of these is a mistake.
_NEEDED = set(COORDINATES) - {"z", "elevation", "down"}
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


def delimited_sheet(text: str) -> Sheet:
    if re.search(r"\bPOINT ?Z?M? ?\(+[-\d.]+ [-\d.]", text):
        raise InputError(
            "its points are WKT: export them as columns (in QGIS, GEOMETRY=AS_XY), and label "
            "those longitude and latitude, or easting and northing"
        )
    lines, delimiter = read_lines(text)
    if not any(line.numeric for line in lines):
        last = f": line {lines[-1].number} is {brief(lines[-1].text)}" if lines else ""
        raise InputError(f"it holds no numbers, or none in a unit that is known{last}")
    sheet = Sheet([])
    lines = _with_a_row_for_each_sensor(lines)
    start = _first_position(lines, delimiter)
    above, rows = lines[:start], []
    for line in lines[start:]:
        if _is_position(line, delimiter, above):
            rows.append(line)
        elif all(line.text != other.text for other in above):
            sheet.remarks.append(line.text)
    if not rows:
        raise InputError("it holds no positions")
    if is_pandas_header(rows, sheet.notes):
        above, rows = [*above, rows[0]], rows[1:]
    header, titles = find_header(above, rows, delimiter)
    remarks = (remark.strip(' \t,;"') for remark in (*titles, *sheet.remarks))
    sheet.remarks = list(dict.fromkeys(filter(None, remarks)))
    _require_equal_rows(rows, header)
    is_hash = any(line.is_comment and line.text.startswith(delimiter) for line in above)  # "#,x,y"
    if header and not header[0] and rows[0].texts[0] and not (is_hash and delimiter != " "):
        header[0] = INDEX
    width = max(len(header), *(len(row.cells) for row in rows))
    for at, label in enumerate(read_header(header + [""] * (width - len(header)))):
        cells = [(row.cells[at:] or [Cell("", row.cells[0].place)])[0] for row in rows]
        if any(cell.text for cell in cells) or label.role in _NEEDED:
            sheet.columns.append(Column(label, cells))
        elif label.text:  # Such as "all in mm", beside the header.
            sheet.remarks.append(label.text)
    return sheet


def _with_a_row_for_each_sensor(lines: list[Line]) -> list[Line]:
    """Turns a table whose rows begin with x, y and so on."""
    rows = [line for line in lines if line.numeric and len(line.cells) > 2]
    labels = read_header([row.cells[0].text.rstrip(":=") for row in rows])
    # Sensors are called N, E and S too.
    spelt = {"x", "y"} <= {label.role for label in labels} and len(rows) <= 6
    known = all(label.role not in ("", "other") and not label.strange for label in labels)
    if count_coordinates(labels) < 2 or not (spelt or known):
        return lines
    if any(count_coordinates(read_header(line.texts)) > 1 for line in lines):
        return lines
    width = max(len(row.cells) for row in rows)
    table = [line for line in lines if line in rows or len(line.cells) == width]
    columns = zip_longest(*(line.cells for line in table), fillvalue=Cell("", "its last column"))
    turned = [
        Line(at, ",".join(cell.text for cell in cells), list(cells))
        for at, cells in enumerate(columns, 1)
    ]
    return [Line(line.number, line.text, [], True) for line in lines if line not in table] + turned


def _first_position(lines: list[Line], delimiter: str) -> int:
    """Titles hold numbers too, but not in the same places as the table's rows."""
    patterns = Counter(line.numeric for line in lines if line.numeric)
    usual = max(patterns, key=lambda pattern: (patterns[pattern], len(pattern)))
    start = next(at for at, line in enumerate(lines) if line.numeric == usual)
    for at, line in enumerate(lines[:start]):
        if not line.numeric and count_coordinates(read_header(line.texts)) > 1:
            return next(below for below in range(at, start + 1) if lines[below].numeric)
    # A damaged first row must not pass for a title.
    while start and (before := lines[start - 1]).numeric:
        ends_alike = all(cell.number is not None for cell in before.cells[-max(2, len(usual)) :])
        is_prose = delimiter == " " and not ends_alike and len(before.numeric) < len(before.cells)
        if is_prose or not (0 in before.numeric or len(before.cells) >= len(lines[start].cells)):
            break
        start -= 1
    return start


def _is_position(line: Line, delimiter: str, above: list[Line]) -> bool:
    filled = [text for text in line.texts if text]
    if not filled or _SUMMARY.fullmatch(filled[0]) or any(line.text == a.text for a in above):
        return False
    return bool(line.numeric) or (len(filled) > 1 and delimiter != " ")


def _require_equal_rows(rows: list[Line], header: list[str]) -> None:
    """Only text may be missing at a row's end, or stand beyond the header."""
    width = len(header) or usual_width(rows)
    for row in rows:
        if max(row.numeric, default=0) >= width:
            hint = "; with decimal commas, part the columns with ';'" * ("," in row.text)
            others = "the header has" if header else "the other lines have"
            raise InputError(
                f"line {row.number} has {len(row.cells)} values, and {others} {width}{hint}"
            )
