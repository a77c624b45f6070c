"""What `locate` publishes. docs/messages.md has the format."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from streamdoa.wire import locations
from streamdoa.wire.packing import bad_field
from streamdoa.wire.results import decode_map

FIXES = b"fixes"
# The keys of a place: on the Earth, or in metres east and north.
LAT_LON, METRES = locations.PAIRS[locations.DEGREES], locations.PAIRS[locations.METRES]

_Check = Callable[[Any], bool]


def place_keys(entry: Mapping[str, Any]) -> tuple[str, str]:
    """Of a fix, a node or a bearing. Its lists of points have the same order."""
    return LAT_LON if "lat" in entry else METRES


def place_text(entry: Mapping[str, Any]) -> str:
    if "lat" in entry:
        return f"{entry['lat']:.6f}, {entry['lon']:.6f}"
    return f"{entry['x_m']:.2f} m east, {entry['y_m']:.2f} m north"


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _is(*kinds: type) -> _Check:
    return lambda value: type(value) in kinds


def _list_of(check: _Check) -> _Check:
    return lambda values: type(values) is list and all(map(check, values))


def _optional(check: _Check) -> _Check:
    return lambda value: value is None or check(value)


_POINTS = _list_of(lambda point: _list_of(_is_number)(point) and len(point) == 2)
_ENTRIES: dict[str, dict[str, _Check]] = {
    "fixes": {
        "id": _is(int),
        "major_m": _is_number,
        "minor_m": _is_number,
        "orientation_deg": _is_number,
        "ambiguous": _is(bool),
        "reason": _optional(_is(str)),
        "frequency": _optional(_is_number),
        "nodes": _list_of(_is(str)),
        "region": _POINTS,
    },
    "nodes": {"name": _is(str), "trail": _POINTS},
    "bearings": {
        "node": _is(str),
        "bearing_deg": _is_number,
        "std_deg": _is_number,
        "frequency": _optional(_is_number),
        "fix": _optional(_is(int)),
        "line": _POINTS,
    },
}


def decode_fixes(payload: bytes) -> dict[str, Any]:
    """Raises MessageError."""
    fields = decode_map(payload)
    if type(fields.get("t_ns")) is not int:
        raise bad_field("t_ns", "a whole number", fields.get("t_ns"))
    if type(causes := fields.get("causes")) is not dict or not all(
        map(_is(str), [*causes, *causes.values()])
    ):
        raise bad_field("causes", "a text for each name", causes)
    for name, checks in _ENTRIES.items():
        if not _list_of(_is(dict))(fields.get(name)):
            raise bad_field(name, "a list of maps", fields.get(name))
        for entry in fields[name]:
            common = dict.fromkeys(place_keys(entry), _is_number) | {"t_ns": _is(int)}
            for key, check in (checks | common).items():
                if not check(entry.get(key)):
                    raise bad_field(f"{name}.{key}", "what a locator sends", entry.get(key))
    return fields
