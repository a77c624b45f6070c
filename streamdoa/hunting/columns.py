"""What the columns of a table of bearings mean, and its rows as results."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from streamdoa.errors import InputError
from streamdoa.inputs.names import words_of
from streamdoa.text import brief
from streamdoa.wire.locations import PAIRS
from streamdoa.wire.results import Result

WANTED = "node, time_s, bearing_deg, and lat and lon or x_m and y_m"
# Each column's other spellings. Those of a table of results are among them.
_SPELLINGS = {
    "node": ("name", "station", "observer"),
    "time_s": ("time",),
    "t_ns": (),
    "stream": (),
    "source": (),
    "bearing_deg": ("bearing",),
    "lat": ("latitude", "lat_deg"),
    "lon": ("longitude", "long", "lng", "lon_deg"),
    "x_m": ("east_m",),
    "y_m": ("north_m",),
    "frequency": ("frequency_hz",),
    "std_deg": ("doa_std_deg",),
    "line_deg": (),
}
_MEANINGS = {
    "".join(words_of(spelling)): name
    for name, others in _SPELLINGS.items()
    for spelling in (name, *others)
}
TEXTS = ("node", "stream")
_LIMITS = {
    "time_s": (-9e9, 9e9),
    "t_ns": (-9e18, 9e18),
    "source": (-1, 1e6),
    "bearing_deg": (-360, 360),
    "lat": (-90, 90),
    "lon": (-180, 360),
    "x_m": (-1e8, 1e8),
    "y_m": (-1e8, 1e8),
    "frequency": (-1e15, 1e15),
    "std_deg": (0, math.inf),
    "line_deg": (-360, 360),
}
_HINTS = {"time_s": ": seconds, or a time such as 2024-05-01T14:30:00"}

# A row's cells by their meaning. Text, numbers, or None.
Cells = Mapping[str, Any]


def meaning_of(title: str) -> str | None:
    return _MEANINGS.get("".join(words_of(title)))


def columns_in(titles: Iterable[str]) -> dict[str, str]:
    """The title of each column that is known. Its own name wins over another spelling."""
    found: dict[str, list[str]] = {}
    for title in titles:
        if name := meaning_of(title):
            found.setdefault(name, []).append(title)
    for name, each in found.items():
        if len(each) > 1 and each.count(name) != 1:
            raise InputError(f"the columns {' and '.join(map(brief, each))} both stand for {name}")
    return {name: name if name in each else each[0] for name, each in found.items()}


def require_columns(names: Mapping[str, Any]) -> None:
    has_place = any(names.keys() >= set(pair) for pair in PAIRS.values())
    if "t_ns" in names and "stream" in names:
        if not has_place or "bearing_deg" not in names:
            raise InputError(lack_of(has_place))
        return
    lacking = [name for name in ("node", "bearing_deg") if name not in names]
    if lacking := lacking + ["the node's place"] * (not has_place):
        raise InputError(f"there is no column for {' or '.join(lacking)}: a table has {WANTED}")


def lack_of(has_place: bool) -> str:
    if has_place:
        return "its results have no heading, so no compass bearing: give the node --heading-deg"
    return "its results have no location: give the node --location, --location-m or --gpsd"


def result_of(cells: Cells, parse: Callable[[str], float | None]) -> Result:
    """With one source at most. A row of ours may lack its place or its bearing; no other may."""
    numbers = {
        name: _number(name, cells[name], parse)
        for name in _LIMITS
        if not _is_empty(cells.get(name))
    }
    is_ours = "t_ns" in cells and "stream" in cells
    name = "" if _is_empty(cells.get("node"), as_text=True) else str(cells["node"]).strip()
    result: Result = {"name": name, "t_ns": round(numbers.get("time_s", 0) * 1e9)}
    if "t_ns" in numbers:
        result["t_ns"] = round(numbers["t_ns"])
    for key, pair in PAIRS.items():
        if any(each in numbers for each in pair):
            if lacking := next((each for each in pair if each not in numbers), None):
                raise InputError(f"{lacking} is empty")
            result[key] = [numbers[each] for each in pair]
    if result.keys() >= PAIRS.keys() and not is_ours:
        del result["location_m"]  # A survey may list both.
    if result.get("location") == [0, 0]:
        raise InputError("lat and lon are 0, 0, which is what a receiver without a fix says")
    if "bearing_deg" in numbers:
        result["bearing_deg"] = [numbers["bearing_deg"] % 360]
        result |= {"doa_std_deg": [numbers["std_deg"]]} if "std_deg" in numbers else {}
    elif "source" in cells and numbers.get("source", -1) < 0:  # A result without a source.
        result |= {"bearing_deg": [], "doa_std_deg": []}
    result |= {name: numbers[name] for name in ("frequency", "line_deg") if name in numbers}
    if is_ours:
        return result | {"stream": str(cells["stream"]), "source": numbers.get("source", 0)}
    given = {
        "node": name,
        "bearing_deg": "bearing_deg" in numbers,
        "time_s": "time_s" in numbers or "time_s" not in cells,
        "the node's place": result.keys() & PAIRS.keys(),
    }
    if empty := next((what for what, is_there in given.items() if not is_there), None):
        raise InputError(f"{empty} is empty")
    return result


def _is_empty(cell: Any, as_text: bool = False) -> bool:
    if isinstance(cell, str):
        return not cell or (not as_text and cell.lower() in ("nan", "na", "n/a", "null", "none"))
    return cell is None or cell != cell


def _number(name: str, cell: Any, parse: Callable[[str], float | None]) -> float:
    value = cell
    if isinstance(cell, str):
        value = parse(cell.removesuffix("°"))
        if value is None and name == "time_s":
            with suppress(ValueError):
                moment = datetime.fromisoformat(cell)
                value = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    low, high = _LIMITS[name]
    if type(value) not in (int, float) or not low <= value <= high:
        wanted = f"a number from {low:g} to {high:g}{_HINTS.get(name, '')}"
        raise InputError(f"{name} must be {wanted}, not {brief(cell)}")
    number: float = value
    return number
