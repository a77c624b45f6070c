"""Positions in lists and maps: JSON, TOML, simple YAML, and the variables of an archive."""

import json
import re
import tomllib
from typing import Any

from streamdoa.errors import InputError
from streamdoa.inputs.listing import listing
from streamdoa.inputs.positions.delimited import delimited_sheet
from streamdoa.inputs.positions.labels import (
    COORDINATES,
    count_coordinates,
    read_header,
    read_label,
    words_of,
)
from streamdoa.inputs.positions.sheet import Column, Sheet
from streamdoa.text import brief

_GEOMETRY = re.compile(r"\b(pos|position|coord|coordinate|xy|xyz|geom|geometry|loc|location)s?\b")
_BESIDE = ("channel", "id", "name", "station", "unit")


def json_sheet(text: str) -> Sheet:
    # A list that was pasted from Python may hold tuples, or end with a comma.
    is_bare = not re.search("[\"'{]", text)
    text = text.translate(str.maketrans("()", "[]")) if is_bare else text
    try:
        return sheet_of(json.loads(re.sub(r",(?=\s*[\]}])", " ", text)))
    except json.JSONDecodeError as error:
        if is_bare and "\n" in text.strip():  # As NumPy prints a matrix.
            return delimited_sheet(text)
        raise InputError(f"line {error.lineno} is not JSON: {error.msg}") from None


def toml_sheet(text: str) -> Sheet:
    try:
        return sheet_of(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"it is not TOML: {error}") from None


def yaml_as_table(text: str) -> str:
    """Lines of `- [x, y]` or `name: [x, y]` become rows, and other keys comments."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if found := re.fullmatch(r"\s*(?:- *)?(?:(\w[^:#]*): *)?\[([^][]*)\]\s*(#.*)?", line):
            rows.append(f"{found[1] + ',' if found[1] else ''}{found[2]} {found[3] or ''}")
        elif re.match(r"\s*- |[^#]*[\[{]|\s*[xyz]:", line):
            raise InputError(
                f"line {number} is {brief(line.strip())}, and of YAML only lines such as "
                "'- [x, y]' or 'name: [x, y]' are read: use those, or JSON"
            )
        else:
            rows.append(f"# {line}")
    return "\n".join(rows)


def sheet_of(value: Any) -> Sheet:
    if isinstance(value, dict):
        return _from_map(value)
    if not isinstance(value, list) or not value:
        raise InputError(f"expected a list of positions, got {brief(value)}")
    if all(isinstance(row, dict) for row in value):
        records = [_flat(row) for row in value]
        keys = dict.fromkeys(key for record in records for key in record)
        return _from_columns({key: [record.get(key) for record in records] for key in keys})
    rows = [row if isinstance(row, list) else [row] for row in value]
    if len({len(row) for row in rows}) > 1 or not all(map(_is_vector, rows)):
        raise InputError("expected a row of x and y, or x, y and z, for each sensor")
    return Sheet([Column.of("", values) for values in zip(*rows, strict=True)])


def _is_vector(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and not any(map(_is_nested, value))


def _is_nested(value: Any) -> bool:
    return isinstance(value, list | dict)


def _is_geometry(key: str) -> bool:
    return _GEOMETRY.search(" ".join(words_of(key))) is not None


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """One sensor's entries, with a nested position spread into its coordinates."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        unit = read_label(key).unit or ""
        if _is_geometry(key) and isinstance(value, dict):
            flat |= {f"{inner} {unit}".strip(): item for inner, item in _flat(value).items()}
        elif _is_geometry(key) and _is_vector(value) and len(value) in (2, 3):
            is_geojson = record.get("type") == "Point"
            axes = ("longitude", "latitude", "elevation") if is_geojson else ("x", "y", "z")
            flat |= {f"{axis} {unit}".strip(): n for axis, n in zip(axes, value, strict=False)}
        elif key == "properties" and isinstance(value, dict):
            flat |= value
        else:
            flat[key] = value
    return flat


def _from_columns(columns: dict[str, list[Any]]) -> Sheet:
    if len({len(values) for values in columns.values()}) != 1:
        raise InputError(f"its lists ({listing(columns)}) differ in length, or are empty")
    cells = (Column.of("", values).cells for values in columns.values())
    every = map(Column, read_header(list(columns)), cells)
    return Sheet([column for column in every if any(column.texts)])


def _from_map(entries: dict[str, Any]) -> Sheet:
    """A list for each coordinate, an entry for each sensor, or one entry that holds them all."""
    nested = {key: value for key, value in entries.items() if _is_nested(value) and value}
    short = {key: key.rpartition(".")[2] for key in nested}  # A struct's fields have its name too.
    labels = dict(zip(nested, read_header(list(short.values())), strict=True))
    lists = {  # pandas writes a column as a map from its index.
        key: values
        for key, value in nested.items()
        if _is_vector(values := list(value.values()) if isinstance(value, dict) else value)
    }
    axes = [key for key in lists if labels[key].role in COORDINATES]
    if "positions" not in nested and count_coordinates([labels[key] for key in axes]) > 1:
        used = [key for key in lists if key in axes or len(lists[key]) == len(lists[axes[0]])]
        sheet = _from_columns({short[key]: lists[key] for key in used})
    elif _is_by_sensor(nested):
        used, sheet = list(nested), sheet_of(list(nested.values()))
        sheet.columns.insert(0, Column.of("name", nested))
    else:
        used = [_holder(nested, list(entries))]
        sheet = sheet_of(nested[used[0]])
        if used != ["positions"]:
            sheet.notes.append(f"the positions are taken from {brief(used[0])}")
        if set(words_of(used[0])) - {"positions", "pos"}:
            sheet.remarks.append(used[0])
        for key in [key for key in lists if key not in used]:
            if labels[key].role in _BESIDE and len(lists[key]) in _sizes(sheet):
                _add(sheet, Column.of(short[key], lists[key]))
                used.append(key)
    for key, value in entries.items():
        if key not in used:
            is_shown = isinstance(value, str) or re.search("unit|scale", key.lower())
            sheet.remarks.append(f"{key}: {value}" if is_shown else brief(key).strip("'") + " = …")
    return sheet


def _sizes(sheet: Sheet) -> tuple[int, ...]:
    """How many sensors it may hold."""
    rows, width = len(sheet.columns[0].cells), len(sheet.columns)
    return (rows, width) if rows <= 3 < width and not sheet.columns[0].label.text else (rows,)


def _add(sheet: Sheet, column: Column) -> None:
    if len(column.cells) != len(sheet.columns[0].cells):
        sheet.turn(sheet.columns)
    sheet.columns.append(column)


def _is_by_sensor(nested: dict[str, Any]) -> bool:
    values = list(nested.values())
    if len(values) < 2 or any(map(_is_geometry, nested)):
        return False
    if all(isinstance(value, dict) for value in values):
        return all(count_coordinates(read_header(list(_flat(value)))) for value in values)
    return all(_is_vector(value) and len(value) == len(values[0]) in (2, 3) for value in values)


def _holder(nested: dict[str, Any], every: list[str]) -> str:
    """The one entry that can be the positions."""
    if "positions" in nested:
        return "positions"
    tables = [key for key, value in nested.items() if _is_table(value)]
    named = [key for key in nested if _is_geometry(key)]
    found = [key for key in tables if key in named] or tables or named
    found = found or (list(nested) if len(every) == 1 else [])
    if len(found) != 1:
        problem = "any of" if found else "none of"
        raise InputError(
            f"{problem} {listing(map(brief, found or every))} could be the positions: "
            "name the right one 'positions'"
        )
    return found[0]


def _is_table(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_is_nested, value.values()))
    if all(isinstance(row, dict) for row in value):
        return True
    return all(map(_is_vector, value)) and min(len(value), len(value[0])) in (2, 3, 4)
