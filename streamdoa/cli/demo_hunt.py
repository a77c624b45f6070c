"""`demo --hunt`: two masts and a car around an emitter, and a locator."""

import math
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any

from rich.console import Group
from rich.live import Live
from rich.text import Text

from streamdoa.cli import display, scenes, stopping
from streamdoa.errors import InputError
from streamdoa.hunting.service import LocatorService, Report
from streamdoa.monitor.board import Board
from streamdoa.node.node import Node
from streamdoa.offline.chosen import ChosenSettings, Values
from streamdoa.pipeline.array import has_shape
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.estimation import PLACES, ArraySettings
from streamdoa.settings.locating import LocatorSettings, LocatorSocketSettings
from streamdoa.settings.service import FrameInputSettings, NodeSettings
from streamdoa.simulation.scenes import Scene
from streamdoa.transport.link import ANY_PORT
from streamdoa.transport.outlet import Outlet
from streamdoa.transport.pacing import send_paced

# In metres east and north.
EMITTER = (600.0, 900.0)
NODES: dict[str, Values] = {
    "west mast": {"location_m": (-700.0, 400.0), "heading_deg": 30.0},
    "east mast": {"location_m": (1800.0, 200.0), "heading_deg": 250.0},
    "car": {
        "location_m": (0.0, 0.0),
        "drive": ((1100.0, 0.0), (1100.0, 1500.0), (0.0, 1500.0)),
        "drive_speed": 25.0,
    },
}
FRAMES_A_SECOND, SENSORS, RADIUS = 10.0, 7, 0.5
_OF_THE_HUNT = {*PLACES, "heading_deg", "drive"}


def _stages(chosen: ChosenSettings) -> dict[str, scenes.Stage]:
    """Each node has the array and the noise that were chosen, in the hunt's own scene."""
    if chosen.values.keys() & {"source", "preset"} or chosen.uncorrected_setup().is_wideband:
        raise InputError("--hunt has its own radio scene: leave out --source, --preset and --speed")
    own = {name: value for name, value in chosen.values.items() if name not in _OF_THE_HUNT}
    shape = {} if has_shape(chosen[ArraySettings]) else {"radius": RADIUS}
    shared = {"rate": FRAMES_A_SECOND} | shape | own | {"emitter": (EMITTER,)}
    stages = {}
    for number, (name, place) in enumerate(NODES.items()):
        seed = {"seed": own["seed"] + number} if "seed" in own else {}
        settings = ChosenSettings(shared | place | seed, None)
        stages[name] = scenes.plane_waves(settings, Scene((), 20, SENSORS))
    return stages


def run(chosen: ChosenSettings, board: Board, url: str, seconds: float | None) -> None:
    stages, estimator = _stages(chosen), chosen.setup().estimator
    tasks: list[Future[Any]] = []
    with ExitStack() as stack:
        outlets = {name: stack.enter_context(closing(Outlet(ANY_PORT))) for name in stages}
        threads, outputs = stack.enter_context(ThreadPoolExecutor(2 * len(stages))), []
        for name, stage in stages.items():
            source = FrameInputSettings(input=outlets[name].endpoint)
            settings = NodeSettings(output=ANY_PORT, name=name, workers=1)
            node = Node(Setup(stage.shape, estimator), source, settings)
            node.warm_up()
            stack.callback(node.stop)
            tasks.append(threads.submit(node.run))
            outputs.append(node.output)
        sockets = LocatorSocketSettings(input=tuple(outputs), output=ANY_PORT)
        locator = stack.enter_context(LocatorService(LocatorSettings(), sockets))
        stop = stopping.stop_event(seconds)
        stack.callback(stop.set)
        tasks += [threads.submit(_send, outlets[name], stages[name], stop) for name in stages]
        for task in tasks:
            task.add_done_callback(lambda _: stop.set())
        print(f"The page is at {url}", flush=True)
        show = _shower(stack)

        def on_report(report: Report) -> None:
            board.add("fixes", report)
            show(report)

        locator.run(stop, on_report)
    for task in tasks:
        task.result()


def _send(outlet: Outlet, stage: scenes.Stage, stop: threading.Event) -> None:
    send_paced(outlet, ((second, [b"demo", payload]) for second, payload, _ in stage.frames), stop)


def _shower(stack: ExitStack) -> Callable[[Report], None]:
    if not sys.stdout.isatty():
        return lambda report: print(_comparison(report), flush=True)
    live = stack.enter_context(Live(auto_refresh=False))
    return lambda report: live.update(
        Group(*display.fix_lines(report, 0), Text(_comparison(report))), refresh=True
    )


def _comparison(report: Report) -> str:
    places = [(fix["x_m"], fix["y_m"]) for fix in report["fixes"]]
    found = [f"fix {x:.0f},{y:.0f} m, {math.dist((x, y), EMITTER):.0f} m off" for x, y in places]
    return f"truth {EMITTER[0]:g},{EMITTER[1]:g} m   {'; '.join(found) or 'no fix yet'}"
