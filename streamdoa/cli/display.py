"""Results in a terminal. Other people's text is never read as markup."""

import time
from typing import Any

from rich.table import Table
from rich.text import Text

from streamdoa.estimation.estimates import GOOD_FIT
from streamdoa.monitor.history import decibels
from streamdoa.text import printable
from streamdoa.wire.results import Result

REFRESH_S = 0.1
SILENCE_S = 3.0


def table(*columns: str, title: str = "") -> Table:
    made = Table(
        title=Text(printable(title)) if title else None, title_justify="left", min_width=50
    )
    for column in columns:
        made.add_column(column, justify="right")
    return made


def source_table(result: Result) -> Table:
    made = table("Bearing", "σ", "Power", "Fit", title=f"{result['stream']}  seq {result['seq']}")
    spreads, fits = (
        result.get(name) or [None] * result["count"] for name in ("doa_std_deg", "fit")
    )
    for angle, spread, power, fit in zip(
        result["doa_deg"], spreads, result["power"], fits, strict=True
    ):
        is_doubtful = fit is not None and fit < GOOD_FIT
        made.add_row(
            f"{angle:.2f}°",
            "" if spread is None else f"{spread:.2f}°",
            f"{decibels(power):.1f} dB",
            "" if fit is None else f"{fit:.2f}{' doubtful' * is_doubtful}",
            style="yellow" if is_doubtful else None,
        )
    return made


def track_table(message: dict[str, Any]) -> Table:
    made = table("Track", "Bearing", "σ", "Rate", "Power", "Age", title=message["stream"])
    for track in message["tracks"]:
        made.add_row(
            str(track["id"]),
            f"{track['doa_deg']:.2f}°",
            f"{track['doa_std_deg']:.2f}°",
            f"{track['rate_deg_s']:.1f}°/s",
            f"{decibels(track['power']):.1f} dB",
            f"{track['age_s']:.0f} s",
        )
    return made


def status_line(status: dict[str, Any] | None, heard: float) -> Text:
    if status is None:
        return Text("Waiting for a node…", "yellow")
    if status.get("state") == "stopped" or time.monotonic() - heard > SILENCE_S:
        return Text("NODE DOWN: these results are stale", "bold reverse red")
    names = ("processed", "rejected", "dropped", "missed")
    totals = printable(", ".join(f"{status.get(name)} {name}" for name in names))
    if status.get("stale"):
        return Text.assemble(
            ("STALE: no frames are arriving", "bold reverse yellow"), f"  {totals}"
        )
    rate = status.get("results_per_s")
    speed = f"{rate:,.0f} results a second; " if isinstance(rate, float) else ""
    return Text.assemble(("Live", "bold cyan"), f"  {speed}{totals}")
