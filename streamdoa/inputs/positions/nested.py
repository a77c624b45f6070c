"""Positions in lists and maps: JSON, TOML, simple YAML, and the variables of an archive."""

import json
import re
import tomllib
from collections.abc import Iterator
from typing import Any

from streamdoa.errors import InputError
from streamdoa.inputs.listing import listing
from streamdoa.inputs.positions.delimited import delimited_sheet
from streamdoa.inputs.positions.labels import (
    COORDINATES,
    Label,
    count_coordinates,
    read_header,
    read_label,
    words_of,
)
from streamdoa.inputs.positions.sheet import INDEX, Column, Sheet
from streamdoa.text import brief

_GEOMETRY = re.compile(r"\b(pos|position|coord|coordinate|xy|xyz|geom|geometry|loc|location)s?\b")
_BESIDE = ("channel", "id", "name", "station", "unit")
_SETTING = re.compile(r"band|freq|origin|range|size|limit|offset|channels|gains")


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
    lines, parent = text.split("\n"), ""
    groups: dict[str, dict[int, str]] = {}
    for at, line in enumerate(lines):
        if found := re.fullmatch(r"\s*(?:- *)?(?:(\w[^:#]*): *)?\[([^][]*)\]\s*(#.*)?", line):
            if not _SETTING.search(found[1] or ""):
                row = f"{found[1] + ',' if found[1] else ''}{found[2]} {found[3] or ''}"
                groups.setdefault(parent if line[0] in " -" else "", {})[at] = row
        elif re.match(r"\s*- |[^#]*[\[{]|\s*[xyz]:", line):
            raise InputError(
                f"line {at + 1} is {brief(line.strip())}, and of YAML only lines such as "
                "'- [x, y]' or 'name: [x, y]' are read: use those, or JSON"
            )
        elif key := re.fullmatch(r"\s*(\w[^:#]*):\s*(#.*)?", line):
            parent = key[1]
    # A list that stands alone beside a table is some other setting.
    tables = [key for key in groups if len(groups[key]) > 1]
    if len(tables) > 1:
        tables = [key for key in tables if _is_geometry(key)] or list(filter(None, tables))
    if len(tables) > 1:
        raise InputError(f"any of {listing(map(brief, tables))} could be the positions: keep one")
    rows = {at: row for key in tables or groups for at, row in groups[key].items()}
    return "\n".join(rows.get(at, f"# {line}") for at, line in enumerate(lines))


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
        used += _take_labels(sheet, {k: v for k, v in entries.items() if k not in used})
        for key in [key for key in lists if key not in used]:
            column = Column.of(short[key], lists[key])
            if len(column.cells) in _sizes(sheet) and _belongs(column, sheet):
                _add(sheet, column)
                used.append(key)
        if "data" in used and entries.keys() & {"columns", "schema"}:  # As pandas writes.
            for column in (c for c in sheet.columns if c.label.text == "index"):
                column.label = Label(INDEX, "id")
    for key, value in _leaves({k: v for k, v in entries.items() if k not in used}):
        is_shown = isinstance(value, str) or re.search("unit|scale", key.lower())
        sheet.remarks.append(f"{key}: {value}" if is_shown else f"{key} = {brief(value)}")
    return sheet


def _leaves(entries: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in entries.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _take_labels(sheet: Sheet, entries: dict[str, Any]) -> list[str]:
    """From a list such as columns: [north, east] beside a bare matrix. Gives its key."""
    for key, value in _leaves(entries):
        if not _is_vector(value) or any(column.label.text for column in sheet.columns):
            continue
        labels = read_header(list(map(str, value)))
        names_sensors = read_label(key).role in _BESIDE and len(value) != len(sheet.columns)
        if count_coordinates(labels) < 2 or (names_sensors and len(value) in _sizes(sheet)):
            continue
        if len(labels) != len(sheet.columns):
            sheet.turn(sheet.columns)
        if len(labels) != len(sheet.columns):
            raise InputError(f"{brief(key)} ({listing(value)}) must label each of its columns")
        for column, label in zip(sheet.columns, labels, strict=True):
            column.label = label
        return [key]
    return []


def _belongs(column: Column, sheet: Sheet) -> bool:
    """Whether a list beside the matrix tells names, units or heights, or may tell the order."""
    if column.label.role == "z":
        return column.is_numeric and 2 in (len(sheet.columns), len(sheet.columns[0].cells))
    return column.label.role in _BESIDE or (column.label.role == "other" and column.may_be_an_order)


def _sizes(sheet: Sheet) -> tuple[int, ...]:
    """How many sensors it may hold."""
    rows, width = len(sheet.columns[0].cells), len(sheet.columns)
    return (rows, width) if rows <= 3 < width and not sheet.columns[0].label.text else (rows,)


def _add(sheet: Sheet, column: Column) -> None:
    if len(column.cells) != len(sheet.columns[0].cells):
        sheet.turn(sheet.columns)
    if column.label.role == "z" and not sheet.columns[0].label.text:
        for level, axis in zip(sheet.columns, "xy", strict=False):
            level.label = Label("", axis)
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
    if usual := [key for key in ("positions", "features") if key in nested]:
        return usual[0]
    if {"schema", "data"} <= nested.keys():
        return "data"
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
