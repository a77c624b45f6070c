"""A map of fixes, with the nodes and bearings behind them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamdoa.errors import require
from streamdoa.plotting import figures
from streamdoa.plotting.layout import UNMATCHED, Entry, Points, layout_of
from streamdoa.text import printable

METRES_A_DEGREE = 111_195
# The view's width, and its height, where all that there is to show is one point.
LONE_VIEW_M = 100
LONGEST_NAME, MOST_NAMES = 24, 40
INK = "#1c2530"


def plot_fixes(report: Mapping[str, Any], ax: Any = None) -> Any:
    """Draw a map of the fixes, nodes and bearings, and return the Matplotlib figure.

    `report` comes from `Locator.report`, or is a `fixes` message. Give `ax` to draw on axes of your
    own.
    """
    layout = layout_of(report)
    figure = figures.new_figure(8, 7.5) if ax is None else ax.figure
    axes = figure.subplots() if ax is None else ax
    _draw_bearings(axes, layout["bearings"])
    for node in layout["nodes"]:
        _draw_node(axes, node, is_named=len(layout["nodes"]) <= MOST_NAMES)
    for fix in layout["fixes"]:
        _draw_fix(axes, fix)
    if layout["bounds"]:
        _frame(axes, layout["bounds"], layout["on_earth"])
        _draw_legend(axes, None if layout["fixes"] else "No fix")
    else:
        axes.set(title="No bearings", xticks=[], yticks=[])
    return figure


def _draw_bearings(axes: Any, bearings: list[Entry]) -> None:
    alpha = 0.7 if len(bearings) <= 20 else 0.3
    for bearing in bearings:
        axes.plot(*_columns(bearing["line"]), color=bearing["colour"], linewidth=0.8, alpha=alpha)
    if bearings:
        axes.plot([], [], color=UNMATCHED, linewidth=0.8, label="Bearing")


def _draw_node(axes: Any, node: Entry, is_named: bool) -> None:
    if node["trail"]:
        way = _columns([*node["trail"], node["at"]])
        axes.plot(*way, color=INK, linewidth=1.4, alpha=0.6, label="Trail")
    axes.plot(*node["at"], "^", color=INK, markersize=8, zorder=4, label="Node")
    if is_named:
        name = printable(node["name"])
        name = name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"
        _write(axes, name, node["at"], (0, -15))


def _draw_fix(axes: Any, fix: Entry) -> None:
    colour, is_ambiguous = fix["colour"], fix["ambiguous"]
    if fix["region"]:
        alpha = 0.12 if is_ambiguous else 0.3
        axes.fill(*_columns(fix["region"]), color=colour, alpha=alpha, lw=0, label="Likely region")
    if ring := fix["ellipse"]:
        style = "--" if is_ambiguous else "-"
        axes.plot(*_columns([*ring, ring[0]]), style, color=colour, lw=1.5, label="95 % ellipse")
    axes.plot(
        *fix["at"],
        "o",
        markersize=6,
        markerfacecolor="white" if is_ambiguous else colour,
        markeredgecolor=colour if is_ambiguous else INK,
        zorder=5,
        label="Ambiguous fix" if is_ambiguous else "Fix",
    )
    text = f"{fix['id']}? {printable(fix.get('reason') or '')}" if is_ambiguous else str(fix["id"])
    _write(axes, text, fix["at"], (0, 9), weight="normal" if is_ambiguous else "bold")


def _columns(points: Points) -> Any:
    return np.reshape(points, (-1, 2)).T


def _write(axes: Any, text: str, at: list[float], offset: tuple[int, int], **style: Any) -> None:
    effects = require("matplotlib.patheffects", "plot", "plotting")
    label = axes.annotate(text, at, offset, textcoords="offset points", parse_math=False, **style)
    halo = effects.withStroke(linewidth=2.5, foreground="white")
    label.set(ha="center", color=INK, fontsize=9, zorder=6, in_layout=False, path_effects=[halo])


def _frame(axes: Any, bounds: Points, on_earth: bool) -> None:
    """A square view, in which a metre is as long to the east as to the north."""
    centre = np.mean(bounds, axis=0)
    metres = np.ones(2)
    if on_earth:
        metres = METRES_A_DEGREE * np.array([max(math.cos(math.radians(centre[1])), 1e-3), 1])
    width_m = 1.3 * max(np.ptp(bounds, axis=0) * metres) or LONE_VIEW_M
    low, high = centre - width_m / 2 / metres, centre + width_m / 2 / metres
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=metres[1] / metres[0])
    axes.grid(alpha=0.3)
    axes.locator_params(nbins=6)
    if on_earth:
        axes.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
        axes.xaxis.set_major_formatter(lambda lon, _: _degrees(180 - (180 - lon) % 360))
        axes.yaxis.set_major_formatter(lambda lat, _: _degrees(lat))
    else:
        axes.set(xlabel="East (m)", ylabel="North (m)")
        axes.ticklabel_format(style="plain", useOffset=False)
    _draw_scale_and_north(axes, width_m)


def _degrees(value: float) -> str:
    return f"{round(value, 7) + 0.0:.10g}".replace("-", "−")


def _draw_scale_and_north(axes: Any, width_m: float) -> None:
    decade = 10.0 ** math.floor(math.log10(width_m / 4))
    bar_m = max(step * decade for step in (0.5, 1, 2, 5) if step * decade <= width_m / 4)
    style = {"transform": axes.transAxes, "color": INK, "zorder": 7}
    axes.plot([0.04, 0.04 + bar_m / width_m], [0.03, 0.03], lw=3, solid_capstyle="butt", **style)
    axes.text(0.04, 0.042, f"{bar_m:g} m" if bar_m < 1000 else f"{bar_m / 1000:g} km", **style)
    arrow = {"arrowstyle": "-|>", "color": INK}
    axes.annotate("N", (0.96, 0.985), (0.96, 0.9), "axes fraction", arrowprops=arrow, ha="center")


def _draw_legend(axes: Any, title: str | None) -> None:
    """One entry for each kind of thing, above the map, where it hides nothing."""
    kinds: dict[str, Any] = {}
    for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
        kinds.setdefault(label, handle)
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "ncols": 4}
    axes.legend(kinds.values(), kinds, title=title, fontsize="small", frameon=False, **place)
