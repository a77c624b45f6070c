"""Results in a terminal. Other people's text is never read as markup."""

import time
from typing import Any

from rich.table import Table
from rich.text import Text

from streamdoa.estimation.estimates import GOOD_FIT
from streamdoa.hunting.journal import length_text
from streamdoa.monitor.history import decibels
from streamdoa.monitor.settings import array_in, settings_in
from streamdoa.monitor.signal import causes_in, is_starting
from streamdoa.text import channel_name, frequency_text, printable
from streamdoa.wire.fixes import place_text
from streamdoa.wire.results import Result

REFRESH_S = 0.1
SILENCE_S = 3.0
WHY_IT_WAITS = "It compiles its kernels, which can take 30 s the first time."


def table(*columns: str, title: str = "") -> Table:
    made = Table(
        title=Text(printable(title)) if title else None, title_justify="left", min_width=50
    )
    for column in columns:
        made.add_column(column, justify="right")
    return made


def source_table(result: Result) -> Table:
    title = f"{title_of(result)}  seq {result['seq']}"
    made = table(*_direction_columns(result), *_range_column(result), "Power", "Fit", title=title)
    lists = {name: values for name, values in result.items() if isinstance(values, list)}
    for number in range(result["count"]):
        source = {name: values[number] for name, values in lists.items() if number < len(values)}
        _add_row(
            made,
            source,
            *_direction(source),
            *_range(source),
            f"{decibels(source['power']):.1f} dB",
        )
    return made


def track_table(message: dict[str, Any]) -> Table:
    tracks = message["tracks"]
    ranged: dict[str, Any] = next((track for track in tracks if "range_m" in track), {})
    places = *_direction_columns(next(iter(tracks), {})), *_range_column(ranged)
    made = table("Track", *places, "Rate", "Power", "Age", "Fit", title=title_of(message))
    for track in tracks:
        _add_row(
            made,
            track,
            str(track["id"]),
            *_direction(track),
            *(_range(track) or [""] * bool(ranged)),
            f"{track['rate_deg_s']:.1f}°/s",
            f"{decibels(track['power']):.1f} dB",
            f"{track['age_s']:.0f} s",
        )
    return made


def fix_lines(report: dict[str, Any] | None, age_s: float) -> list[Table | Text]:
    if report is None:
        return [Text("Waiting for a locator…", "yellow")]
    made = table("Fix", "Place", "95 % within", "Channel", "Nodes", "Ambiguous")
    for fix in report["fixes"]:
        cells = (
            str(fix["id"]),
            place_text(fix),
            f"{length_text(fix['major_m'])} by {length_text(fix['minor_m'])}",
            frequency_text(fix.get("frequency")),
            ", ".join(fix["nodes"]),
            (fix.get("reason") or "yes") if fix["ambiguous"] else "",
        )
        style = "yellow" if fix["ambiguous"] else None
        made.add_row(*(Text(printable(cell)) for cell in cells), style=style)
    head = Text.assemble(("Live", "bold cyan"), f"  nodes: {len(report['nodes'])}")
    down = Text("LOCATOR DOWN: these fixes are stale", "bold reverse red")
    return [down if age_s > SILENCE_S else head, *cause_lines(report), made]


def _add_row(made: Table, source: dict[str, Any], *cells: str) -> None:
    """The last cell is the source's `fit`."""
    is_doubtful = source.get("fit", 1) < GOOD_FIT
    fit = f"{source['fit']:.2f}{' doubtful' * is_doubtful}" if "fit" in source else ""
    made.add_row(*cells, fit, style="yellow" if is_doubtful else None)


def title_of(message: dict[str, Any]) -> str:
    return channel_name(message["stream"], message.get("frequency"))


def _direction_columns(fields: dict[str, Any]) -> list[str]:
    compass = ["Compass"] if "bearing_deg" in fields else []
    elevation = ["Elevation", "σ"] if "elevation_deg" in fields else []
    return [*compass, "Bearing", "σ", *elevation]


def _range_column(fields: dict[str, Any]) -> list[str]:
    return ["Distance"] if "range_m" in fields else []


def _range(source: dict[str, Any]) -> list[str]:
    range_m, std_m = source.get("range_m"), source.get("range_std_m")
    if range_m is None:
        return ["–"] * ("range_m" in source)
    digits = sum((std_m or range_m / 10) < limit for limit in (3, 0.3, 0.01))
    spread = "" if std_m is None else f" ± {std_m:.{digits}f}"
    return [f"{range_m:.{digits}f}{spread} m"]


def _direction(source: dict[str, Any]) -> list[str]:
    names = ["bearing_deg", "doa_deg", "doa_std_deg", "elevation_deg", "elevation_std_deg"]
    shown = names["bearing_deg" not in source :][: len(_direction_columns(source))]
    return [f"{source[name]:.2f}°" if name in source else "" for name in shown]


def cause_lines(status: dict[str, Any] | None) -> list[Text]:
    return [Text(printable(text), "yellow") for text in causes_in(status or {})]


def aged(shown: Table, age_s: float) -> Table:
    if age_s > SILENCE_S:
        shown.caption = Text(f"STALE: the last result was {age_s:.0f} s ago", "bold yellow")
    return shown


def status_line(status: dict[str, Any] | None, heard: float) -> Text:
    if status is None:
        return Text("Waiting for a node…", "yellow")
    if status.get("state") == "stopped" or time.monotonic() - heard > SILENCE_S:
        return Text("NODE DOWN: these results are stale", "bold reverse red")
    if is_starting(status):
        return Text.assemble(("Starting", "bold yellow"), f"  {WHY_IT_WAITS}")
    names = ("processed", "rejected", "dropped", "missed")
    totals = printable(", ".join(f"{status.get(name)} {name}" for name in names))
    if status.get("stale"):
        is_rejecting = "rejected" in str(status.get("causes"))
        cause = "every frame is rejected" if is_rejecting else "no frames are arriving"
        return Text.assemble((f"STALE: {cause}", "bold reverse yellow"), f"  {totals}")
    rate = status.get("results_per_s")
    speed = f"{rate:,.0f} results a second; " if isinstance(rate, float) else ""
    return Text.assemble(("Live", "bold cyan"), f"  {speed}{totals}")


def status_table(status: dict[str, Any]) -> Table:
    def figure(name: str, unit: str = "", scale: float = 1) -> str:
        value = status.get(name)
        if not isinstance(value, int | float):
            return "–"
        return f"{value * scale:,.{int(scale != 1)}f} {unit}".strip()

    def pairs(name: str) -> str:
        given = status.get(name)
        items = given.items() if isinstance(given, dict) else ()
        return ", ".join(f"{key} {value}" for key, value in items if value)

    def listing(*names: str) -> str:
        return ", ".join(figure(name, name.replace("_", " ")) for name in names)

    settings = status.get("settings")
    stated = settings if isinstance(settings, dict) else {}
    rows = {
        "Node": f"{status.get('state')} for {figure('uptime_s', 's')}, v{status.get('version')}",
        "Sockets": f"frames from {stated.get('input')}, results on {stated.get('output')}",
        "Array": array_in(status),
        "Settings": " ".join(settings_in(status)),
        "Frames": listing("received", "processed", "pending"),
        "Rejected": f"{figure('rejected')}  {pairs('rejected_by_cause')}",
        "Dropped": f"{figure('dropped')}  {pairs('dropped_by_cause')}",
        "Input": listing("missed", "gaps", "repeated", "restarts", "discarded_snapshots"),
        "Last frame": figure("input_age_s", "ms ago", 1e3),
        "Results": f"{figure('results')}, {figure('results_per_s', 'a second')}",
        "Latency": f"median {figure('latency_median_s', 'ms', 1e3)}, "
        f"99 % within {figure('latency_p99_s', 'ms', 1e3)}",
        "Queue": figure("queue_bytes", "MiB", 2**-20),
    }
    made = Table.grid(padding=(0, 2))
    for name, text in rows.items():
        made.add_row(Text(name, "bold"), Text(printable(text)))
    return made
