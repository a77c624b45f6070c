"""The two pages that clients of a KrakenSDR poll. docs/bridges.md has the formats."""

import math
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from streamdoa.bridges.news import Arrival, News
from streamdoa.estimation.checks import Floats
from streamdoa.tracking.detections import DEFAULT_STD_DEG, is_doubtful

LEAST_POWER_DB = -100.0
# A peak is never narrower than the error that a site usually adds.
LEAST_WIDTH_DEG, DOUBTFUL_WIDTH_DEG = 3.0, 20.0
FLOOR = 1e-3


class Reading(NamedTuple):
    """A result's strongest source, in a KrakenSDR's terms."""

    theta_deg: float
    power_db: float
    confidence_db: float
    spectrum_db: Floats


def reading_of(result: dict[str, Any]) -> Reading:
    """Results have no spectrum, so one is drawn: a peak for each source, as wide as its doubt."""
    count, power = result["count"], np.maximum(result["power"], 1e-300)
    doubtful = [is_doubtful(fit) for fit in result.get("fit", [None] * count)]
    widths = np.hypot(
        np.minimum(result.get("doa_std_deg", DEFAULT_STD_DEG), 180),
        np.where(doubtful, DOUBTFUL_WIDTH_DEG, LEAST_WIDTH_DEG),
    )
    offsets = (np.arange(360)[:, None] - result["doa_deg"] + 180) % 360 - 180
    peaks = power / power.max() * np.exp(-0.5 * (offsets / widths) ** 2)
    spectrum = peaks.max(axis=1) + FLOOR
    return Reading(
        _angle(result["doa_deg"][power.argmax()]),
        max(10 * math.log10(power.max()), LEAST_POWER_DB),
        10 * math.log10(spectrum.max() / spectrum.mean()),
        10 * np.log10(spectrum / spectrum.min()),
    )


def doa_value(news: News) -> str:
    """A line for each channel that has a fresh bearing."""
    return "".join(_line(news, each) for each in _bearings(news) if news.is_fresh(each))


def doa_xml(news: News) -> bytes:
    """Always a whole document, because DF-Aggregator gives a receiver up at its first error.

    Without a fresh bearing it has the last one's place and time, and no power or confidence.
    """
    bearings = _bearings(news)
    fresh = next(filter(news.is_fresh, bearings), None)
    last = fresh or max(bearings, key=lambda each: each.at, default=None)
    reading = last and reading_of(last.message)
    shown = last or next((c.latest for c in news.channels.values() if c.latest.place), None)
    result = shown.message if shown else {}
    lat, lon = (shown and shown.place) or (math.nan, math.nan)

    root = Element("DATA")
    _add(root, STATION_ID=news.node_name(shown), TIME=result["t_ns"] // 10**6 if last else 0)
    _add(root, FREQUENCY=f"{result.get('frequency', 0) / 1e6:.6f}")
    heading = _angle(result.get("heading_deg", 0))
    _add(
        SubElement(root, "LOCATION"), LATITUDE=f"{lat:.7f}", LONGITUDE=f"{lon:.7f}", HEADING=heading
    )
    _add(root, DOA=reading.theta_deg if reading else 0)
    if fresh and reading:
        _add(root, PWR=f"{reading.power_db + 100:.1f}", CONF=round(100 * reading.confidence_db))
    else:
        _add(root, PWR=0, CONF=0)
    return bytes(tostring(root))


def _bearings(news: News) -> list[Arrival]:
    """By rising frequency, so that nodes with the same channels put the same one first."""
    bearings = (each.bearing for each in news.channels.values())
    return sorted(filter(None, bearings), key=lambda each: each.message.get("frequency", 0))


def _line(news: News, bearing: Arrival) -> str:
    result, reading = bearing.message, reading_of(bearing.message)
    is_circle = news.node_setting("radius") or news.node_setting("radius_m")
    fields = [
        result["t_ns"] // 10**6,
        _angle(360 - reading.theta_deg),
        f"{reading.confidence_db:.2f}",
        f"{reading.power_db:.1f}",
        round(result.get("frequency", 0)),
        "ULA" if "line_deg" in result else "UCA" if is_circle else "Custom",
        max(round(1000 * (bearing.lag_s - bearing.age_s)), 0),
        # The format has no quoting.
        news.node_name(bearing).replace(",", ";").replace('"', "'"),
        *(f"{each:.7f}" for each in result["location"]),
        *[_angle(result["heading_deg"])] * 2,
        "GPS" if news.node_setting("gpsd") else "Compass",
        *"RRRR",
        *(f"{each:.2f}" for each in reading.spectrum_db),
    ]
    return ", ".join(map(str, fields)) + " \n"


def _add(parent: Element, **children: Any) -> None:
    for tag, value in children.items():
        SubElement(parent, tag).text = str(value)


def _angle(degrees: float) -> float:
    return round(degrees % 360.0, 2) % 360
