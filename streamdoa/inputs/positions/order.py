"""Which row is which channel, and what each sensor is called."""

import re
from dataclasses import replace

from streamdoa.errors import InputError
from streamdoa.estimation.checks import Floats
from streamdoa.inputs.listing import listing
from streamdoa.inputs.positions.sheet import INDEX, NO_WIRING, Column, Sheet, is_consecutive
from streamdoa.text import brief

_CHANNEL_WORDS = ("channel", "chan", "ch", "input", "port")


def channel_order(sheet: Sheet, points: Floats) -> tuple[list[int], tuple[str, ...] | None]:
    """The rows in the order of the channels, and their names."""
    stations = _station_names(sheet, points)
    _set_index_aside(sheet)
    _find_channels(sheet)
    rows = list(range(len(points)))
    if stations and len(set(stations)) < len(rows):  # A row for each component, or each epoch.
        rows = [stations.index(name) for name in dict.fromkeys(stations)]
    else:
        rows = _numbered(sheet) or rows
    names = stations or _names(sheet, rows)
    return rows, tuple(names[row] for row in rows) if names else None


def _set_index_aside(sheet: Sheet) -> None:
    """The index of pandas or R tells where a row once stood, before any sorting."""
    for column in sheet.columns:
        numbers = column.whole_numbers()
        if column.label.text == INDEX and numbers and not column.used and min(numbers) <= 1:
            sheet.columns = [other for other in sheet.columns if other is not column]
            sheet.notes.append(
                f"its index ({listing(numbers)}) is not used, and the rows keep their order"
                + ": label it channel if it is their order" * (numbers != sorted(numbers))
            )


def _find_channels(sheet: Sheet) -> None:
    """Such as "USB channel" or "DAQ input", if each row has its own."""
    for column in sheet.having("other"):
        words, numbers = column.label.words, set(_numbers(column) or ())
        is_named = words and words[-1] in _CHANNEL_WORDS and not NO_WIRING & set(words)
        if is_named and len(numbers) == len(column.cells) and not sheet.having("channel"):
            column.label = replace(column.label, role="channel")


def _station_names(sheet: Sheet, points: Floats) -> list[str] | None:
    """The shortest part of NET.STA.LOC.CHA that tells places apart."""
    if not sheet.having("station"):
        return None
    parts = [sheet.having(role)[:1] for role in ("network", "station", "location", "channel")]
    parts[3] = [column for column in parts[3] if not column.is_numeric]
    for column in (column for part in parts for column in part):
        column.used = True
    codes = [part[0].texts if part else [""] * len(points) for part in parts]
    for wanted in (codes[1:2], codes[:2], codes[:3], codes):
        names = [".".join(each) for each in zip(*wanted, strict=True)]
        places = {(name, *point) for name, point in zip(names, points.tolist(), strict=True)}
        if len(places) == len(set(names)):
            return names
    twice = next(name for name in names if sum(place[0] == name for place in places) > 1)
    raise InputError(
        f"the station {brief(twice.strip('.'))} has two positions: keep only the one that held "
        "during the recording"
    )


def _numbers(column: Column) -> list[int] | None:
    """Whole numbers, or those in names such as ch0 and ch1."""
    found = [re.fullmatch(r"(\D*)(\d{1,9})", text) for text in column.texts]
    parts = [each.groups() for each in found if each]
    if len(parts) == len(found) and len({stem.lower() for stem, _ in parts}) == 1:
        return [int(number) for _, number in parts]
    return column.whole_numbers()


def _states_channels(column: Column) -> bool:
    is_spelt = re.match(r"(?i)(ch|chan|channel|in|input)[\W_]*\d", column.texts[0])
    return column.label.role == "channel" or is_spelt is not None


def _numbered(sheet: Sheet) -> list[int] | None:
    """The order that a column of channels gives, or else one of ids."""
    for column in sheet.having("channel"):
        if column.is_numeric and not _numbers(column):
            column.numbers()
            raise InputError(f"the column {column} must hold whole numbers from 0 or 1")
    columns = [
        column
        for column in sheet.having("channel", "id", "name", "station")
        if column.whole_numbers() or (_states_channels(column) and _numbers(column))
    ]
    columns.sort(key=lambda c: (not _states_channels(c), c.label.text in ("", INDEX)))
    if not any(map(_states_channels, columns)):
        _require_no_unknown_order(sheet)
    if not columns:
        return None
    column, numbers = columns[0], _numbers(columns[0]) or []
    column.used = True
    for row, number in enumerate(numbers):
        if number in numbers[:row]:
            raise InputError(
                f"{column.cells[row].place}: the number {number} in the column {column} is given "
                "twice: each sensor needs its own"
            )
    rows = sorted(range(len(numbers)), key=numbers.__getitem__)
    is_shuffled = numbers != sorted(numbers)
    if not (_states_channels(column) or (is_consecutive(numbers) and column.label.text != INDEX)):
        sheet.notes.append(
            f"{column} does not count the channels, so the rows are the channels, in order"
            + ": label it channel if it is their order" * is_shuffled
        )
        return None
    if is_shuffled:
        sheet.notes.append(f"its rows are put in the order of the column {column}")
    if not is_consecutive(numbers) or min(numbers) > 1:
        sheet.notes.append(
            f"{column} holds {listing(sorted(numbers))}, which are taken as the channels in turn: "
            "if the input has others too, pick these with --channels, counting from 0"
        )
    return rows


def _require_no_unknown_order(sheet: Sheet) -> None:
    for column in sheet.having("", "other"):
        if column.may_be_an_order:
            raise InputError(
                f"the column {column} is not understood, and may be the order of the channels: "
                "label it channel, or remove it"
            )


def _names(sheet: Sheet, rows: list[int]) -> list[str] | None:
    columns = [c for c in sheet.having("name", "id", "channel") if len(set(c.texts)) == len(rows)]
    if not columns:
        return None
    column = min(columns, key=lambda column: column.is_numeric)
    is_ordered = any(each.used for each in sheet.having("channel", "id", "name"))
    column.used = True
    numbers = _numbers(column) or []
    if not is_ordered and numbers != sorted(numbers):
        sheet.notes.append(
            f"its rows ({listing(column.texts)}) are taken as the channels, in that order: "
            "a column channel would give another"
        )
    return column.texts
