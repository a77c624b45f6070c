"""A `fixes` message as GeoJSON (RFC 7946). docs/monitor.md lists the features."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

from streamdoa.plotting.layout import Entry, Points, layout_of

# The RFC knows only degrees. GDAL reads this older member, and so keeps metres off the globe.
LOCAL_CRS = {
    "type": "name",
    "properties": {"name": 'LOCAL_CS["Metres east and north",UNIT["metre",1]]'},
}
_PROPERTIES = {
    "fixes": (
        *("id", "ambiguous", "reason", "major_m", "minor_m", "orientation_deg"),
        *("frequency", "nodes", "t_ns"),
    ),
    "nodes": ("name", "t_ns"),
    "bearings": ("node", "bearing_deg", "std_deg", "frequency", "fix", "t_ns"),
}
# Each kind of feature: the list that it comes from, the key of its points, and its geometry.
# What is later is drawn on top.
_KINDS = {
    "region": ("fixes", "region", "Polygon"),
    "ellipse": ("fixes", "ellipse", "Polygon"),
    "bearing": ("bearings", "line", "LineString"),
    "trail": ("nodes", "trail", "LineString"),
    "node": ("nodes", "at", "Point"),
    "fix": ("fixes", "at", "Point"),
}


def geojson_of(report: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fixes, nodes and bearings of a `report` as a GeoJSON FeatureCollection, in a dict.

    The report comes from `Locator.report`, or is a `fixes` message. Places in metres stay in
    metres.
    """
    layout = layout_of(report)
    features = [
        {"type": "Feature", "geometry": geometry, "properties": _properties(kind, name, entry)}
        for kind, (name, key, shape) in _KINDS.items()
        for entry in layout[name]
        if (geometry := _geometry(shape, entry[key], layout["on_earth"]))
    ]
    crs = {"crs": LOCAL_CRS} if features and not layout["on_earth"] else {}
    return {"type": "FeatureCollection", **crs, "features": features}


def _properties(kind: str, name: str, entry: Entry) -> dict[str, Any]:
    # GDAL takes a property "id" for the feature's own, which must be unique.
    known = (key for key in _PROPERTIES[name] if entry.get(key) is not None)
    return {"kind": kind} | {"fix" if key == "id" else key: entry[key] for key in known}


def _geometry(shape: str, points: Any, on_earth: bool) -> dict[str, Any] | None:
    parts: list[Any]
    if shape == "Point":
        parts = _shifted([points], round(points[0] / 360) if on_earth else 0)
    elif shape == "LineString":
        lines = _cut(points, is_ring=False) if on_earth else [points]
        parts = [line for line in lines if any(point != line[0] for point in line)]
    else:
        rings = _cut(_around_pole(points), is_ring=True) if on_earth else [points]
        parts = [[_closed_counter_clockwise(ring)] for ring in rings if _area(ring)]
    if len(parts) > 1:
        return {"type": "Multi" + shape, "coordinates": parts}
    return {"type": shape, "coordinates": parts[0]} if parts else None


def _area(ring: Points) -> float:
    """Positive if the ring runs counter-clockwise."""
    near = [(x - ring[0][0], y - ring[0][1]) for x, y in ring]
    return sum(x * next_y - next_x * y for (x, y), (next_x, next_y) in pairwise(near)) / 2


def _closed_counter_clockwise(ring: Points) -> Points:
    closed = ring if ring[0] == ring[-1] else [*ring, ring[0]]
    return closed if _area(ring) > 0 else closed[::-1]


def _around_pole(ring: Points) -> Points:
    """A ring around a pole ends a whole turn from its start, and is closed along the map's edge."""
    if not ring or abs(ring[-1][0] - ring[0][0]) <= 180:
        return ring
    (lon, lat), pole = ring[0], math.copysign(90, ring[0][1])
    end = lon + math.copysign(360, ring[-1][0] - lon)
    return [*ring, [end, lat], [end, pole], [lon, pole]]


def _shifted(points: Points, turns: int) -> Points:
    return [[lon - 360 * turns, lat] for lon, lat in points]


def _cut(points: Points, is_ring: bool) -> Iterator[Points]:
    """The pieces between date lines, each moved to within ±180°."""
    clip = _clipped_ring if is_ring else _clipped_line
    for turns in sorted({math.floor((lon + 180) / 360) for lon, _ in points}):
        for piece in clip(_shifted(points, turns), 180):
            yield from clip(piece, -180)


def _is_within(point: list[float], edge: float) -> bool:
    return point[0] <= edge if edge > 0 else point[0] >= edge


def _clipped_line(points: Points, edge: float) -> list[Points]:
    """The stretches on Greenwich's side of the longitude `edge`."""
    stretches = [[points[0]]] if _is_within(points[0], edge) else []
    for before, point in pairwise(points):
        if _is_within(before, edge) != _is_within(point, edge):
            share = (edge - before[0]) / (point[0] - before[0])
            if _is_within(point, edge):
                stretches.append([])
            stretches[-1].append([edge, before[1] + share * (point[1] - before[1])])
        if _is_within(point, edge):
            stretches[-1].append(point)
    return stretches


def _clipped_ring(ring: Points, edge: float) -> list[Points]:
    """The same for an area, which falls into several if it bends back across the edge."""
    start = next((i for i, point in enumerate(ring) if not _is_within(point, edge)), None)
    if start is None:
        return [ring]
    stretches = _clipped_line([*ring[start:], *ring[: start + 1]], edge)
    # Along the edge, the nth place where the outline leaves is joined to the nth where it returns.
    leaving = sorted(range(len(stretches)), key=lambda i: stretches[i][-1][1])
    returning = sorted(range(len(stretches)), key=lambda i: stretches[i][0][1])
    following, rings = dict(zip(leaving, returning, strict=True)), []
    while following:
        number, joined = next(iter(following)), []
        while number in following:
            joined += stretches[number]
            number = following.pop(number)
        rings.append(joined)
    return rings
