"""Readers for the values of settings. Each takes a flag's text or a TOML value.

They raise ValueError with what was expected.
"""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from streamdoa.errors import InputError
from streamdoa.estimation.estimates import FARTHEST_M
from streamdoa.settings import units
from streamdoa.settings.units import Unit

Reader = Callable[[Any], Any]

MAX_LISTED = 1 << 20
# A space parts numbers, but not a number from its unit.
_BETWEEN_ITEMS = re.compile(r"\s*,[,\s]*|\s+(?=[-+.\d]|inf)")


def number(
    low: float = -math.inf, high: float = math.inf, unit: Unit = units.PLAIN, *, above: bool = False
) -> Reader:
    """With `above`, `low` itself is refused."""

    def read(value: Any) -> float:
        parsed = unit.parse(value)
        if not low <= parsed <= high or math.isinf(parsed) or (above and parsed == low):
            span = "" if low == -math.inf else f" {'above' if above else 'from'} {low:g}"
            span += "" if high == math.inf else f" up to {high:g}"
            such = f" (such as {unit.examples})" if unit.examples and math.isnan(parsed) else ""
            raise ValueError(f"a number{span}{such}")
        return parsed

    return read


def positive(unit: Unit) -> Reader:
    return number(0, unit=unit, above=True)


def degrees(limit: float) -> Reader:
    return number(-limit, limit, units.DEGREES)


def whole(low: int, high: int) -> Reader:
    def read(value: Any) -> int:
        parsed = units.COUNT.parse(value)
        if not low <= parsed <= high or not parsed.is_integer():
            raise ValueError(f"a whole number from {low} to {high}")
        return int(parsed)

    return read


def choice(*names: Any) -> Reader:
    def read(value: Any) -> Any:
        for name in names:
            if str(name) == str(value).strip().lower():
                return name
        raise ValueError(f"one of {', '.join(map(str, names))}")

    return read


def switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("true or false")
    return value


def text(value: Any) -> str:
    if not isinstance(value, str) or "\0" in value:
        raise ValueError("text in quotes")
    if value.encode(errors="replace").decode() != value:
        raise ValueError("valid UTF-8")
    return value


def path(value: Any) -> Path:
    # A file's name need not be UTF-8.
    if not isinstance(value, Path) and (not isinstance(value, str) or not value or "\0" in value):
        raise ValueError("the name of a file")
    return Path(value)


def texts(value: Any) -> tuple[str, ...]:
    return tuple(map(text, value)) if isinstance(value, list | tuple) else (text(value),)


def listed(item: Reader, length: int | None = None) -> Reader:
    """A TOML array, or values between commas."""

    def read(value: Any) -> tuple[Any, ...]:
        items = _BETWEEN_ITEMS.split(value.strip(" []()")) if isinstance(value, str) else value
        items = items if isinstance(items, list | tuple) else [items]
        try:
            if length in (None, len(items)):
                return tuple(map(item, items))
            expected = "numbers"
        except ValueError as error:
            expected = f"values, each {error}"
        raise ValueError(f"{length or 'a list of'} {expected}, with commas between")

    return read


def grid(value: Any) -> float | tuple[float, ...]:
    """A step, a list, or START:STOP:STEP without STOP."""
    if not isinstance(value, str) or ":" not in value:
        angles: tuple[float, ...] = listed(number(unit=units.DEGREES))(value)
        return angles[0] if len(angles) == 1 and not isinstance(value, list) else angles
    start, stop, step = map(units.DEGREES.parse, [*value.split(":", 2), ""][:3])
    if not (step > 0 and 0 < (stop - start) / step <= MAX_LISTED):
        raise ValueError("a step, a list of angles, or START:STOP:STEP")
    return tuple(start + step * i for i in range(math.ceil((stop - start) / step - 1e-9)))


def bearings(value: Any) -> tuple[float, ...]:
    """A list, or START:STOP:STEP without STOP."""
    return tuple(listed(degrees(360))(grid(value) if ":" in str(value) else value))


def positions(value: Any, unit: Unit = units.WAVELENGTHS) -> tuple[tuple[float, ...], ...] | Path:
    """Points as "x,y;x,y" or a TOML array, places along y as "y,y,y", or the name of a file."""
    if isinstance(value, Path):
        return value
    place = number(unit=unit)
    try:
        if isinstance(value, str) and (rows := re.split(r";|[\])]\s*,", value.rstrip("; ")))[1:]:
            value = rows
        if isinstance(value, list) and all(len(listed(place)(row)) > 1 for row in value):
            axes = 3 if value and len(listed(place)(value[0])) == 3 else 2
            return tuple(listed(place, axes)(row) for row in value)
        return tuple((0.0, y) for y in listed(place)(value))
    except ValueError:
        # A list starts with a number, and has neither an extension nor a folder's name.
        name = r"^(?![\s\[(]*[-+−]?\.?\d)[^,;]+$|\.[A-Za-z]\w+$|/[A-Za-z]|^[\w-]*_[\w-]*$"
        if isinstance(value, str) and re.search(name, value):
            return path(value)
        raise ValueError(
            "x,y pairs or x,y,z with ';' between, places along a line, or a file"
        ) from None


def positions_m(value: Any) -> tuple[tuple[float, ...], ...] | Path:
    return positions(value, units.METRES)


def lat_lon(value: Any) -> tuple[float, float]:
    try:
        lat, lon = listed(degrees(180), 2)(value)
    except ValueError:
        lat = lon = math.nan
    if not abs(lat) <= 90:
        raise ValueError(
            "a latitude from -90 to 90 and then a longitude from -180 to 180, in decimal degrees "
            "with south and west negative, such as 40.69,-74.04"
        )
    if lat == lon == 0:
        raise InputError("0,0 is what a receiver without a fix says: give the real place")
    return lat, lon


def x_y(value: Any) -> tuple[float, float]:
    east, north = listed(number(-FARTHEST_M, FARTHEST_M, units.METRES), 2)(value)
    return east, north


def ranges(value: Any) -> tuple[float, float]:
    """The nearest and the farthest, in metres."""
    try:
        low, high = listed(units.METRES.parse, 2)(value)
    except ValueError:
        low = high = math.nan
    if not 0 <= low < high:
        raise ValueError("two rising lengths from 0, such as 20cm,5m or 0.2,inf")
    return low, high


def offsets(value: Any) -> float | tuple[float, ...] | str:
    if str(value).strip().lower() == "auto":
        return "auto"
    try:
        given = tuple(dict.fromkeys(listed(number(unit=units.HERTZ))(value)))
        return given if 1 < len(given) <= 64 else listed(number(), 1)(list(given))[0]
    except ValueError:
        raise ValueError("a number, up to 64 of them, or auto") from None


def rectangle(value: Any) -> tuple[int, ...]:
    try:
        sides = re.sub("[xX×]", ",", value) if isinstance(value, str) else value
        return tuple(listed(whole(2, 512), 2)(sides))
    except ValueError:
        raise ValueError("columns and rows, each from 2 to 512, such as 8x4") from None
