"""One estimate over its beam spectrum, and the paper's path beside it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation.array.beams import beam_power
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.clars_gic.gic import GicFit
from streamdoa.estimation.estimates import GOOD_FIT, Estimate
from streamdoa.plotting import figures

BEAM_POINTS, SHOWN_DB = 721, 40


def plot_estimate(estimator: Any, y: ArrayLike, truth_deg: ArrayLike = (), ax: Any = None) -> Any:
    """Plot one estimate over a plain beamformer's spectrum, and return the Matplotlib figure.

    `y` is what the `estimate` method of `estimator` takes. `truth_deg` lists true directions to
    mark. Give `ax` to draw on axes of your own.
    """
    found = estimator.estimate(y)
    axes = figures.new_figure(9, 4.5).subplots() if ax is None else ax
    draw_estimate(axes, estimator, np.atleast_2d(np.asarray(y)), found, truth_deg)
    return axes.figure


def draw_estimate(
    axes: Any, estimator: Any, samples: AnyArray, found: Estimate, truth_deg: ArrayLike = ()
) -> None:
    """With elevation, the beam is that at the strongest source's."""
    low, high = estimator.sector_deg
    azimuths = np.linspace(low, low + ((high - low) % 360 or 360), BEAM_POINTS)
    heights = found.elevation_deg if found.count else None
    height = 0.0 if heights is None else float(heights[found.power.argmax()])
    beam = beam_power(estimator, samples, azimuths, height)
    if estimator.method == "wideband":  # Its beam has no scale of its own.
        beam *= found.power.max(initial=found.noise_power) / max(beam.max(), 1e-300)
    beam_db, levels = _decibels(beam), _decibels(found.power)
    floor = min(max(beam_db.min(), beam_db.max() - SHOWN_DB), levels.min(initial=np.inf) - 6)
    label = "beamformer" + (f" at {height:.0f}° up" if height else "")
    axes.fill_between(azimuths, floor, beam_db, color="0.85", label=label)
    angles = low + (found.doa_deg - low + 1e-6) % 360
    for source, place in enumerate(zip(angles, levels, strict=True)):
        _draw_source(axes, found, source, place, floor)
    for number, angle in enumerate(np.ravel(truth_deg)):
        style = {"color": "tab:green", "linestyle": ":", "label": None if number else "truth"}
        axes.axvline(low + (angle - low) % 360, **style)
    top = max(beam_db.max(), levels.max(initial=-np.inf))
    axes.set(xlim=azimuths[[0, -1]], ylim=(floor, top + 0.3 * (top - floor) + 1))
    title = f"{found.count} source{'s' * (found.count != 1)} ({estimator.method})"
    axes.set(title=title, xlabel="Direction (°)", ylabel="Power (dB)")
    axes.legend(fontsize="small")


def _draw_source(
    axes: Any, found: Estimate, source: int, place: tuple[float, float], floor: float
) -> None:
    is_doubtful = found.fit is not None and found.fit[source] < GOOD_FIT
    colour = "tab:orange" if is_doubtful else "tab:blue"
    spread = None if found.doa_std_deg is None else 2 * found.doa_std_deg[source]
    axes.vlines(place[0], floor, place[1], colour)
    axes.errorbar(*place, xerr=spread, fmt="o", color=colour, capsize=3)
    lines = [f"{found.doa_deg[source]:.1f}°"] + ["doubtful"] * bool(is_doubtful)
    if found.elevation_deg is not None:
        lines.append(f"elevation {found.elevation_deg[source]:.0f}°")
    axes.annotate("\n".join(lines), place, (0, 7), textcoords="offset points", ha="center")


def _decibels(power: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-300)))


def draw_path(path_axes: Any, score_axes: Any, fit: GicFit, grid_deg: Floats) -> None:
    """The paper's first figure."""
    knots, sizes = fit.path.knots, np.abs(fit.path.coefficients)
    for knot in knots:
        path_axes.axvline(knot, color="0.85", linestyle=":", linewidth=0.8)
    path_axes.plot(knots, sizes[fit.path.order[fit.count :]].T, color="0.6", linewidth=0.7)
    for column in fit.support:
        path_axes.plot(knots, sizes[column], label=f"{grid_deg[column]:g}°")
    if fit.count:
        path_axes.legend(ncols=1 + fit.count // 6, fontsize="small")
    path_axes.set(xlabel="λ", ylabel="|β(λ)|")
    path_axes.set_title("The paper's Lasso path, on the grid", fontsize="medium")
    path_axes.invert_xaxis()
    score_axes.plot(fit.scores, ".-")
    score_axes.plot(fit.count, fit.scores[fit.count], "o", markersize=10, fillstyle="none")
    score_axes.set(xlabel="Grid points k", ylabel="GIC")
    score_axes.set_title(f"On that path, GIC chooses k = {fit.count}", fontsize="medium")
