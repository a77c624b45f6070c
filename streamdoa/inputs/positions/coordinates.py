"""From labelled columns, in whatever system and units, to x, y and z."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import Floats
from streamdoa.inputs.geodesy import east_north
from streamdoa.inputs.listing import listing
from streamdoa.inputs.positions.labels import COORDINATES, words_of
from streamdoa.inputs.positions.measures import Measures
from streamdoa.inputs.positions.sheet import Column, Sheet
from streamdoa.text import brief

_X, _Y, _Z = ("x", "east", "west"), ("y", "line", "north", "south"), ("z", "elevation", "down")
_ANGLES = ("angle", "bearing", "theta", "phi")
_BACKWARDS = ("west", "south", "down")
_ALTERING = {"scale", "factor", "multiplier"}
_OF_SIGNALS = {"gain", "phase", "time", "clock", "dc", "cal", "calibration"}
# Beyond this, coordinates are a map's, and their size only costs precision.
_MAP_METRES = 1e5
_WIDEST_METRES = 2e6
_SITE_METRES, _UTM_EASTING = 900, 1e6
_EARTH_METRES, _EQUATOR_METRES = 6.368e6, 6_378_137
_LINK = r"(?:(?:axis|is|points|pointing|positive|to|towards?|at|the|true|magnetic|grid|due) )*"
_AXIS_WAY = re.compile(rf"\b([xyz]) {_LINK}(north|south|east|west|down)")
_NED = re.compile(
    r"^ned$|\b(?:in|frame|axes|system) ned\b|\bned (?:frame|axes|coord|conv|system)|north east down"
)
_MIRRORED = (("north", "east"), ("east", "south"), ("south", "west"), ("west", "north"))
_WAY, _ZERO = r"(north|south|east|west|x|y)\b", r"\b(?:0|zero)\b(?: deg\w*| °)?"
_ORIGIN = re.compile(rf"(?:\bfrom|\brelative to|{_ZERO}) {_LINK}{_WAY}|{_WAY} {_LINK}{_ZERO}")
_OF_ANGLES = re.compile(rf"clockwise|\bc?cw\b|compass|angle|azim|bearing|theta|phi|^from|{_ZERO}")


def points_of(sheet: Sheet, in_metres: bool) -> Floats:
    """A row for each row of the sheet. Heights that are all equal are left out."""
    measures = Measures(sheet, in_metres)
    _set_global_axes_aside(sheet)
    _name_axes(sheet)
    if _has(sheet, _X) and _has(sheet, _Y):
        points = _cartesian(sheet, measures)
    elif sheet.having("latitude", "longitude"):
        points = _geographic(sheet, measures)
    elif sheet.having(*_ANGLES):
        points = _polar(sheet, measures)
    else:
        points = _cartesian(sheet, measures)
    measures.note()
    if not np.isfinite(points).all():
        raise InputError("its numbers are too large to be positions")
    return points if np.ptp(points[:, 2]) else points[:, :2]


def _set_global_axes_aside(sheet: Sheet) -> None:
    """Earth-centred axes, Web Mercator's and degrees are not level metres, whatever their label."""
    axes = [column for column in sheet.having("x", "y", "z") if not column.label.strange]
    if len(axes) < 2 or any(cell.number is None for column in axes for cell in column.cells):
        return
    values = np.array([column.numbers() for column in axes])
    longitudes = [cell.number or 0 for c in sheet.having("longitude")[:1] for cell in c.cells]
    is_centred = len(axes) == 3 and np.abs(values).max(axis=1).min() > 1e4
    is_centred = is_centred and np.allclose(np.hypot.reduce(values), _EARTH_METRES, rtol=0.004)
    if is_centred and not longitudes:
        raise InputError(
            "its x, y and z count from the Earth's centre (ECEF): give latitude and longitude, "
            "or east, north and up"
        )
    is_longitude = bool(longitudes) and any(
        np.allclose(row, np.multiply(longitudes, factor), rtol=1e-4, atol=0) and row.any()
        for row in values[:2]
        for factor in (1, np.radians(_EQUATOR_METRES))
    )
    for column in axes if is_centred else axes[:2] * is_longitude:
        column.label = replace(column.label, role="other")


def _name_axes(sheet: Sheet) -> None:
    """A remark such as "x is north, y is east" or "NED" makes x and y a map's mirror image."""
    for remark in sheet.remarks:
        text = " ".join(words_of(remark))
        is_ned = _NED.search(text)
        ways = dict(_AXIS_WAY.findall("x north y east z down" if is_ned else text))
        if (ways.get("x"), ways.get("y")) in _MIRRORED:
            for column in sheet.having(*ways):
                column.label = replace(column.label, role=ways[column.label.role])
            sheet.notes.append(f"its axes are taken from {brief(remark)}")


def _has(sheet: Sheet, roles: Sequence[str]) -> bool:
    is_mapped = sheet.having("latitude", "radius")
    return any(not (is_mapped and column.label.strange) for column in sheet.having(*roles))


def _take(sheet: Sheet, measures: Measures, roles: Sequence[str]) -> Column | None:
    """The best column of these roles: one whose label is all understood, in the unit asked for."""

    def rank(column: Column) -> tuple[bool, bool, int]:
        label = column.label
        return bool(label.strange), not measures.suits(label.unit), roles.index(label.role)

    found = sorted((c for c in sheet.having(*roles) if not c.used), key=rank)
    if not found:
        return None
    best = found[0]
    if best.label.strange:
        raise InputError(
            f"in the label {best}, '{' '.join(best.label.strange)}' is not understood: keep only "
            "the coordinate and its unit, as in x_mm. Units are m, cm, mm, km, inch, ft, "
            "wavelengths, deg and rad"
        )
    for twin in found[1:]:
        is_part = {"min", "minutes", "sec", "seconds"} & set(twin.label.strange)
        if is_part or (rank(twin) == rank(best) and twin.label.unit == best.label.unit):
            raise InputError(f"{best} and {twin} both give one coordinate: make them one column")
    best.used = True
    return best


def _along(sheet: Sheet, measures: Measures, columns: Sequence[Column | None]) -> list[Floats]:
    lengths = iter(measures.lengths([column for column in columns if column]))
    return [
        np.zeros(len(sheet.columns[0].cells))
        if column is None
        else next(lengths) * (-1 if column.label.role in _BACKWARDS else 1)
        for column in columns
    ]


def _cartesian(sheet: Sheet, measures: Measures) -> Floats:
    # Beside an azimuth, an elevation tells where the sensor points.
    is_aim = sheet.having(*_ANGLES) or any(
        column.label.unit in ("degrees", "radians") for column in sheet.having("elevation")
    )
    heights = [role for role in _Z if role != "elevation" or not is_aim]
    x, y, z = (_take(sheet, measures, roles) for roles in (_X, _Y, heights))
    if not (x or y or z):  # A lone distance is the place along a line.
        y = _take(sheet, measures, ["radius"])
        if y and not {"distance", "dist"} & set(y.label.words):
            raise InputError(f"it has radii ({y}) but no angles: add a column angle")
    _require_no_rival(sheet, is_partial=not (x and y))
    if x and x.label.role == "x" and not (y or z):  # People call a line's one coordinate x.
        sheet.notes.append(
            f"its lone column {x} is taken as places along y, so that 0° is broadside; "
            "for a line along x, add a column y of zeros"
        )
        return np.column_stack(_along(sheet, measures, (None, x, None)))
    taken = [column for column in (x, y, z) if column]
    if not (x or y):
        raise InputError(f"it has no x or y, only {listing(sheet.having(*COORDINATES))}")
    if any(column.label.role not in ("x", "y", "z") for column in taken) or not (x and y):
        axes = (
            f"{axis} is {'minus ' * (c.label.role in _BACKWARDS)}{c}" if c else f"{axis} is 0"
            for axis, c in zip("xyz", (x, y, z), strict=True)
            if c or axis != "z"
        )
        is_line = y is not None and y.label.role == "line"
        sheet.notes.append("its numbers are places along y" if is_line else ", ".join(axes))
    points = np.column_stack(_along(sheet, measures, (x, y, z)))
    if x and y and not measures.is_stated:
        _require_no_degrees(sheet, x, points[:, :2])
    if x and y and not x.label.text:
        _require_easting_first(sheet, points)
    if measures.in_metres and np.abs(points).min(axis=0).max() > _MAP_METRES:
        points[:, :2] -= points[:, :2].mean(axis=0)
        sheet.notes.append(
            "its coordinates are a map's, and are counted from the array's middle; "
            "+y is the grid's north, which may be some degrees off true north"
        )
    return points


def _require_no_rival(sheet: Sheet, is_partial: bool) -> None:
    """Refuses a column that may be a missing coordinate, or may alter the others."""
    for column in sheet.columns:
        label = column.label
        if column.used or not column.is_numeric:
            continue
        if is_partial and label.role in ("", "other", *COORDINATES):
            raise InputError(
                f"the column {column} is not understood, and a coordinate is missing: "
                "label the columns x and y, or radius and angle"
            )
        is_idle = {cell.number for cell in column.cells} in ({0}, {1})
        may_alter = _ALTERING & set(label.words) and not _OF_SIGNALS & set(label.words)
        if label.role in ("", "other") and may_alter and not is_idle:
            raise InputError(
                f"the column {column} may change the positions: work it into them, or remove it"
            )


def _require_no_degrees(sheet: Sheet, x: Column, level: Floats) -> None:
    """A small array far from the origin is on the globe, or else in a corner of a hall."""
    low, high = np.sort(np.abs(level).max(axis=0))
    size = np.ptp(level, axis=0).max()
    if not (0 < low <= 90 and high <= 360 and 0 < size < high / 40):
        return
    # Nobody measures a room to a tenth of a millimetre, and a program writes all its digits.
    is_fine = (level.round(3) != level).any() and (level.round(9) == level).all()
    is_from_gis = any({"wgs", "gps"} & set(words_of(remark)) for remark in sheet.remarks)
    is_from_gis |= (is_fine or x.label.text == "X") and 40 < high <= 180
    fix = "label the columns latitude and longitude in their order"
    if is_from_gis or size < high / (100 if is_fine and high > 20 else 1000):
        raise InputError(
            f"its numbers look like latitudes and longitudes: {fix}, or else x_m and y_m"
        )
    sheet.notes.append(f"its numbers are taken as lengths; if they are degrees, {fix}")


def _require_easting_first(sheet: Sheet, points: Floats) -> None:
    """Surveyors write point, northing, easting, and maps easting first. UTM's sizes tell which."""
    first, second = points[:, :2].min(axis=0)
    if first < _UTM_EASTING < second:
        return
    # A site's own grid starts at 1000 or so, and is told by its points' numbers and descriptions.
    is_described = sheet.having("id") and sheet.having("name")
    least = _SITE_METRES if is_described else _MAP_METRES
    is_survey = sheet.having("id", "name") and min(first, second) > least
    if is_survey or _MAP_METRES < second < _UTM_EASTING < first:
        raise InputError(
            "its numbers are a map's, and the northing may come first: add a header, such as "
            "point,northing,easting,elevation"
        )


def _geographic(sheet: Sheet, measures: Measures) -> Floats:
    measures.require_metres("latitude and longitude")
    latitude, longitude = (_degrees(sheet, measures, axis) for axis in ("latitude", "longitude"))
    level = east_north(latitude, longitude)
    if not np.ptp(level, axis=0).max() < _WIDEST_METRES:
        raise InputError("its places lie over 2,000 km apart: check their signs and their order")
    (up,) = _along(sheet, measures, [_take(sheet, measures, _Z)])
    sheet.notes.append(
        "latitude and longitude (WGS84) are turned into metres from the array's middle: "
        "x is east, and y is north"
    )
    return np.column_stack([level, up - up.mean() if np.ptp(up) else up])


def _degrees(sheet: Sheet, measures: Measures, axis: str) -> Floats:
    column = _take(sheet, measures, [axis])
    if column is None:
        raise InputError(f"it has no column of {axis}s, but {listing(sheet.columns)}")
    degrees = np.degrees(measures.radians(column, "degrees"))
    is_lettered = np.array([cell.axis is not None for cell in column.cells])
    backwards, limit = (("s", "south"), 90) if axis == "latitude" else (("w", "west"), 360)
    if set(backwards) & set(column.label.words):
        if (degrees[~is_lettered] < 0).any():
            raise InputError(f"{column} holds negative numbers: keep the signs or the letter")
        degrees = np.where(is_lettered, degrees, -degrees)
    for letters in sheet.having("hemisphere"):
        if (letters.texts[0] in "NS") == (axis == "latitude"):
            letters.used = True
            degrees = np.where(np.isin(letters.texts, ("S", "W")), -1, 1) * np.abs(degrees)
    for cell, value in zip(column.cells, degrees, strict=True):
        if abs(value) > limit or cell.axis not in (None, axis):
            raise InputError(
                f"{cell.place}: {cell.text} is no {axis} in degrees: are the columns swapped?"
            )
    return degrees


def _polar(sheet: Sheet, measures: Measures) -> Floats:
    if sheet.having("theta") and sheet.having("phi"):
        raise InputError(
            "theta and phi are each the azimuth in some books: label them azimuth, and elevation "
            "(from the plane) or inclination (from +z)"
        )
    radius, angle = (_take(sheet, measures, roles) for roles in (["radius"], _ANGLES))
    if radius is None or angle is None:
        raise InputError(
            f"it has angles ({listing(sheet.having(*_ANGLES))}) but no radius: add a column radius"
        )
    is_height = any(measures.is_length(column) for column in sheet.having("elevation"))
    slope = _take(sheet, measures, ["inclination", *["elevation"] * (not is_height)])
    height = None if slope else _take(sheet, measures, _Z)
    _require_no_rival(sheet, is_partial=False)
    distance, up = _along(sheet, measures, (radius, height))
    unit = measures.likely_angle_unit([angle, *filter(None, [slope])])
    azimuth = _from_x(sheet, angle, measures.radians(angle, unit))
    if slope:
        rise = measures.radians(slope, unit)
        rise = np.pi / 2 - rise if slope.label.role == "inclination" else rise
        distance, up = distance * np.cos(rise), np.round(distance * np.sin(rise), 15)
        start = "down from +z" if slope.label.role == "inclination" else "up from the x–y plane"
        sheet.notes.append(f"{slope} is an angle {start}")
    return np.column_stack([distance * np.cos(azimuth), distance * np.sin(azimuth), up])


def _from_x(sheet: Sheet, angle: Column, radians: Floats) -> Floats:
    """Counter-clockwise from +x, unless the label or a remark says otherwise."""
    clauses = list(_clauses_on_angles(sheet))
    words = {*angle.label.words, *" ".join(clauses).split()}
    origins = {"".join(found) for clause in clauses for found in _ORIGIN.findall(clause)}
    origins |= {"north", "south", "east", "west", "x", "y"} & set(angle.label.words)
    if not origins and (angle.label.role == "bearing" or "compass" in words):
        origins = {"north"}
    is_from_y, is_compass = bool(origins & {"north", "y"}), "north" in origins
    if origins & {"south", "west"} or (is_from_y and origins & {"east", "x"}):
        raise InputError(
            f"{angle} seems to count from {' and '.join(sorted(origins))}: "
            "count from +x or from north"
        )
    is_clockwise = is_compass or angle.label.role == "bearing" or bool(words & {"clockwise", "cw"})
    is_clockwise &= not words & {"ccw", "counter", "anti", "counterclockwise", "anticlockwise"}
    sheet.notes.append(
        f"{angle} runs {'' if is_clockwise else 'counter-'}clockwise from "
        + ("+y, which is north" if is_compass else "+y" if is_from_y else "+x")
        + "; a compass direction is labelled bearing" * (not origins)
    )
    return (-radians if is_clockwise else radians) + np.pi / 2 * is_from_y


def _clauses_on_angles(sheet: Sheet) -> Iterator[str]:
    """Takes them from the remarks. "Numbered clockwise" is about the sensors instead."""
    for remark in list(sheet.remarks):
        text = " ".join(words_of(remark))
        if not _OF_ANGLES.search(text):
            continue
        clauses = [" ".join(words_of(part)) for part in re.split("[,;]", remark)]
        clauses = [c for c in clauses if not re.search(r"numbered|ordered|listed|wired|wall", c)]
        if any(_ORIGIN.search(c) or re.search(r"clockwise|\bc?cw\b|compass", c) for c in clauses):
            sheet.remarks.remove(remark)
            yield from clauses
