"""What a locator last said, as the map shows it."""

import math
from typing import Any

from streamdoa.monitor.signal import causes_in
from streamdoa.plotting.layout import layout_of
from streamdoa.text import frequency_text

# A locator reports each second.
LOCATOR_SILENCE_S = 4.0
_SHOWN = {
    "fixes": (
        *("id", "at", "colour", "region", "ellipse", "major_m", "minor_m"),
        *("ambiguous", "reason", "channel", "nodes", "age_s"),
    ),
    "nodes": ("name", "at", "trail", "age_s"),
    "bearings": ("line", "colour"),
}


class Hunt:
    def __init__(self) -> None:
        self._shown: dict[str, Any] = {}
        self._heard_at = -math.inf
        self._near_lon: float | None = None

    def add(self, report: dict[str, Any], now: float) -> None:
        layout = layout_of(report, self._near_lon)
        # The map would jump by a whole turn if the first node changed sides of the date line.
        if self._near_lon is None:
            self._near_lon = layout["near_lon"]
        for entry in (*layout["fixes"], *layout["nodes"]):
            entry["age_s"] = max(report["t_ns"] - entry["t_ns"], 0) / 1e9
        for fix in layout["fixes"]:
            fix["channel"] = frequency_text(fix.get("frequency"))
        for name, keys in _SHOWN.items():
            layout[name] = [{key: entry.get(key) for key in keys} for entry in layout[name]]
        self._shown, self._heard_at = layout | {"causes": causes_in(report)}, now

    def state(self, now: float) -> str:
        if not self._shown:
            return "waiting"
        return "live" if now - self._heard_at < LOCATOR_SILENCE_S else "silent"

    def view(self, now: float) -> dict[str, Any] | None:
        if not self._shown:
            return None
        return self._shown | {"heard_at_s": self._heard_at, "state": self.state(now)}
