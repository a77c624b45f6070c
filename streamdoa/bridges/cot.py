"""Cursor-on-Target events, for TAK. docs/bridges.md has the formats."""

import math
import socket
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import pymap3d

from streamdoa.bridges.news import News, Place, label, on_earth

PERIOD_S = 1.0
UNKNOWN = 9999999
# A 95 % ellipse reaches this many deviations.
DEVIATIONS_IN_ELLIPSE = math.sqrt(-2 * math.log(0.05))
MOST_NAMES = 8
_DECLARATION = b'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'


def events(news: News) -> list[bytes]:
    """Of everything that is fresh and has a place on the Earth."""
    found = list(_of_a_node(news))
    if news.fixes and news.is_fresh(news.fixes):
        found += _of_a_locator(news, news.fixes.message)
    return [_DECLARATION + tostring(event) for event in found]


def causes(news: News) -> dict[str, str]:
    if not news.fixes or not news.is_recent(news.fixes):
        return {}
    report, found = news.fixes.message, news.clock_causes(news.fixes)
    if not all(map(_place_of, report["fixes"] + report["bearings"])):
        found["metres"] = (
            "fixes and bearings without a valid latitude and longitude are held back: "
            "give the nodes --location or --gpsd, not --location-m"
        )
    return found


def _of_a_node(news: News) -> Iterator[Element]:
    for origin, channel in news.channels.items():
        for track, result in channel.sightings.values():
            if track.bearing_deg is None or not result.place or not news.is_fresh(result):
                continue
            name, axis = news.node_name(result), result.message.get("line_deg")
            sides = [track.bearing_deg]
            if isinstance(axis, int | float) and math.isfinite(axis):
                sides.append(2 * axis - track.bearing_deg)
            doubts = ["doubtful"] * track.is_doubtful + ["or its mirror image"] * (len(sides) - 1)
            for side, bearing_deg in enumerate(sides):
                key = (name, origin, track.id, side)
                event = _event(news, "u-rb-a", key, result.message["t_ns"], result.place)
                title = _title(f"{name} {track.id}", origin[1], doubts)
                yield _with_line(event, title, bearing_deg, news.settings.cot_line_m)


def _of_a_locator(news: News, report: dict[str, Any]) -> Iterator[Element]:
    for fix in filter(news.is_chosen, report["fixes"]):
        if place := _place_of(fix):
            yield _fix(news, fix, place)
    counts: Counter[tuple[str, float | None]] = Counter()
    for bearing in filter(news.is_chosen, report["bearings"]):
        # A locator also remembers bearings from long ago.
        is_fresh = abs(time.time_ns() - bearing["t_ns"]) <= 1e9 * news.settings.fresh_for
        if is_fresh and (place := _place_of(bearing)):
            origin = bearing["node"], bearing.get("frequency")
            counts[origin] += 1
            event = _event(news, "u-rb-a", (origin, counts[origin]), bearing["t_ns"], place)
            length_m = news.settings.cot_line_m
            if bearing["line"] and (end := on_earth(bearing["line"][-1])):
                length_m = pymap3d.geodetic2aer(*end, 0, *place, 0)[2]
            title = _title(label(origin[0]), origin[1], [])
            yield _with_line(event, title, bearing["bearing_deg"], length_m)


def _fix(news: News, fix: dict[str, Any], place: Place) -> Element:
    # The ellipse of an ambiguous fix says nothing of how far off it may be.
    error_m = UNKNOWN if fix["ambiguous"] else fix["major_m"] / DEVIATIONS_IN_ELLIPSE
    event = _event(news, "a-u-G", fix["id"], fix["t_ns"], place, error_m)
    doubts = [f"ambiguous: {label(fix.get('reason') or 'yes')}"] * fix["ambiguous"]
    detail = SubElement(event, "detail")
    title = _title(f"Emitter {fix['id']}", fix.get("frequency"), doubts)
    SubElement(detail, "contact", callsign=title)
    SubElement(
        SubElement(detail, "shape"),
        "ellipse",
        major=_metres(2 * fix["major_m"]),
        minor=_metres(2 * fix["minor_m"]),
        angle=_degrees(fix["orientation_deg"]),
    )
    names = ", ".join(map(label, fix["nodes"][:MOST_NAMES]))
    names += " and others" * (len(fix["nodes"]) > MOST_NAMES)
    SubElement(detail, "remarks").text = f"Heard by {names}, last at {event.get('start')}."
    return event


def _event(
    news: News, kind: str, key: object, t_ns: int, place: Place, error_m: float = UNKNOWN
) -> Element:
    """An event replaces the last that had the same `key` from this machine and input."""
    now = time.time()
    uid = uuid.uuid5(uuid.NAMESPACE_URL, ascii((socket.gethostname(), news.endpoint, kind, key)))
    event = Element("event", version="2.0", uid=f"streamdoa-{uid}", type=kind, how="m-f")
    event.set("time", _iso(now))
    event.set("start", _iso(min(max(t_ns / 1e9, 0), now)))
    event.set("stale", _iso(now + PERIOD_S + news.settings.fresh_for))
    point = {"lat": f"{place[0]:.7f}", "lon": f"{place[1]:.7f}", "hae": str(UNKNOWN)}
    SubElement(event, "point", point, ce=_metres(error_m), le=str(UNKNOWN))
    return event


def _with_line(event: Element, title: str, bearing_deg: float, length_m: float) -> Element:
    detail = SubElement(event, "detail")
    SubElement(detail, "range", value=_metres(length_m))
    SubElement(detail, "bearing", value=_degrees(bearing_deg))
    SubElement(detail, "inclination", value="0")
    SubElement(detail, "northRef", value="0")
    SubElement(detail, "contact", callsign=title)
    return event


def _title(name: str, frequency: float | None, doubts: list[str]) -> str:
    channel = "" if frequency is None else f" at {frequency / 1e6:.9g} MHz"
    return name + channel + (f" ({', '.join(doubts)})" if doubts else "")


def _place_of(entry: dict[str, Any]) -> Place | None:
    return on_earth((entry.get("lat"), entry.get("lon")))


def _iso(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%f")[:-3] + "Z"


def _metres(length: float) -> str:
    return f"{min(abs(length), UNKNOWN):.2f}".removesuffix(".00")


def _degrees(angle: float) -> str:
    return f"{round(angle % 360, 2) % 360:.2f}"
