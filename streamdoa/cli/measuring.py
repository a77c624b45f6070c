"""Snapshots for the commands that measure something, from a file or from the live input."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import reduce
from itertools import chain
from pathlib import Path
from typing import Any

import click

from streamdoa.cli import options, stopping
from streamdoa.cli.feeder import live_input
from streamdoa.cli.targets import check_output
from streamdoa.errors import InputError
from streamdoa.inputs.hints import FileSettings
from streamdoa.logs import log
from streamdoa.node.backlog import Backlog
from streamdoa.node.ledger import Ledger
from streamdoa.node.receiver import Receiver
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.offline.heard import Heard, heard_in
from streamdoa.offline.readers import open_snapshots
from streamdoa.offline.reading import file_segments
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.segmenter import Segment
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.estimation import ArraySettings, FrontEndSettings
from streamdoa.settings.service import CurveSettings, FrameInputSettings
from streamdoa.transport.curve import Curve


def flags(default_output: str, live_snapshots: int) -> Callable[[Any], Any]:
    """A command's settings, and `output`, `force`, `snapshots` and `seconds`."""
    output: dict[str, Any] = {"type": options.FILE, "default": default_output, "show_default": True}
    seconds: dict[str, Any] = {"type": options.SECONDS, "default": 30.0, "show_default": True}
    how_many = f"Use this many: all of a file, or {live_snapshots} live."
    decorators = [
        options.settings(
            FrameInputSettings, ArraySettings, FrontEndSettings, FileSettings, CurveSettings
        ),
        click.option("--seconds", help="Listen no longer.", **seconds),
        click.option("--snapshots", type=click.IntRange(1), help=how_many),
        click.option("--force", is_flag=True, help="Let --output replace a file."),
        click.option("--output", "-o", **output),
    ]
    return lambda command: reduce(lambda inner, decorate: decorate(inner), decorators, command)


def check_renewable(
    output: Path, inputs: Iterable[Path | None], unread: object, force: bool
) -> None:
    """A file that the settings name, and that is `unread` here, may be replaced."""
    check_output(
        output, [path for path in inputs if path is not None and path is not unread], force
    )


def heard(
    chosen: ChosenSettings,
    setup: Setup,
    file: Path | None,
    seconds: float,
    snapshots: int | None,
    live_snapshots: int,
) -> Iterator[Heard]:
    """At least one. Raises InputError."""
    if file is None and setup.follows_frequency and not setup.is_wideband:
        raise InputError("a measurement holds at one frequency: give --frequency")
    planner, batches = segment_source(chosen, setup, file, seconds)
    # Wideband has some sixty frames a second, so there the time alone ends a live measurement.
    most = snapshots or (None if file or planner.setup.is_wideband else live_snapshots)
    parts = heard_in(planner.setup, batches, most)
    if (first := next(parts, None)) is None:
        unit = "a block (--block)" if planner.setup.is_wideband else "at least 10 snapshots"
        raise InputError(f"{file or 'the input'} gave too little: a measurement needs {unit}")
    return chain([first], parts)


def segment_source(
    chosen: ChosenSettings, setup: Setup, file: Path | None, seconds: float
) -> tuple[Planner, Iterator[list[Segment]]]:
    if file is None:
        source, curve, setup = live_input(chosen, setup)
        if setup.array.sensors is None:
            raise InputError("the array is not described: give --sensors, or --positions")
        batches = _listen(source, curve, Planner(setup), stopping.stop_event(seconds))
        planner, first = next(batches)
        return planner, chain([first], (batch for _, batch in batches))
    reader = open_snapshots(file, chosen.for_files(setup))
    return reader.planner, file_segments(reader)


def _listen(
    source: FrameInputSettings, curve: Curve, planner: Planner, stop: threading.Event
) -> Iterator[tuple[Planner, list[Segment]]]:
    """Batches, with the settings as the first good frame completed them. The last list is empty."""
    ledger = Ledger()
    receiver, backlog = Receiver(source, planner, curve, ledger, lossless=True), Backlog(ledger)
    with closing(receiver.inlet) as inlet:
        inlet.subscribe()
        log.info("listening on %s", inlet.endpoint)
        while not stop.is_set():
            inlet.socket.poll(100)
            inlet.maintain()
            for frame in receiver.receive():
                backlog.append(frame, receiver.planner)
            while len(backlog) and receiver.planner.stated is not None:
                yield receiver.planner, backlog.take(4096)
    yield receiver.planner, []
