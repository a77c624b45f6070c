"""Bearings against time."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import cycle, repeat
from typing import Any

import numpy as np

from streamdoa.errors import require
from streamdoa.estimation.checks import Floats
from streamdoa.estimation.estimates import Estimates
from streamdoa.plotting import figures
from streamdoa.text import printable
from streamdoa.wire.results import Labels, Result, Results

MAX_POINTS, MAX_TRACKS = 100_000, 200
# A panel for each of these fields that the results have.
PANELS = {"doa_deg": "Bearing (°)", "elevation_deg": "Elevation (°)", "range_m": "Distance (m)"}


def plot_bearings(results: Any, ax: Any = None) -> Any:
    """A figure of what `process_file` or `estimate_many` gave, or of published results."""
    if isinstance(results, Estimates):
        zeros = [0] * len(results)
        results = Results(Labels([""] * len(results), zeros, zeros, zeros), results)
    picture = BearingPlot()
    maps = results.maps() if hasattr(results, "maps") else list(results)
    picture.add(maps, getattr(results, "tracks", None) or ())
    return picture.figure(ax)


class _Thinned:
    """Points, of which ever fewer are kept, so that memory stays bounded."""

    def __init__(self) -> None:
        self.points: list[tuple[Any, ...]] = []  # Each starts with its result's number.
        self.share = 1.0

    def add(self, points: Iterable[tuple[Any, ...]]) -> None:
        # By the golden ratio, because a fixed stride would miss what comes in turns.
        self.points += [point for point in points if point[0] * 0.6180339887498949 % 1 < self.share]

    def halve(self) -> None:
        points, self.points, self.share = self.points, [], self.share / 2
        self.add(points)


class BearingPlot:
    """Bearing against time, with elevation and distance below, for any number of results."""

    def __init__(self) -> None:
        self._detections: defaultdict[str, _Thinned] = defaultdict(_Thinned)
        self._tracks = _Thinned()
        self._track_numbers: dict[tuple[str, int], int] = {}
        self._results, self._first_ns, self._last_ns = 0, math.inf, -math.inf
        self._fields = {"doa_deg"}

    def add(self, results: list[Result], tracks: Sequence[dict[str, Any]] = ()) -> None:
        """`tracks` is empty, or holds the message that followed each result."""
        for number, result in enumerate(results, self._results):
            self._fields |= PANELS.keys() & result.keys()
            t_ns, places = result["t_ns"], (result.get(name, repeat(math.nan)) for name in PANELS)
            sources = zip(result["power"], *places, strict=False)
            self._first_ns, self._last_ns = min(self._first_ns, t_ns), max(self._last_ns, t_ns)
            self._detections[result["stream"]].add((number, t_ns, *each) for each in sources)
        for number, (result, message) in enumerate(
            zip(results, tracks, strict=False), self._results
        ):
            for track in message["tracks"]:
                key = f"{result['stream']} {result.get('frequency')}", track["id"]
                line = self._track_numbers.setdefault(key, len(self._track_numbers))
                self._tracks.add([(number, result["t_ns"], line, *map(track.get, PANELS))])
        self._results += len(results)
        sets = [self._tracks, *self._detections.values()]
        while sum(len(each.points) for each in sets) > MAX_POINTS:
            max(sets, key=lambda each: len(each.points)).halve()

    def figure(self, ax: Any = None) -> Any:
        """Axes that are given get the bearings alone."""
        names = [name for name in PANELS if name in self._fields][: None if ax is None else 1]
        figure = figures.new_figure(9, 3 + 2 * len(names)) if ax is None else ax.figure
        panels = [ax] if ax else figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(panels, names, strict=True):
            self._draw_detections(axes, name)
            self._draw_tracks(axes, name)
            axes.set_ylabel(PANELS[name])
            if name == "range_m":
                self._scale_distances(axes)
            axes.grid(alpha=0.3)
        end = (
            (self._last_ns - self._first_ns) / 1e9 if self._is_timed else max(self._results - 1, 1)
        )
        axes.set(xlabel="Time (s)" if self._is_timed else "Result", xlim=(-0.02 * end, 1.02 * end))
        return figure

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

    def _table(self, thinned: _Thinned, name: str) -> tuple[Floats, Floats, Floats]:
        points = np.array(thinned.points, np.float64).reshape(-1, 3 + len(PANELS))
        numbers, times, extras, *fields = points.T
        moments = (times - self._first_ns) / 1e9 if self._is_timed else numbers
        return moments, fields[list(PANELS).index(name)], extras

    def _draw_detections(self, axes: Any, name: str) -> None:
        tables = {stream: self._table(each, name) for stream, each in self._detections.items()}
        size = 36 if sum(len(table[0]) for table in tables.values()) < 200 else 5
        scale = require("matplotlib.colors", "plot", "plotting").Normalize()
        levels = {s: 10 * np.log10(np.maximum(table[2], 1e-300)) for s, table in tables.items()}
        scale.autoscale(np.concatenate([*levels.values(), []]))
        for (stream, (places, angles, _)), marker in zip(
            tables.items(), cycle("o^sDvP"), strict=False
        ):
            label = " " + printable(stream).replace("$", r"\$")
            dots = axes.scatter(
                places, angles, size, levels[stream], marker=marker, norm=scale, label=label
            )
            dots.set(linewidth=0, rasterized=True)
        if tables:
            axes.figure.colorbar(dots, ax=axes, label="Power (dB)")
        if 1 < len(tables) <= 12:
            axes.legend(fontsize="small", markerscale=6 / size**0.5)

    def _draw_tracks(self, axes: Any, name: str) -> None:
        places, values, lines = self._table(self._tracks, name)
        for (_, number), line in list(self._track_numbers.items())[:MAX_TRACKS]:
            x, y = places[lines == line], values[lines == line]
            if len(known := np.flatnonzero(np.isfinite(y))):
                start = x[known[0]], y[known[0]]
                if name == "doa_deg":
                    y[1:][np.abs(np.diff(y)) > 180] = np.nan  # No line across the seam.
                axes.plot(x, y, color="tab:red", linewidth=1)
                axes.annotate(f"track {number}", start, (2, 5), textcoords="offset points")
