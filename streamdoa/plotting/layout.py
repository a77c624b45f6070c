"""A `fixes` message as shapes, for the page, the picture and GeoJSON alike.

Every point here is [east, north]: x and y in metres, or longitude and latitude. Longitudes run
on past ±180°, so that no shape breaks at the date line.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pymap3d.vincenty import vreckon

from streamdoa.plotting.colours import colour_for
from streamdoa.wire.fixes import LAT_LON, place_keys

Points = list[list[float]]
Entry = dict[str, Any]

UNMATCHED = "#8894a4"
ELLIPSE_POINTS = 72
# A longer half axis would wrap around the Earth.
LONGEST_AXIS_M = 5e6
_POINT_LISTS = {"fixes": "region", "nodes": "trail", "bearings": "line"}


def layout_of(report: Mapping[str, Any], near_lon: float | None = None) -> dict[str, Any]:
    """The three lists, in which each entry gains its point `at`, and a fix its `ellipse`.

    Longitudes are those nearest to `near_lon`, which is by default the first entry's.
    """
    first = next((entry for name in _POINT_LISTS for entry in report[name]), None)
    on_earth = first is not None and place_keys(first) == LAT_LON
    if first is None or not on_earth:
        near_lon = None
    elif near_lon is None:
        near_lon = first["lon"]
    layout: dict[str, Any] = {
        name: [_placed(entry, points, near_lon) for entry in report[name]]
        for name, points in _POINT_LISTS.items()
    }
    for fix in layout["fixes"]:
        fix |= {"ellipse": _ellipse(fix, on_earth), "colour": _colour(fix["id"])}
    for bearing in layout["bearings"]:
        bearing["colour"] = _colour(bearing.get("fix"))
    return layout | {"on_earth": on_earth, "near_lon": near_lon, "bounds": _bounds(layout)}


def _colour(fix_id: int | None) -> str:
    return UNMATCHED if fix_id is None else colour_for(fix_id)


def _placed(entry: Entry, points: str, near_lon: float | None) -> Entry:
    given = [[entry[key] for key in place_keys(entry)], *entry[points]]
    if near_lon is None:
        at, *others = ([float(x), float(y)] for x, y in given)
    else:
        at, *others = _unbroken([[lon, lat] for lat, lon in given], near_lon)
    return entry | {"at": at, points: others}


def _unbroken(points: Sequence[Sequence[float]], near_lon: float) -> Points:
    """Each longitude within half a turn of the one before it."""
    joined = []
    for lon, lat in points:
        near_lon = lon + 360 * round((near_lon - lon) / 360)
        joined.append([float(near_lon), float(lat)])
    return joined


def _ellipse(fix: Entry, on_earth: bool) -> Points:
    """An unbounded fix has none, because a closed curve would claim to know its distance."""
    if fix.get("reason") == "unbounded":
        return []
    turn = np.linspace(0, 2 * np.pi, ELLIPSE_POINTS, endpoint=False)
    major, minor = np.clip([fix["major_m"], fix["minor_m"]], 0, LONGEST_AXIS_M)
    along, across = major * np.cos(turn), minor * np.sin(turn)
    compass = np.arctan2(across, along) + np.radians(fix["orientation_deg"])
    distance, (east, north) = np.hypot(along, across), fix["at"]
    if not on_earth:
        points = zip(
            east + distance * np.sin(compass), north + distance * np.cos(compass), strict=True
        )
        return [[float(x), float(y)] for x, y in points]
    start = min(max(north, -90), 90), east % 360
    ways = zip(distance.tolist(), (np.degrees(compass) % 360).tolist(), strict=True)
    return _unbroken([vreckon(*start, *way)[::-1] for way in ways], east)


def _bounds(layout: Mapping[str, Any]) -> Points | None:
    """The south-west and north-east corners of what a first view should hold.

    Lines and unbounded regions run to the end of the search, and would shrink the rest to a dot.
    """
    points = [point for node in layout["nodes"] for point in (node["at"], *node["trail"])]
    for fix in layout["fixes"]:
        points += [fix["at"], *fix["ellipse"], *(fix["region"] if fix["ellipse"] else ())]
    if all(point == points[0] for point in points):
        points += [point for each in layout["bearings"] for point in (each["at"], *each["line"])]
    return [np.min(points, 0).tolist(), np.max(points, 0).tolist()] if points else None
