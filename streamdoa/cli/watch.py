import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

import click
from rich.console import Group
from rich.live import Live

from streamdoa.cli import display, help, options, stopping
from streamdoa.errors import InputError
from streamdoa.logs import log
from streamdoa.monitor.board import BACKLOG
from streamdoa.offline.chosen import ARRAY_CONFIG, ChosenSettings
from streamdoa.offline.formats import json_lines
from streamdoa.settings import peers
from streamdoa.settings.service import (
    CurveSettings,
    MonitorSettings,
    ResultInputSettings,
    TrackSettings,
)
from streamdoa.tracking.streams import StreamTrackers
from streamdoa.transport.link import FIXES_ENDPOINT
from streamdoa.transport.subscriber import WHICH_PORT, Subscriber

SHOWN_STREAMS = 6
# Stands for the status of a node that has sent none yet.
STARTING = {"state": "starting"}
Batch = list[tuple[str, dict[str, Any]]]


@help.command("watch", {"Sources as they are found": "", "The node's health": "--status"})
@options.settings(
    ResultInputSettings,
    TrackSettings,
    CurveSettings,
    in_file=(*ARRAY_CONFIG, MonitorSettings),
    view=peers.for_reader,
)
@click.option(
    "--tracks", is_flag=True, help="Show tracks, ten times a second, in place of results."
)
@click.option("--status", is_flag=True, help="Show the node's status in place of results.")
@click.option(
    "--fixes", is_flag=True, help=f"Show a locator's fixes, by default from {FIXES_ENDPOINT}."
)
@click.option("--json", "as_json", is_flag=True, help="JSON Lines, also on a terminal.")
@click.option("--count", type=click.IntRange(1), help="Stop after this many messages.")
@click.option("--seconds", type=options.SECONDS, help="Stop after this long.")
def command(
    chosen: ChosenSettings,
    tracks: bool,
    status: bool,
    fixes: bool,
    as_json: bool,
    count: int | None,
    seconds: float | None,
) -> None:
    """Show results in the terminal, or as JSON Lines when piped."""
    source = chosen[ResultInputSettings]
    curve = chosen[CurveSettings].curve(source.input_bind)
    if fixes and (status or tracks):
        raise InputError("--fixes come from a locator, and --status and --tracks from a node")
    wanted = "fixes" if fixes else "status" if status else "tracks" if tracks else "doa"
    topics = ("fixes",) if fixes else ("status", "starting", *["doa"] * (not status))
    endpoint = FIXES_ENDPOINT if fixes and "input" not in chosen.values else source.input
    on_screen = sys.stdout.isatty() and not as_json
    backlog = BACKLOG if on_screen else None
    with Subscriber(
        endpoint, topics, bind=source.input_bind, curve=curve, backlog=backlog
    ) as subscriber:
        trackers = StreamTrackers(chosen[TrackSettings].acceleration)
        batches = _batches(subscriber, trackers, wanted, count, stopping.stop_event(seconds))
        if on_screen:
            _show_fixes(batches) if fixes else _show(batches, wanted)
            return
        heard = was_starting = False
        for batch in batches:
            if batch:
                is_starting = batch[-1][0] == "starting"
                if is_starting and not was_starting:
                    log.info("the node is starting. %s", display.WHY_IT_WAITS)
                heard, was_starting = True, is_starting
            sys.stdout.write(json_lines(message for topic, message in batch if topic == wanted))
            sys.stdout.flush()
        if not heard and fixes:
            log.warning("heard no fixes on %s: give the --output of `locate`", subscriber.endpoint)
        elif not heard:
            log.warning("heard nothing from a node on %s: %s", subscriber.endpoint, WHICH_PORT)


def _batches(
    subscriber: Subscriber,
    trackers: StreamTrackers,
    wanted: str,
    count: int | None,
    stop: threading.Event,
) -> Iterator[Batch]:
    """What has arrived, as soon as the input pauses, and at least ten times a second."""
    due, left = 0.0, count or sys.maxsize
    while left and not stop.is_set():
        batch: Batch = []
        message = subscriber.receive(display.REFRESH_S)
        while message:
            if wanted == "tracks" and message[0] == "doa":
                trackers.update(message[1])
            else:
                batch.append(message)
            message = subscriber.receive(0) if time.monotonic() < due else None
        if time.monotonic() >= due:
            due = time.monotonic() + display.REFRESH_S
            batch += [("tracks", news) for news in trackers.take_news()]
        surplus = [place for place, (topic, _) in enumerate(batch) if topic == wanted]
        yield batch[: surplus[left]] if len(surplus) > left else batch
        left -= min(len(surplus), left)


def _show_fixes(batches: Iterator[Batch]) -> None:
    report, heard = None, 0.0
    with Live(auto_refresh=False) as live:
        for batch in batches:
            if batch:
                report, heard = batch[-1][1], time.monotonic()
            live.update(Group(*display.fix_lines(report, time.monotonic() - heard)), refresh=True)


def _show(batches: Iterator[Batch], wanted: str) -> None:
    latest: dict[str, tuple[dict[str, Any], float]] = {}
    status, heard, drawn = None, 0.0, 0.0
    table = display.track_table if wanted == "tracks" else display.source_table
    with Live(auto_refresh=False) as live:
        for batch in batches:
            for topic, message in batch:
                if topic == "status":
                    status, heard = message, time.monotonic()
                elif topic == "starting":
                    status, heard = STARTING, time.monotonic()
                else:
                    latest[display.title_of(message)] = message, time.monotonic()
                    if len(latest) > SHOWN_STREAMS:
                        del latest[min(latest, key=lambda title: latest[title][1])]
            if time.monotonic() - drawn >= display.REFRESH_S or (batch and wanted == "status"):
                drawn = time.monotonic()
                tables = (display.aged(table(each), drawn - at) for each, at in latest.values())
                head = display.status_line(status, heard), *display.cause_lines(status)
                wants_table = wanted == "status" and status != STARTING
                more = [display.status_table(status)] if status and wants_table else []
                live.update(Group(*head, *tables, *more), refresh=True)
