"""Figures. They need the extra "plot"."""

from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import InputError, require
from streamdoa.estimation.checks import Floats
from streamdoa.estimation.estimates import Estimate
from streamdoa.estimation.gic import GicFit
from streamdoa.wire.results import Result

MAX_POINTS = 100_000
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
    if truth is not None:
        axes.plot(*truth, "o", markersize=9, fillstyle="none", label="truth")
    axes.set(title="Estimate", xlabel="Direction (°)", ylabel="Magnitude", ylim=(0, None))
    axes.set_xlim(grid_deg.min() - 2, grid_deg.max() + 2)
    axes.legend(fontsize="small")


class BearingPlot:
    """Bearing against time. It keeps ever fewer of the results, so memory stays bounded."""

    def __init__(self) -> None:
        self._points: list[tuple[int, int, float, float]] = []
        self._seen, self._stride = 0, 1

    def add(self, results: list[Result]) -> None:
        for number, result in enumerate(results, self._seen):
            if number % self._stride == 0:
                sources = zip(result["doa_deg"], result["power"], strict=True)
                self._points += [(number, result["t_ns"], *source) for source in sources]
        self._seen += len(results)
        while len(self._points) > MAX_POINTS:
            self._stride *= 2
            self._points = [point for point in self._points if point[0] % self._stride == 0]

    def save(self, path: Path) -> None:
        numbers, times, angles, powers = np.array(self._points, np.float64).reshape(-1, 4).T
        timed = len(times) > 0 and np.ptp(times) > 0
        figure = new_figure(9, 5)
        axes = figure.subplots()
        dots = axes.scatter(
            (times - times.min()) / 1e9 if timed else numbers,
            angles,
            c=10 * np.log10(np.maximum(powers, 1e-300)),
            s=36 if len(angles) < 200 else 5,
            linewidths=0,
            rasterized=True,
        )
        axes.set(xlabel="Time (s)" if timed else "Result", ylabel="Bearing (°)")
        axes.grid(alpha=0.3)
        figure.colorbar(dots, label="Power (dB)")
        figure.savefig(path)
