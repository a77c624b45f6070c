"""Turns and bursts: the spells in which a track's source is heard."""

from dataclasses import dataclass
from typing import Any

from streamdoa.tracking.streams import Origin, StreamTrackers, labels_of, origin_of
from streamdoa.tracking.tracker import Heard, Track
from streamdoa.wire.results import Result

COLUMNS = ("stream", "id", "start_ns", "end_ns", "doa_deg", "power")
OPTIONAL_COLUMNS = ("frequency", "elevation_deg", "bearing_deg", "fit", "range_m", "range_std_m")
# A silence ends an event if it is this long, and this many results.
GAP_NS, GAP_RESULTS = 300_000_000, 2.5
Event = dict[str, Any]


@dataclass
class _Spell:
    track: Track
    start_ns: int
    last_ns: int
    powers: float = 0.0
    hits: int = 0
    fits: float = 0.0


class Events:
    def __init__(self, acceleration: float | None = None) -> None:
        self.trackers = StreamTrackers(acceleration)
        self._open: dict[Origin, dict[int, _Spell]] = {}
        self._clocks: dict[Origin, tuple[int, int]] = {}  # The last time, and the usual interval.

    def update(self, result: Result, t_ns: int) -> list[Event]:
        """Those that this result shows to have ended."""
        origin = origin_of(result)
        last_ns, interval = self._clocks.get(origin, (t_ns, 0))
        if t_ns > last_ns:
            interval = min(t_ns - last_ns, 2 * interval or t_ns - last_ns)
        self._clocks[origin], spells = (t_ns, interval), self._open.setdefault(origin, {})
        gap = max(GAP_NS, GAP_RESULTS * interval)
        over = [name for name, spell in spells.items() if abs(t_ns - spell.last_ns) > gap]
        ended = [self._event(origin, spells.pop(name)) for name in over]
        self._extend(origin, self.trackers.update(result, t_ns).heard())
        return ended

    def _extend(self, origin: Origin, heard: list[Heard]) -> None:
        now_ns = self._clocks[origin][0]
        for track, *ago_s in heard:
            first_ns, last_ns = (now_ns - round(each * 1e9) for each in ago_s)
            spell = self._open[origin].setdefault(track.id, _Spell(track, first_ns, last_ns))
            spell.track, spell.last_ns = track, last_ns
            spell.start_ns = min(spell.start_ns, last_ns)  # The clock may have stepped back.
            spell.powers, spell.hits = spell.powers + track.power, spell.hits + 1
            spell.fits += track.fit or 0.0

    def finish(self) -> list[Event]:
        for origin, tracker in self.trackers.each():
            if origin in self._open:
                self._extend(origin, tracker.finish())
        spells, self._open = self._open, {}
        return [
            self._event(origin, spell) for origin, each in spells.items() for spell in each.values()
        ]

    def _event(self, origin: Origin, spell: _Spell) -> Event:
        track, end_ns = spell.track.as_map(), spell.last_ns + self._clocks[origin][1]
        times = {"id": track["id"], "start_ns": spell.start_ns, "end_ns": end_ns}
        angles = {name: track[name] for name in ("doa_deg", *OPTIONAL_COLUMNS) if name in track}
        means = {"power": spell.powers / spell.hits}
        if angles.pop("fit", None) is not None:
            means["fit"] = spell.fits / spell.hits
        return labels_of(origin) | times | angles | means
