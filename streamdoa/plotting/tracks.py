"""Tracks as coloured lines with their ids, and their turns as a timeline."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamdoa.estimation.checks import Floats
from streamdoa.plotting.colours import colour_for
from streamdoa.plotting.figures import plain_label
from streamdoa.plotting.thinning import Thinned
from streamdoa.text import channel_name
from streamdoa.tracking.events import Event
from streamdoa.tracking.streams import Origin, origin_of

MAX_TRACKS, MAX_TURNS, MAX_LANES = 200, 20_000, 24
# A track whose line is in more pieces than this is named only at the first.
NAMED_PIECES = 8
# From the numbers and the times of results to places along the picture.
Axis = Callable[[Any, Any], Any]


@dataclass
class _Track:
    number: int  # Among those of all streams.
    colour: str
    lives: int = 0  # An id may end and return.
    turns: list[tuple[int, int]] = field(default_factory=list)


class TrackLines:
    """`fields` are those of a track that can be drawn."""

    def __init__(self, fields: Sequence[str]) -> None:
        self._fields, self.thinned = list(fields), Thinned()
        self._tracks: dict[tuple[Origin, int], _Track] = {}
        self._alive: dict[Origin, dict[int, _Track]] = {}
        self._turns = 0

    def __bool__(self) -> bool:
        return bool(self._tracks)

    @property
    def lanes(self) -> int:
        return min(sum(bool(track.turns) for track in self._tracks.values()), MAX_LANES)

    def add(self, number: int, message: dict[str, Any]) -> None:
        """The `tracks` message that followed the result of this number."""
        origin, alive = origin_of(message), {}
        before = self._alive.get(origin, {})
        for each in message["tracks"]:
            if track := self._track(origin, each["id"]):
                track.lives += each["id"] not in before
                alive[each["id"]] = track
                self._alive[origin] = before | alive  # The next new one avoids this colour too.
                values = map(each.get, self._fields)
                self.thinned.add([(number, message["t_ns"], track.number, track.lives, *values)])
        self._alive[origin] = alive

    def add_turns(self, events: Sequence[Event]) -> None:
        for event in events[: MAX_TURNS - self._turns]:
            if track := self._track(origin_of(event), event["id"]):
                track.turns.append((event["start_ns"], event["end_ns"]))
                self._turns += 1

    def _track(self, origin: Origin, name: int) -> _Track | None:
        if (origin, name) not in self._tracks and len(self._tracks) < MAX_TRACKS:
            taken = [track.colour for alive in self._alive.values() for track in alive.values()]
            self._tracks[origin, name] = _Track(len(self._tracks), colour_for(name, taken))
        return self._tracks.get((origin, name))

    def draw(self, axes: Any, name: str, along: Axis) -> None:
        points = np.array(self.thinned.points, np.float64).reshape(-1, 4 + len(self._fields))
        for (_, track_id), track in self._tracks.items():
            numbers, times, _, lives, *fields = points[points[:, 2] == track.number].T
            places, values = along(numbers, times), fields[self._fields.index(name)]
            pieces = list(_pieces(places, values, lives, self._turn_at(track, times), name))
            for index, (x, y) in enumerate(pieces):
                axes.plot(x, y, ".-"[len(x) > 1], color=track.colour, linewidth=2)
                if index == 0 or len(pieces) <= NAMED_PIECES:
                    _badge(axes, track_id, (x[0], y[0]), track.colour)

    def _turn_at(self, track: _Track, times: Floats) -> Floats:
        """Which of its turns each time is in, or NaN in a silence. Without turns, all are one."""
        if not track.turns or self._turns >= MAX_TURNS:
            return np.zeros(len(times))
        starts, ends = np.array(sorted(track.turns), np.float64).T
        turn = np.searchsorted(starts, times, side="right") - 1
        return np.where((turn >= 0) & (times < ends[turn]), turn, np.nan)

    def draw_turns(self, axes: Any, place_of: Callable[[Floats], Floats]) -> None:
        """A lane for each track. Of too many, those that were heard for longest are shown."""
        heard = {key: each for key, each in self._tracks.items() if each.turns}
        longest = sorted(heard, key=lambda key: -np.diff(heard[key].turns).sum())[:MAX_LANES]
        shown = [key for key in heard if key in longest]
        for lane, key in enumerate(shown):
            starts, ends = place_of(np.array(heard[key].turns, np.float64)).T
            bars = list(zip(starts, ends - starts, strict=True))
            axes.broken_barh(bars, (lane - 0.35, 0.7), color=heard[key].colour, linewidth=0.5)
        is_shared = len({origin for origin, _ in shown}) > 1
        names = [f"{channel_name(*origin)}: " * is_shared + str(name) for origin, name in shown]
        axes.set_yticks(range(len(shown)), list(map(plain_label, names)))
        axes.set(ylim=(len(shown) - 0.4, -0.6), ylabel="Active track")


def _pieces(
    places: Floats, values: Floats, lives: Floats, turns: Floats, name: str
) -> Iterator[tuple[Floats, Floats]]:
    """A line breaks where its track ends, falls silent, lacks the value or crosses the seam."""
    is_known = np.isfinite(values) & np.isfinite(turns)
    breaks = (np.diff(lives) != 0) | (np.diff(turns) != 0) | ~is_known[1:] | ~is_known[:-1]
    if name.endswith("_deg"):
        breaks |= np.abs(np.diff(values)) > 180
    for rows in np.split(np.arange(len(values)), np.flatnonzero(breaks) + 1):
        if len(rows) and is_known[rows[0]]:
            yield places[rows], values[rows]


def _badge(axes: Any, track_id: int, place: tuple[float, float], colour: str) -> None:
    box = {"boxstyle": "round,pad=0.25", "facecolor": colour, "edgecolor": "none"}
    axes.annotate(
        str(track_id), place, (0, 7), textcoords="offset points", weight="bold", size=9, bbox=box
    )
