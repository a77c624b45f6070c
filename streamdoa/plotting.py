"""Figures. They need the extra "plot"."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import cycle, repeat
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import InputError, require
from streamdoa.estimation.checks import Floats
from streamdoa.estimation.estimates import Estimate
from streamdoa.estimation.gic import GicFit
from streamdoa.text import printable
from streamdoa.wire.results import Result

MAX_POINTS, MAX_TRACKS = 100_000, 200
FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def new_figure(width: float, height: float) -> Any:
    figures = require("matplotlib.figure", "plot", "plotting")
    return figures.Figure(figsize=(width, height), dpi=130, layout="constrained")


def check_target(path: Path) -> None:
    """Fail before the work, not after it."""
    require("matplotlib", "plot", "plotting")
    if path.suffix.lower() not in FIGURE_SUFFIXES or not path.parent.is_dir():
        raise InputError(
            f"{path} must be in an existing folder and end in one of {', '.join(FIGURE_SUFFIXES)}"
        )


def path_figure(
    fit: GicFit,
    grid_deg: Floats,
    truth: tuple[Floats, Floats] | None = None,
    refined: Estimate | None = None,
) -> Any:
    """The paper's first figure: the Lasso path, the GIC scores, and the estimate."""
    figure = new_figure(9, 6.5)
    axes = figure.subplot_mosaic([["path", "path"], ["scores", "estimate"]])
    knots, sizes = fit.path.knots, np.abs(fit.path.coefficients)
    for knot in knots:
        axes["path"].axvline(knot, color="0.85", linestyle=":", linewidth=0.8)
    axes["path"].plot(knots, sizes[fit.path.order[fit.count :]].T, color="0.6", linewidth=0.7)
    for column in fit.support:
        axes["path"].plot(knots, sizes[column], label=f"{grid_deg[column]:g}°")
    if fit.count:
        axes["path"].legend(ncols=1 + fit.count // 6, fontsize="small")
    axes["path"].set(title="Lasso path and its knots", xlabel="λ", ylabel="|β(λ)|")
    axes["path"].invert_xaxis()
    axes["scores"].plot(fit.scores, ".-")
    axes["scores"].plot(fit.count, fit.scores[fit.count], "o", markersize=10, fillstyle="none")
    axes["scores"].set(title=f"GIC chooses k = {fit.count}", xlabel="Model size k", ylabel="GIC")
    _draw_estimate(axes["estimate"], fit, grid_deg, truth, refined)
    return figure


def _draw_estimate(
    axes: Any,
    fit: GicFit,
    grid_deg: Floats,
    truth: tuple[Floats, Floats] | None,
    refined: Estimate | None,
) -> None:
    angles, sizes = grid_deg[fit.support], np.abs(fit.coefficients[fit.support])
    axes.vlines(angles, 0, sizes)
    axes.plot(angles, sizes, ".", label="c-LARS-GIC")
    if refined is not None:
        axes.plot(refined.doa_deg, refined.magnitude, "x", label="refined")
    if refined is not None and refined.elevation_deg is not None:
        for *place, up in zip(
            refined.doa_deg, refined.magnitude, refined.elevation_deg, strict=True
        ):
            axes.annotate(f"elevation {up:.0f}°", place, (4, -10), textcoords="offset points")
    if truth is not None:
        axes.plot(*truth, "o", markersize=9, fillstyle="none", label="truth")
    axes.set(title="Estimate", xlabel="Direction (°)", ylabel="Magnitude", ylim=(0, None))
    axes.set_xlim(grid_deg.min() - 2, grid_deg.max() + 2)
    axes.legend(fontsize="small")


class _Thinned:
    """Points, of which ever fewer are kept, so that memory stays bounded."""

    def __init__(self) -> None:
        self.points: list[tuple[float, ...]] = []  # Each starts with its result's number.
        self.share = 1.0

    def add(self, points: Iterable[tuple[float, ...]]) -> None:
        # By the golden ratio, because a fixed stride would miss what comes in turns.
        self.points += [point for point in points if point[0] * 0.6180339887498949 % 1 < self.share]

    def halve(self) -> None:
        points, self.points, self.share = self.points, [], self.share / 2
        self.add(points)


class BearingPlot:
    """Bearing against time, and elevation below it, for any number of results, with their
    tracks.
    """

    def __init__(self) -> None:
        self._detections: defaultdict[str, _Thinned] = defaultdict(_Thinned)
        self._tracks = _Thinned()
        self._track_numbers: dict[tuple[str, int], int] = {}
        self._results, self._first_ns, self._last_ns = 0, math.inf, -math.inf
        self._has_elevation = False

    def add(self, results: list[Result], tracks: Sequence[dict[str, Any]] = ()) -> None:
        """`tracks` is empty, or holds the message that followed each result."""
        for number, result in enumerate(results, self._results):
            self._has_elevation |= "elevation_deg" in result
            t_ns, heights = result["t_ns"], result.get("elevation_deg", repeat(math.nan))
            sources = zip(result["power"], result["doa_deg"], heights, strict=False)
            self._first_ns, self._last_ns = min(self._first_ns, t_ns), max(self._last_ns, t_ns)
            self._detections[result["stream"]].add((number, t_ns, *each) for each in sources)
        for number, (result, message) in enumerate(
            zip(results, tracks, strict=False), self._results
        ):
            for track in message["tracks"]:
                key = f"{result['stream']} {result.get('frequency')}", track["id"]
                line = self._track_numbers.setdefault(key, len(self._track_numbers))
                angles = track["doa_deg"], track.get("elevation_deg", math.nan)
                self._tracks.add([(number, result["t_ns"], line, *angles)])
        self._results += len(results)
        sets = [self._tracks, *self._detections.values()]
        while sum(len(each.points) for each in sets) > MAX_POINTS:
            max(sets, key=lambda each: len(each.points)).halve()

    def figure(self) -> Any:
        labels = ["Bearing (°)", "Elevation (°)"][: 1 + self._has_elevation]
        figure = new_figure(9, 3 + 2 * len(labels))
        panels = figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0]
        for angle, (axes, label) in enumerate(zip(panels, labels, strict=True)):
            self._draw_detections(axes, angle)
            self._draw_tracks(axes, angle)
            axes.set_ylabel(label)
            axes.grid(alpha=0.3)
        end = (
            (self._last_ns - self._first_ns) / 1e9 if self._is_timed else max(self._results - 1, 1)
        )
        axes.set(xlabel="Time (s)" if self._is_timed else "Result", xlim=(-0.02 * end, 1.02 * end))
        return figure

    @property
    def _is_timed(self) -> bool:
        return self._last_ns > self._first_ns

    def _table(self, thinned: _Thinned, angle: int) -> tuple[Floats, Floats, Floats]:
        numbers, times, extras, *angles = np.array(thinned.points, np.float64).reshape(-1, 5).T
        return (times - self._first_ns) / 1e9 if self._is_timed else numbers, angles[angle], extras

    def _draw_detections(self, axes: Any, angle: int) -> None:
        tables = {stream: self._table(each, angle) for stream, each in self._detections.items()}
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

    def _draw_tracks(self, axes: Any, angle: int) -> None:
        places, angles, lines = self._table(self._tracks, angle)
        for (_, name), line in list(self._track_numbers.items())[:MAX_TRACKS]:
            x, y = places[lines == line], angles[lines == line]
            if len(x):
                y[1:][np.abs(np.diff(y)) > 180] = np.nan  # No line across the seam.
                axes.plot(x, y, color="tab:red", linewidth=1)
                axes.annotate(f"track {name}", (x[0], y[0]), (2, 5), textcoords="offset points")
