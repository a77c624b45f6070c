"""Bearings against time."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle, repeat
from typing import Any

import numpy as np

from streamdoa.errors import require
from streamdoa.estimation.checks import Floats
from streamdoa.estimation.estimates import Estimates
from streamdoa.plotting import figures
from streamdoa.plotting.thinning import Thinned
from streamdoa.plotting.tracks import TrackLines
from streamdoa.tracking.events import Event
from streamdoa.tracking.following import UNTIMED_FRAMES_PER_S, Following
from streamdoa.wire.results import Labels, Result, Results

MAX_POINTS = 100_000
# A panel for each of these fields that the results have. Of the first two, one is drawn.
PANELS = {
    "doa_deg": "Bearing (°)",
    "bearing_deg": "Compass bearing (°)",
    "elevation_deg": "Elevation (°)",
    "range_m": "Distance (m)",
}
PANEL_INCHES, LANE_INCHES = 2.0, 0.25


def plot_bearings(results: Any, ax: Any = None) -> Any:
    """Plot the sources' directions over time, and return the Matplotlib figure.

    `results` is a `FileResults`, an `Estimates`, or a list of results from a `Subscriber`. Give
    `ax` to draw on axes of your own.
    """
    if isinstance(results, Estimates):
        zeros = [0] * len(results)
        results = Results(Labels([""] * len(results), zeros, zeros, zeros), results)
    picture = BearingPlot()
    maps = results.maps() if hasattr(results, "maps") else list(results)
    if not all(isinstance(each, Mapping) and "power" in each and "t_ns" in each for each in maps):
        raise ValueError(
            "results must be what process_file or estimate_many returned, or a list of a node's "
            "results. For tracks or events, pass the whole of what process_file returned"
        )
    if events := getattr(results, "events", None):  # Their tracks are too large to have been kept.
        following = Following(results.acceleration, tracks=True, events=False)
        is_timed = any(result["t_ns"] != maps[0]["t_ns"] for result in maps)
        picture.add(maps, following.follow(maps, is_timed)[0], events)
    else:
        picture.add(maps, getattr(results, "tracks", None) or ())
    return picture.figure(ax)


class BearingPlot:
    """Bearing against time for any number of results, above elevation, distance and turns."""

    def __init__(self) -> None:
        self._detections: defaultdict[str, Thinned] = defaultdict(Thinned)
        self._tracks = TrackLines(list(PANELS))
        self._results, self._first_ns, self._last_ns = 0, math.inf, -math.inf
        self._results_with = Counter[str]()

    @property
    def is_empty(self) -> bool:
        return not self._results

    def add(
        self,
        results: list[Result],
        tracks: Sequence[dict[str, Any]] = (),
        events: Sequence[Event] = (),
    ) -> None:
        """`tracks` is empty, or holds the message that followed each result."""
        for number, result in enumerate(results, self._results):
            self._results_with.update(PANELS.keys() & result.keys())
            t_ns, places = result["t_ns"], (result.get(name, repeat(math.nan)) for name in PANELS)
            sources = zip(result["power"], *places, strict=False)
            self._first_ns, self._last_ns = min(self._first_ns, t_ns), max(self._last_ns, t_ns)
            self._detections[result["stream"]].add((number, t_ns, *each) for each in sources)
        for number, message in enumerate(tracks, self._results):
            self._tracks.add(number, message)
        self._tracks.add_turns(events)
        self._results += len(results)
        sets = [self._tracks.thinned, *self._detections.values()]
        while sum(len(each.points) for each in sets) > MAX_POINTS:
            max(sets, key=lambda each: len(each.points)).halve()

    def figure(self, ax: Any = None) -> Any:
        """Axes that are given get the bearings alone."""
        names, panels = self._shown_fields(), [ax]
        if ax is None:
            inches = [4.0, *[PANEL_INCHES] * (len(names) - 1)]
            inches += [0.5 + LANE_INCHES * self._tracks.lanes] * (self._tracks.lanes > 0)
            figure = figures.new_figure(9, 1 + sum(inches))
            panels = figure.subplots(len(inches), sharex=True, squeeze=False, height_ratios=inches)[
                :, 0
            ]
        for axes, name in zip(panels, names, strict=False):
            self._draw_detections(axes, name)
            self._tracks.draw(axes, name, self._along)
            axes.set_ylabel(PANELS[name])
            axes.margins(y=0.1)
            if name == "range_m":
                self._scale_distances(axes)
        if len(panels) > len(names):
            self._tracks.draw_turns(
                panels[-1], lambda ns: self._along(ns * UNTIMED_FRAMES_PER_S / 1e9, ns)
            )
        for axes in panels:
            axes.grid(alpha=0.3)
            axes.set_axisbelow(True)
        end = self._along(max(self._results - 1, 1), self._last_ns)
        end = max(end, axes.dataLim.x1)  # A turn lasts to the end of its last result.
        axes.set(xlabel="Time (s)" if self._is_timed else "Result", xlim=(-0.02 * end, 1.02 * end))
        return axes.figure

    def _shown_fields(self) -> list[str]:
        """A drive may start before it has a heading, and is then still shown by the compass."""
        is_compass = 2 * self._results_with["bearing_deg"] > self._results
        others = [name for name in ("elevation_deg", "range_m") if self._results_with[name]]
        return ["bearing_deg" if is_compass else "doa_deg", *others]

    def _along(self, numbers: Any, times_ns: Any) -> Any:
        return (times_ns - self._first_ns) / 1e9 if self._is_timed else numbers

    def _scale_distances(self, axes: Any) -> None:
        """From 0; but the farthest are the least sure, and must not squeeze the rest."""
        tables = (self._table(each, "range_m")[1] for each in self._detections.values())
        told = (found := np.concatenate([*tables, []]))[found > 0]
        if len(told) == 0:
            axes.set_yticks([])
            axes.text(
                0.5, 0.5, "No wavefront tells its distance", ha="center", transform=axes.transAxes
            )
        elif told.max() > 20 * told.min():
            axes.set_yscale("log")
        else:
            axes.set_ylim(0, 1.15 * told.max())

    @property
    def _is_timed(self) -> bool:
        return self._last_ns > self._first_ns

    def _table(self, thinned: Thinned, name: str) -> tuple[Floats, Floats, Floats]:
        points = np.array(thinned.points, np.float64).reshape(-1, 3 + len(PANELS))
        numbers, times, extras, *fields = points.T
        return self._along(numbers, times), fields[list(PANELS).index(name)], extras

    def _draw_detections(self, axes: Any, name: str) -> None:
        tables = {stream: self._table(each, name) for stream, each in self._detections.items()}
        size = 36 if sum(len(table[0]) for table in tables.values()) < 200 else 5
        scale = require("matplotlib.colors", "plot", "plotting").Normalize()
        levels = {s: 10 * np.log10(np.maximum(table[2], 1e-300)) for s, table in tables.items()}
        scale.autoscale(np.concatenate([*levels.values(), []]))
        for (stream, (places, angles, _)), marker in zip(
            tables.items(), cycle("o^sDvP"), strict=False
        ):
            # Beside tracks, colours tell which source it is.
            shade = {"color": "0.7"} if self._tracks else {"c": levels[stream], "norm": scale}
            dots = axes.scatter(places, angles, size, marker=marker, **shade)
            dots.set(label=" " + figures.plain_label(stream), linewidth=0, rasterized=True)
        if tables and not self._tracks:
            axes.figure.colorbar(dots, ax=axes, label="Power (dB)")
        if 1 < len(tables) <= 12:
            axes.legend(fontsize="small", markerscale=6 / size**0.5)
