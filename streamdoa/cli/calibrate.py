import math
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from streamdoa.calibration.file import write_gains
from streamdoa.calibration.fit import Calibrator
from streamdoa.cli import options
from streamdoa.cli.targets import check_output
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.hints import FileSettings
from streamdoa.logs import log
from streamdoa.node.backlog import Backlog
from streamdoa.node.ledger import Ledger
from streamdoa.node.receiver import Receiver
from streamdoa.offline.readers import open_reader
from streamdoa.offline.reading import file_snapshots
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.processor import snapshot_blocks
from streamdoa.pipeline.setup import Setup, build_array
from streamdoa.settings.estimation import ArraySettings, FrontEndSettings
from streamdoa.settings.service import CurveSettings, FrameInputSettings

LIVE_SNAPSHOTS = 2000


@click.command("calibrate")
@click.argument("file", type=options.FILE, required=False)
@click.option(
    "--doa-deg",
    "--angle",
    type=options.Number(-360, 360),
    required=True,
    help="The source's true bearing.",
)
@click.option("--output", "-o", type=options.FILE, default="calibration.json", show_default=True)
@click.option("--force", is_flag=True, help="Let --output replace a file.")
@click.option(
    "--snapshots",
    type=click.IntRange(1),
    help=f"Use this many: all of a file, or {LIVE_SNAPSHOTS} live.",
)
@click.option(
    "--seconds", type=options.SECONDS, default=30.0, show_default=True, help="Listen no longer."
)
@options.settings(
    FrameInputSettings,
    ArraySettings,
    FrontEndSettings,
    FileSettings,
    CurveSettings,
    in_file=options.ARRAY_CONFIG,
)
def command(
    chosen: options.ChosenSettings,
    file: Path | None,
    doa_deg: float,
    output: Path,
    force: bool,
    snapshots: int | None,
    seconds: float,
) -> None:
    """Measure each channel's gain and phase, from FILE or the live input."""
    # A calibration that the settings name is not read, so it may be renewed.
    unread = chosen[ArraySettings].calibration
    inputs = [path for path in (file, *chosen.paths) if path is not None and path is not unread]
    check_output(output, inputs, force)
    setup = Setup(
        replace(chosen[ArraySettings], calibration=None), front_end=chosen[FrontEndSettings]
    )
    if file is None:
        blocks, wanted = (
            _listen(chosen, setup, options.stop_event(seconds)),
            snapshots or LIVE_SNAPSHOTS,
        )
    else:
        reader = open_reader(file, chosen.for_files(setup))
        setup, blocks, wanted = reader.planner.setup, file_snapshots(reader), snapshots or 2**62
    array = build_array(setup.array)
    calibrator = Calibrator(array, doa_deg)
    for block in blocks:
        calibrator.add(block[: wanted - calibrator.snapshots])
        if calibrator.snapshots >= wanted:
            break
    found = calibrator.fit()
    about = {key: value for key, value in vars(found).items() if key != "gains"}
    write_gains(
        output,
        found.gains,
        array,
        about | {"doa_deg": doa_deg, "created_ns": time.time_ns()},
        force,
    )
    print("channel  gain (dB)  phase (°)")
    for channel in sorted(array.live_channels):
        gain = found.gains[channel]
        print(f"{channel:7d}  {20 * math.log10(abs(gain)):9.2f}  {np.angle(gain, deg=True):9.1f}")
    print(f"Fit: {found.quality()}")
    log.info("wrote %s; use it with --calibration", output)


def _listen(
    chosen: options.ChosenSettings, setup: Setup, stop: threading.Event
) -> Iterator[AnyArray]:
    source, planner, ledger = chosen[FrameInputSettings], Planner(setup), Ledger()
    curve = chosen[CurveSettings].curve(source.input_bind)
    receiver, backlog = Receiver(source, planner, curve, ledger, lossless=True), Backlog(ledger)
    with closing(receiver.inlet) as inlet:
        inlet.subscribe()
        log.info("listening on %s", inlet.endpoint)
        while not stop.is_set():
            inlet.socket.poll(100)
            inlet.maintain()
            for frame in receiver.receive(planner):
                backlog.append(frame)
            while len(backlog):
                yield from snapshot_blocks(backlog.take(4096, planner))
