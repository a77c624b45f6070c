"""Where each track has been, and when it was heard, in a size that does not depend on the rate."""

import math
import statistics
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamdoa.plotting.colours import colour_for
from streamdoa.tracking.events import GAP_NS, GAP_RESULTS
from streamdoa.tracking.tracker import Track

# Results that stop for longer than this, and than their rate explains, leave a hole in the lines.
LEAST_HOLE_S = 1.0
# A source stays active while results have missed it for less than this.
PAUSE_S = 0.9
# The usual gap between results is the median of this many.
GAPS = 5
# The most tracks in a step, and the most whose colours and last states are remembered.
MOST_TRACKS, MOST_REMEMBERED = 32, 256
# Sources that have fallen silent are still listed, while the list is shorter than this.
LISTED = 4


class _Point(NamedTuple):
    second: float
    doa_deg: float
    bearing_deg: float | None
    elevation_deg: float | None
    range_m: float | None
    is_doubtful: bool


@dataclass(slots=True)
class _Step:
    """One row of a chart. A track that lives on unheard has no point."""

    number: int
    follows_a_hole: bool
    points: dict[int, _Point | None] = field(default_factory=dict)


@dataclass(slots=True)
class _Known:
    track: Track
    colour: str
    heard_at: float


class Paths:
    """Each of the `spans_s` is kept in as many `steps`. Times are the monitor's seconds."""

    def __init__(self, spans_s: tuple[int, ...], steps: int) -> None:
        self._steps = {span: deque[_Step](maxlen=steps + 2) for span in spans_s}
        self._steps_a_span = steps
        self._gaps = deque[float](maxlen=GAPS)
        self._last_at: float | None = None
        self._known: dict[int, _Known] = {}
        self._live: set[int] = set()

    @property
    def patience_s(self) -> float:
        """How long it may take until the next result, at this stream's rate."""
        return GAP_RESULTS * self._usual_gap_s

    @property
    def _usual_gap_s(self) -> float:
        return statistics.median_low(self._gaps or [0.0])

    def add(self, now: float, tracks: list[Track], heard: set[int], step_s: float) -> None:
        """The tracks after some results, and the ids of those that the results hit.

        `step_s` is how far the data's own time went on before them. Results that merely come late
        leave no hole.
        """
        if self._last_at is not None:
            self._gaps.append(now - self._last_at)
        longest_gap_s = max(LEAST_HOLE_S, self.patience_s)
        is_hole = bool(self._gaps) and min(self._gaps[-1], step_s) > longest_gap_s
        self._last_at = now
        self._remember(now, tracks, heard)
        points = {each.id: _point(now, each) if each.id in heard else None for each in tracks}
        for span, steps in self._steps.items():
            number = int(now * self._steps_a_span / span)
            if not steps or steps[-1].number != number:
                steps.append(_Step(number, is_hole))
            kept = steps[-1].points
            for name, point in points.items():
                if name in kept or len(kept) < MOST_TRACKS:
                    kept[name] = point or kept.get(name)

    def _remember(self, now: float, tracks: list[Track], heard: set[int]) -> None:
        self._live = {track.id for track in tracks}
        for track in tracks:
            if track.id not in self._known:
                taken = [self._known[name].colour for name in self._listed()]
                self._known[track.id] = _Known(track, colour_for(track.id, taken), now)
            elif track.id in heard:
                self._known[track.id].track, self._known[track.id].heard_at = track, now
        while len(self._known) > MOST_REMEMBERED:
            ended = self._known.keys() - self._live
            del self._known[min(ended, key=lambda name: self._known[name].heard_at)]

    def _listed(self) -> list[int]:
        live = self._live & self._known.keys()
        ended = sorted(self._known.keys() - live, key=lambda name: -self._known[name].heard_at)
        return sorted([*live, *ended[: max(LISTED - len(live), 0)]])

    def sources(self, span_s: int, now: float, is_fresh: bool) -> list[dict[str, Any]]:
        """By id, each as it was last heard: the live tracks, and the latest to end in this span."""
        last_at = self._last_at or 0.0
        listed = ((name in self._live, self._known[name]) for name in self._listed())
        return [
            known.track.as_map()
            | {
                "colour": known.colour,
                "doubtful": known.track.is_doubtful,
                "silent_s": now - known.heard_at,
                "is_active": is_fresh and is_live and last_at - known.heard_at < PAUSE_S,
            }
            for is_live, known in listed
            if is_live or now - known.heard_at < span_s
        ]

    def shown(self, span_s: int, now: float) -> list[dict[str, Any]]:
        """By id. `lines` holds lists of points, and `spells` the times at which it was heard."""
        gap_s = max(self._usual_gap_s, span_s / self._steps_a_span)
        paths = []
        for name, runs in sorted(self._runs(span_s).items()):
            spells = [spell for run in runs for spell in _spells(run, gap_s)]
            if spells and spells[-1][1] > now - span_s:
                known = self._known.get(name)
                lines = ([point for point in run if point] for run in runs)
                paths.append(
                    {
                        "id": name,
                        "colour": known.colour if known else colour_for(name),
                        "lines": [line for line in lines if line],
                        "spells": spells,
                    }
                )
        return paths

    def _runs(self, span_s: int) -> dict[int, list[list[_Point | None]]]:
        """A run goes on for as long as its track lives and the data has no hole."""
        runs: dict[int, list[list[_Point | None]]] = {}
        before: dict[int, _Point | None] = {}
        for step in self._steps[span_s]:
            for name, point in step.points.items():
                if step.follows_a_hole or name not in before:
                    runs.setdefault(name, []).append([])
                runs[name][-1].append(point)
            before = step.points
        return runs


def _point(now: float, track: Track) -> _Point:
    def rounded(value: float | None) -> float | None:
        return None if value is None or math.isnan(value) else round(value, 3)

    return _Point(
        round(now, 2),
        round(track.doa_deg, 2),
        rounded(track.bearing_deg),
        rounded(track.elevation_deg),
        rounded(track.range_m),
        track.is_doubtful,
    )


def _spells(run: list[_Point | None], gap_s: float) -> list[list[float]]:
    """A result tells of the time since the one before. Spells end as events do."""
    spells: list[list[float]] = []
    longest_silence_s = max(GAP_NS / 1e9, GAP_RESULTS * gap_s)
    for before, point in zip([None, *run], run, strict=False):
        if point is None:
            continue
        if before or (spells and point.second - spells[-1][1] <= longest_silence_s):
            spells[-1][1] = point.second
        else:
            spells.append([round(point.second - gap_s, 2), point.second])
    return spells
