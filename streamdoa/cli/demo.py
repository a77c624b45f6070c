import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click
from rich.console import Group
from rich.live import Live
from rich.table import Table

from streamdoa.cli import display, help, options, scenes, stopping
from streamdoa.cli.scenes import Frames
from streamdoa.errors import InputError, ServiceError
from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.monitor.board import BACKLOG, Board
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.pipeline.array import has_shape
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.estimation import (
    ArraySettings,
    EstimatorSettings,
    FrontEndSettings,
    ShapeSettings,
)
from streamdoa.settings.scene import SceneSettings
from streamdoa.settings.service import FrameInputSettings, MonitorSettings, NodeSettings
from streamdoa.simulation.scenes import PRESETS
from streamdoa.transport.link import ANY_PORT
from streamdoa.transport.outlet import Outlet
from streamdoa.transport.pacing import send_paced
from streamdoa.transport.subscriber import Subscriber
from streamdoa.wire.results import Result

if TYPE_CHECKING:
    from streamdoa.monitor.server import PageServer

REMEMBERED_FRAMES, LINE_INTERVAL_S = 100_000, 0.5
# An estimate this near a true source is shown beside it.
MATCH_DEG = 5.0


@help.command(
    "demo",
    {
        "Moving sources, with the page": "--seconds 3",
        "Three talkers at a circle of microphones": "--wideband --seconds 3",
    },
)
@options.settings(SceneSettings, ShapeSettings, EstimatorSettings)
@click.option("--seconds", type=options.SECONDS, help="Stop after this long; otherwise at Ctrl-C.")
@click.option(
    "--port", type=click.IntRange(0, 65535), help="The page's port: 8050, or any free one."
)
@click.option("--wideband", is_flag=True, help="Three talkers around a circle of microphones.")
@click.option("--hunt", is_flag=True, help="Two masts and a car find an emitter, on a map.")
def command(
    chosen: ChosenSettings, seconds: float | None, port: int | None, wideband: bool, hunt: bool
) -> None:
    """Run a generator, a node and the web page together."""
    stopping.exit_on_signal()
    from streamdoa.node.node import Node

    if hunt and wideband:
        raise InputError("--hunt and --wideband are two demos: choose one")
    if hunt:
        from streamdoa.cli import demo_hunt

        with closing(_serve_page(board := Board(is_starting=True), port)) as server:
            demo_hunt.run(chosen, board, server.url, seconds)
        return
    wideband = wideband or chosen.uncorrected_setup().is_wideband
    board = Board(is_starting=True)
    setup, scene = (_talkers if wideband else _narrowband)(chosen)
    truths: dict[int, list[float]] = {}
    with ExitStack() as stack:
        server = stack.enter_context(closing(_serve_page(board, port)))
        frames = stack.enter_context(closing(Outlet(ANY_PORT)))
        node = Node(setup, FrameInputSettings(input=frames.endpoint), NodeSettings(output=ANY_PORT))
        results = stack.enter_context(Subscriber(node.output, ("doa", "status"), backlog=BACKLOG))
        node.warm_up()
        threads = stack.enter_context(ThreadPoolExecutor(2))
        stack.callback(node.stop)
        running = threads.submit(node.run)
        frames.wait_for_subscribers(1, 10)
        stop = stopping.stop_event(seconds)
        stack.callback(stop.set)
        sending = threads.submit(send_paced, frames, _messages(scene, truths), stop)
        for task in (running, sending):
            task.add_done_callback(lambda _: stop.set())
        print(f"The page is at {server.url}", flush=True)
        _show(_latest(results, board, stop), truths)
    running.result()
    sending.result()


def _narrowband(chosen: ChosenSettings) -> tuple[Setup, Frames]:
    stage = scenes.plane_waves(chosen, PRESETS["demo"])
    return Setup(stage.shape, chosen.setup().estimator), stage.frames


def _talkers(chosen: ChosenSettings) -> tuple[Setup, Frames]:
    stage, wanted = scenes.talkers(chosen), chosen[EstimatorSettings]
    if not has_shape(chosen[ArraySettings]):
        wanted = replace(wanted, elevation_deg=wanted.elevation_deg or (0, 90))
    return Setup(stage.shape, wanted, FrontEndSettings(block=0.5)), stage.frames


def _serve_page(board: Board, port: int | None) -> "PageServer":
    from streamdoa.monitor.server import PageServer

    page = MonitorSettings()
    try:
        return PageServer(board, page.host, page.port if port is None else port)
    except ServiceError:
        if port is not None:
            raise
        return PageServer(board, page.host, 0)


def _messages(scene: Frames, truths: dict[int, list[float]]) -> Iterator[tuple[float, list[bytes]]]:
    for seq, (second, payload, truth) in enumerate(scene):
        truths[seq % REMEMBERED_FRAMES] = truth["doa_deg"]
        yield second, [b"demo", payload]


def _latest(
    results: Subscriber, board: Board, stop: threading.Event
) -> Iterator[tuple[Result, Any, float]]:
    """Feed the page, and yield the newest result and status a few times a second."""
    interval = display.REFRESH_S if sys.stdout.isatty() else LINE_INTERVAL_S
    status, heard, due = None, 0.0, 0.0
    while not stop.is_set():
        if not (message := results.receive(0.1)):
            continue
        board.add(*message)
        if message[0] == "status":
            status, heard = message[1], time.monotonic()
        elif time.monotonic() >= due:
            due = time.monotonic() + interval
            yield message[1], status, heard


def _show(updates: Iterator[tuple[Result, Any, float]], truths: dict[int, list[float]]) -> None:
    if not sys.stdout.isatty():
        for result, _, _ in updates:
            truth = truths[result["seq"] % REMEMBERED_FRAMES]
            print(f"truth {_angles(truth):<32} estimate {_angles(result['doa_deg'])}", flush=True)
        return
    with Live(auto_refresh=False) as live:
        for result, status, heard in updates:
            comparison = _comparison(truths[result["seq"] % REMEMBERED_FRAMES], result["doa_deg"])
            live.update(Group(display.status_line(status, heard), comparison), refresh=True)


def _angles(angles: list[float]) -> str:
    return " ".join(f"{angle:6.1f}°" for angle in angles) or "none"


def _comparison(truth: list[float], estimates: list[float]) -> Table:
    table, unmatched = display.table("Truth", "Estimate", "Error"), list(estimates)
    for angle in truth:
        errors = {found: wrap_degrees(found - angle) for found in unmatched}
        nearest = min(errors, key=lambda found: abs(errors[found]), default=None)
        if nearest is None or abs(errors[nearest]) > MATCH_DEG:
            table.add_row(f"{angle:.2f}°", "not resolved", "")
        else:
            unmatched.remove(nearest)
            table.add_row(f"{angle:.2f}°", f"{nearest:.2f}°", f"{errors[nearest]:+.2f}°")
    for found in unmatched:
        table.add_row("none", f"{found:.2f}°", "")
    return table
