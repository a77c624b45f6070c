"""What a status says of the signal and the node, checked, as the page and `watch` show it."""

import math
from typing import Any

_LISTS = ("level_db", "clipped", "spectrum_db", "spectrum_hz", "beam_db", "beam_deg")
MOST_NUMBERS = 2048


def causes_in(status: dict[str, Any]) -> list[str]:
    causes = status.get("causes")
    return [str(text)[:500] for text in causes.values()][:16] if isinstance(causes, dict) else []


def is_starting(status: dict[str, Any]) -> bool:
    """A node that learns its array from the frames may compile only when the first one comes."""
    causes = status.get("causes")
    is_building = isinstance(causes, dict) and "building" in causes and not status.get("results")
    return status.get("state") == "starting" or is_building


def location_in(result: dict[str, Any]) -> str:
    if len(place := _numbers(result.get("location"))) == 2:
        return f"at {place[0]:.5f}, {place[1]:.5f}"
    if len(place := _numbers(result.get("location_m"))) == 2:
        return f"at {place[0]:.10g} m east, {place[1]:.10g} m north"
    return ""


def look_in(status: dict[str, Any], latest: dict[str, Any]) -> dict[str, Any]:
    """That of the latest result's stream, or any while there is no result."""
    looks = [each for each in _listed(status.get("signal")) if isinstance(each, dict)]
    look = next((each for each in looks if latest.get("stream") in (None, each.get("stream"))), {})
    if look.get("beam_frequency") != latest.get("frequency"):  # It is another channel's.
        look = look | {"beam_db": []}
    bands = [_numbers(band) for band in _listed(look.get("bands_hz"))]
    return {name: _numbers(look.get(name)) for name in _LISTS} | {
        "bands_hz": [band for band in bands if len(band) == 2],
        "frequency": next(iter(_numbers([look.get("frequency")])), 0),
    }


def _listed(value: Any) -> list[Any]:
    return value[:MOST_NUMBERS] if isinstance(value, list) else []


def _numbers(value: Any) -> list[float]:
    return [each for each in _listed(value) if type(each) in (int, float) and math.isfinite(each)]
