"""Snapshots for the commands that measure something, from a file or from the live input."""

import threading
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

from streamdoa.cli import options, stopping
from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.logs import log
from streamdoa.node.backlog import Backlog
from streamdoa.node.ledger import Ledger
from streamdoa.node.receiver import Receiver
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.offline.readers import open_snapshots
from streamdoa.offline.reading import file_snapshots
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.processor import snapshot_blocks
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.service import CurveSettings, FrameInputSettings


def snapshot_source(
    chosen: ChosenSettings, setup: Setup, file: Path | None, seconds: float
) -> tuple[Planner, Iterator[AnyArray]]:
    if file is None:
        options.require_narrowband(setup)
        if setup.follows_frequency:
            raise InputError("a measurement holds at one frequency: give --frequency")
        if setup.array.sensors is None:
            raise InputError("the array is not described: give --sensors, or --positions")
        heard = _listen(chosen, Planner(setup), stopping.stop_event(seconds))
        planner, first = next(heard)
        return planner, chain(first, (block for _, blocks in heard for block in blocks))
    reader = open_snapshots(file, chosen.for_files(setup))
    options.require_narrowband(reader.planner.setup)
    return reader.planner, file_snapshots(reader)


def _listen(
    chosen: ChosenSettings, planner: Planner, stop: threading.Event
) -> Iterator[tuple[Planner, list[AnyArray]]]:
    """Blocks, with the settings as the first good frame completed them. The last list is empty."""
    source, ledger = chosen[FrameInputSettings], Ledger()
    curve = chosen[CurveSettings].curve(source.input_bind)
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
                yield receiver.planner, list(snapshot_blocks(backlog.take(4096)))
    yield receiver.planner, []
