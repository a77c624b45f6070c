"""Which lines above a table of positions are its labels and its units."""

import re
from itertools import zip_longest

import numpy as np

from streamdoa.inputs.positions.labels import Label, count_coordinates, read_header, words_of
from streamdoa.inputs.positions.lines import Line, split, usual_width
from streamdoa.inputs.positions.units import unit_named


def is_pandas_header(rows: list[Line], notes: list[str]) -> bool:
    """Whether a first row of 0, 1, … numbers the columns, though (0, 1) is a position too."""
    first, below = rows[0].texts, rows[1:]
    if len(below) < 2 or len(first) < 2:
        return False
    if first[0] in ("", "Unnamed: 0") and below[0].cells[0].text:
        return any(first[1:] == [str(n + base) for n in range(len(first) - 1)] for base in (0, 1))
    if first != list(map(str, range(len(first)))):
        return False
    if any(len(row.numeric) != len(first) or len(row.cells) != len(first) for row in below):
        return all(0 not in row.numeric for row in below)  # Names, under the label 0.
    points = np.array([[cell.number for cell in row.cells] for row in rows], np.float64)
    away = np.linalg.norm(points - points[1:].mean(axis=0), axis=1)
    radii = np.linalg.norm(points, axis=1)
    # pandas gives every real number a decimal mark, and a person would not spare only 0 and 1.
    marked = all(re.search("[.,e]", text) for row in below for text in row.texts[1:])
    marked &= len(first) > 2 or all(re.search("[.,e]", row.texts[0]) for row in below)
    # A short 0.5 is anyone's, but 2.0 and long tails are a program's.
    is_printed = any(re.search(r"[.,](0$|\d{5})", text) for row in below for text in row.texts)
    marked &= (
        is_printed or len(first) > 2 or bool(away[1:].max() > 10 or away[0] > 3 * away[1:].max())
    )
    on_a_circle = np.ptp(radii) < 0.02 * radii[0]
    is_header = bool(away[0] > 4 * away[1:].max() or (marked and not on_a_circle))
    notes.append(
        f"line {rows[0].number} ({', '.join(first[:4])}) is taken as "
        + ("the columns' numbers, not a position" if is_header else "a position, not a header")
        + ": a header such as x,y settles that"
    )
    return is_header


def find_header(above: list[Line], rows: list[Line], delimiter: str) -> tuple[list[str], list[str]]:
    """The labels, joined with any row of units; and the other lines above the table."""
    width = usual_width(rows)
    header: list[str] = []
    units: list[str] = []
    titles = []
    for line in reversed(above):
        if not units and (found := _units_row(line, width, delimiter)):
            units = found
        elif not header and (found := _coordinates_row(line, rows, delimiter)):
            header = found
        elif line is above[-1] and len(line.cells) >= width and not _is_title(line, delimiter):
            header = line.texts
        else:
            titles.append(line.text)
    joined = (" ".join(filter(None, pair)) for pair in zip_longest(header, units, fillvalue=""))
    return list(joined), titles[::-1]


def _readings(line: Line, delimiter: str) -> list[list[str]]:
    """`savetxt` writes its header as it is given, whatever parts the numbers."""
    others = [split(line.text.strip(), mark) for mark in ",; "]
    readings = [split(line.text, delimiter) if line.is_comment else line.texts, *others]
    return readings if len(readings[0]) > 1 or "," not in line.text else others


def _units_row(line: Line, width: int, delimiter: str) -> list[str]:
    if re.search(r"(?i)\bin +(?!in\b)\w", line.text):  # "in mm" is not inches, then mm.
        return []
    for texts in _readings(line, delimiter):
        units = [text for text in texts if unit_named(text)]
        if len(units) > 1 and len(texts) <= width and not count_coordinates(read_header(texts)):
            kept = [text if text in units else "" for text in texts]
            if len(units) >= len([text for text in texts if text.strip("-[]()")]) - 1:
                return [""] * (width - len(texts)) * (delimiter == " ") + kept
    return []


def _coordinates_row(line: Line, rows: list[Line], delimiter: str) -> list[str]:
    """A comment, or words between spaces, may be a mere sentence, and must fit more closely."""
    width = usual_width(rows)
    # Rows may end in empty cells, as a running station's does.
    room = max(width, rows[0].text.count(delimiter) + 1 if delimiter != " " else 0)
    for texts in _readings(line, delimiter):
        labels = read_header(texts)
        count = count_coordinates(labels)
        may_be_prose = texts != line.texts or delimiter == " " or width == 1
        may_be_prose &= line.is_comment or not count == len(texts) > 1
        if count < min(2, width):
            continue
        if may_be_prose and (len(texts) > room or any(_is_phrase(a, width) for a in labels)):
            continue
        if len(texts) == width - 1 == count and _begin_with_names(rows):
            return ["", *texts]  # R leaves the column of row names without a label.
        if len(texts) >= width or not may_be_prose:
            return texts
    return []


def _is_phrase(label: Label, width: int) -> bool:
    return bool(label.strange) and (width == 1 or " " in re.split(r"[(\[]", label.text)[0].strip())


def _begin_with_names(rows: list[Line]) -> bool:
    if all(row.text.startswith('"') and not row.text.endswith('"') for row in rows):
        return True
    names = {row.texts[0] for row in rows if 0 not in row.numeric or row.texts[0].isdigit()}
    numbers = sorted(int(name) for name in names if name.isdigit())
    return len(names) == len(rows) and (not numbers or numbers[-1] - numbers[0] < len(rows))


def _is_title(line: Line, delimiter: str) -> bool:
    """For a line as wide as the table that does not name its coordinates."""
    labels = read_header(line.texts)
    unknown = [label for label in labels if label.role == "other"]
    if len(labels) == 1:
        return bool(unknown) or len(words_of(line.text)) > 3
    if count_coordinates(labels):
        return delimiter == " " and bool(unknown)
    return delimiter == " " or any(" " in label.text and not label.unit for label in unknown)
