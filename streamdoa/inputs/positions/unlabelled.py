"""Which numbers are x, y and z, where no header says."""

import re
from dataclasses import replace

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import Floats
from streamdoa.inputs.listing import listing
from streamdoa.inputs.positions.labels import (
    Label,
    axes_listed,
    count_coordinates,
    read_label,
    words_of,
)
from streamdoa.inputs.positions.sheet import Column, Sheet, is_consecutive
from streamdoa.inputs.positions.units import unit_named
from streamdoa.text import brief

_OTHER_SYSTEMS = {"polar", "spherical", "cylindrical"}
_ADD_HEADER = "add a header, such as id,x,y or x,y,z"


def label_columns(sheet: Sheet) -> None:
    """Gives a role to each column that has no label and needs one."""
    _turn_under_names(sheet)
    _label_text(sheet)
    blank = [column for column in sheet.having("") if column.is_numeric]
    if count_coordinates([column.label for column in sheet.columns]):
        for column in blank[:1]:
            if column is sheet.columns[0] and column.whole_numbers():
                _give(column, "id")
        return
    unknown = [column for column in sheet.having("other") if column.is_numeric]
    # What may be an order beside a bare matrix is refused later, with that as the cause.
    if unknown and not (len(blank) > 1 and all(column.may_be_an_order for column in unknown)):
        raise InputError(
            f"no label names a coordinate, and these are not understood: {listing(unknown)}. "
            "Use x, y and z; east and north; radius and angle; or latitude and longitude"
        )
    if not blank:
        raise InputError("it has no column of coordinates")
    blank = _without_ids(blank, sheet)
    if _has_a_row_for_each_coordinate(blank, sheet):
        sheet.turn(blank)
        blank = _without_ids(list(sheet.columns), sheet)
    for column, label in zip(blank, _axes(blank, sheet), strict=True):
        column.label = replace(
            label, text=column.label.text or label.text, unit=column.label.unit or label.unit
        )


def _give(column: Column, role: str) -> None:
    column.label = replace(column.label, role=role)


def _turn_under_names(sheet: Sheet) -> None:
    """A header such as M1, M2, M3 names sensors, and each row below is a coordinate."""
    names = [column.label.text for column in sheet.columns]
    is_named = all(re.fullmatch(r"(?i)(m|s|a|ch|mic|ant|rx|sensor)\D*\d+", name) for name in names)
    if is_named and len(names) > 2 and len(sheet.columns[0].cells) <= 3:
        for column in sheet.columns:
            column.label = Label("")
        sheet.turn(sheet.columns)
        sheet.columns.append(Column.of("name", names))
        sheet.notes.append("its header names the sensors, so each row is taken as a coordinate")


def _label_text(sheet: Sheet) -> None:
    for column in sheet.having("", "other"):
        if column.is_numeric:
            continue
        if all(unit_named(text) for text in column.texts):
            _give(column, "unit")
        elif set(column.texts) <= set("NS") or set(column.texts) <= set("EW"):
            _give(column, "hemisphere")
        elif not sheet.having("name", "station") and (
            column is sheet.columns[0] or not column.label.text
        ):
            _give(column, "name")
            if all(re.match(r"[-+(\[]*\.?\d", text) for text in column.texts) and (
                len(sheet.columns) < 3 or any(re.match(r"-|\d*\.\d", t) for t in column.texts)
            ):
                column.numbers()  # These are coordinates that cannot be read, and it says which.


def _without_ids(columns: list[Column], sheet: Sheet) -> list[Column]:
    ids = None if sheet.having("id", "channel") else _ids(columns, sheet)
    if ids:
        _give(ids, "id")
        sheet.notes.append(f"the column {ids} is taken to number the sensors, not as a coordinate")
    return [column for column in columns if column is not ids]


def _ids(columns: list[Column], sheet: Sheet) -> Column | None:
    """The first or the last column, if it counts the rows."""
    if len(columns) < 2 or any(len(axes_listed(text)) == len(columns) for text in sheet.remarks):
        return None
    values = np.column_stack([column.numbers() for column in columns])
    for at in (0, len(columns) - 1)[: 1 + (len(columns) > 2)]:
        ids = columns[at].whole_numbers()
        if not ids or len(set(ids)) < max(len(ids), 2):
            continue
        rest = np.delete(values, at, axis=1)
        which = f"its {'last' if at else 'first'} column ({listing(ids)})"
        if len(columns) > 3:
            # With few rows, this may be a row for each coordinate.
            is_index = ids == sorted(ids) and is_consecutive(ids)
            is_index &= len(ids) == 3 or bool((rest % 1).any())
            if len(ids) > 3 or (is_index and all(map(str.isdigit, columns[at].texts))):
                return columns[at]
        elif (verdict := _counts(ids, rest, is_first=at == 0)) is None:
            raise InputError(f"{which} may number the sensors or be a coordinate: {_ADD_HEADER}")
        elif verdict:
            return columns[at]
        elif len(ids) > 2 and is_consecutive(ids):
            sheet.notes.append(f"{which} is taken as {'z' if at else 'x'}, not as ids")
    return None


def _counts(ids: list[int], rest: Floats, is_first: bool) -> bool | None:
    """Whether whole numbers beside one or two coordinates are ids. None if nobody could tell."""
    varying = rest[np.argsort(ids)][:, np.ptp(rest, axis=0) > 0]
    if not varying.size:
        return False
    size = np.ptp(varying, axis=0).max() / np.ptp(ids)
    is_alike, is_whole = 1 / 4 <= size <= 4, not (rest % 1).any()
    if len(ids) < 3:
        is_index = not is_alike and rest.shape[1] == 2 and is_first
        return None if is_index and ids == [0, 1] else is_index and ids == [1, 2]
    if not is_consecutive(ids):
        is_small = max(ids) <= 2 * len(ids)
        is_doubtful = (is_small and not is_alike) or (size < 0.1 and ids == sorted(ids))
        return None if is_doubtful and is_first and varying.shape[1] == 2 else False
    if varying.shape[1] == 2:
        # A coordinate in steps of one starts at 0 too, and is as large as the others or a height.
        fits = is_alike and not is_whole if is_first else not rest[0].any()
        if fits and ids == list(range(len(ids))):
            return False
        return None if is_alike else True
    steps = np.diff(varying[:, 0])
    if is_first and ((steps > 0).all() or (steps < 0).all()):  # A line either way.
        return True if not is_alike or (min(ids) == 1 and rest.shape[1] == 2) else None
    return False if 1 / 20 <= size <= 4 or not is_first else None


def _has_a_row_for_each_coordinate(columns: list[Column], sheet: Sheet) -> bool:
    rows, width = len(columns[0].cells), len(columns)
    if rows == 1:
        return True
    if rows > 3 and width > 3:
        raise InputError(
            f"it has {rows} rows of {width} numbers, and a position has at most three: "
            "add a header that names the columns x, y and z"
        )
    is_named = sheet.having("name", "station", "id", "channel")
    if rows > 3 or width == 1 or (width <= 3 and is_named):
        return False
    if any(len(axes_listed(remark)) == width for remark in sheet.remarks):
        return False
    is_turned = width > 3
    sheet.notes.append(
        f"its {rows} × {width} numbers are taken as a row for each "
        + ("coordinate, and a column for each sensor" if is_turned else "sensor")
        + ": labels x, y and z would settle that" * (width <= 3)
    )
    return is_turned


def _is_polar(radius: Column, angle: Column) -> bool:
    radii, degrees = radius.numbers(), angle.numbers()
    is_round = len(degrees) > 2 and np.ptp(degrees) >= 180 and np.abs(degrees).max() <= 360
    is_bare = all(cell.unit in (None, "degrees") for cell in angle.cells) and not angle.label.unit
    is_ring = radii.min() >= 0 and radii.max() > 0 and (radii.max() < 1 or not np.ptp(radii))
    return bool(is_round and is_bare and is_ring and (radii == 0).sum() < 2)  # One centre at most.


def _axes(columns: list[Column], sheet: Sheet) -> list[Label]:
    told = [column.cells[0].axis for column in columns]
    if set(told[:2]) == {"latitude", "longitude"}:
        return [read_label(axis or "elevation") for axis in told]
    for remark in reversed(sheet.remarks):
        listed = axes_listed(remark)
        if len(listed) == count_coordinates(listed) == len(columns) > 1:
            sheet.notes.append(
                f"its columns are {listing(a.text for a in listed)}: {brief(remark)}"
            )
            return listed
    for remark in sheet.remarks:
        roles = {label.role for label in axes_listed(remark)}
        if _OTHER_SYSTEMS & set(words_of(remark)) or (
            len(roles) > 1 and roles & {"radius", "latitude"}
        ):
            raise InputError(
                f"{brief(remark)} suggests that its numbers are not x, y and z: add a header, "
                "such as radius,angle or latitude,longitude"
            )
    if len(columns) == 1:
        return [Label("", "line")]
    if len(columns) == 2 and (_is_polar(*columns) or _is_polar(*columns[::-1])):
        raise InputError(
            "its numbers look like radii and angles in degrees: add a header, radius,angle or x,y"
        )
    return [Label("", axis) for axis in "xyz"[: len(columns)]]
