"""The JSON that ODAS sends of its tracks and its candidates. docs/bridges.md has the formats."""

import json
import math
from typing import Any

from streamdoa.bridges.news import News, label

PERIOD_S, SLOTS = 0.04, 4
# A track's activity halves in this time without a detection, and a candidate lasts this long.
FADING_S = 0.25
# Each channel numbers its tracks from 1, so each gets a range of its own.
IDS_OF_A_CHANNEL = 1_000_000
_NOWHERE = {"x": 0.0, "y": 0.0, "z": 0.0}


def tracks(news: News, counter: int) -> bytes:
    found = []
    for channel in news.live_channels():
        for track, result in channel.sightings.values():
            slot = {
                "id": channel.number * IDS_OF_A_CHANNEL + track.id,
                "tag": label(result.message["stream"]),
                **_towards(track.doa_deg, track.elevation_deg or 0.0),
                "activity": round(0.5 ** (result.age_s / FADING_S), 3),
            }
            found += [(track.power, slot)] * news.is_recent(result)
    slots = sorted(_strongest(found), key=lambda slot: slot["id"])
    return _hop(counter, slots, {"id": 0, "tag": "", **_NOWHERE, "activity": 0.0})


def candidates(news: News, counter: int) -> bytes:
    found = []
    for result in (c.latest.message for c in news.channels.values() if c.latest.age_s < FADING_S):
        total = sum(result["power"]) + result["noise_power"] or 1.0
        elevations = result.get("elevation_deg", [0.0] * result["count"])
        for power, *angles in zip(result["power"], result["doa_deg"], elevations, strict=True):
            found.append((power, _towards(*angles) | {"E": round(power / total, 3)}))
    return _hop(counter, _strongest(found), _NOWHERE | {"E": 0.0})


def _towards(doa_deg: float, elevation_deg: float) -> dict[str, float]:
    turn, rise = math.radians(doa_deg), math.radians(elevation_deg)
    vector = math.cos(turn) * math.cos(rise), math.sin(turn) * math.cos(rise), math.sin(rise)
    return {axis: round(value, 4) for axis, value in zip("xyz", vector, strict=True)}


def _strongest(found: list[tuple[float, dict[str, Any]]]) -> list[dict[str, Any]]:
    return [slot for _, slot in sorted(found, key=lambda each: -each[0])[:SLOTS]]


def _hop(counter: int, slots: list[dict[str, Any]], empty: dict[str, Any]) -> bytes:
    """Readers find the ends of an object by its layout, or by counting braces, even in strings."""
    insides = [json.dumps(slot)[1:-1] for slot in slots + [empty] * (SLOTS - len(slots))]
    escaped = [each.replace("{", r"\u007b").replace("}", r"\u007d") for each in insides]
    rows = ",\n".join(f"        {{ {each} }}" for each in escaped)
    return f'{{\n    "timeStamp": {counter},\n    "src": [\n{rows}\n    ]\n}}\n'.encode()
