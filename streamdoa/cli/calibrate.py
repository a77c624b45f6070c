import math
import time
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from streamdoa.calibration.file import write_gains
from streamdoa.calibration.fit import Calibrator
from streamdoa.cli import help, options
from streamdoa.cli.measuring import snapshot_source
from streamdoa.cli.targets import check_output
from streamdoa.inputs.hints import FileSettings
from streamdoa.logs import log
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.pipeline.array import build_array
from streamdoa.settings import units
from streamdoa.settings.estimation import ArraySettings, EstimatorSettings, FrontEndSettings
from streamdoa.settings.service import CurveSettings, FrameInputSettings

LIVE_SNAPSHOTS = 2000


@help.command(
    "calibrate",
    {
        "From a file with one source, at 10°": "reference.npy --doa-deg 10",
        "From the live input": "--sensors 8 --doa-deg 10 --snapshots 200 -o live.json",
    },
)
@click.argument("file", type=options.FILE, required=False)
@click.option(
    "--doa-deg",
    "--angle",
    type=options.Number(-360, 360, units.DEGREES),
    required=True,
    help="The source's true bearing.",
)
@click.option(
    "--elevation-deg",
    "height_deg",
    type=options.Number(-90, 90, units.DEGREES),
    default=0.0,
    help="Its true elevation.",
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
)
def command(
    chosen: ChosenSettings,
    file: Path | None,
    doa_deg: float,
    height_deg: float,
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
    setup = replace(chosen.uncorrected_setup(), estimator=EstimatorSettings())
    planner, blocks = snapshot_source(chosen, setup, file, seconds)
    array, wanted = (
        build_array(planner.setup.array),
        snapshots or (2**62 if file else LIVE_SNAPSHOTS),
    )
    calibrator = Calibrator(array, doa_deg, height_deg)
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
        about | {"doa_deg": doa_deg, "elevation_deg": height_deg, "created_ns": time.time_ns()},
        force,
    )
    print("channel  gain (dB)  phase (°)")
    for channel in sorted(array.live_channels):
        gain = found.gains[channel]
        print(f"{channel:7d}  {20 * math.log10(abs(gain)):9.2f}  {np.angle(gain, deg=True):9.1f}")
    print(f"Fit: {found.quality()}")
    log.info("wrote %s; use it with --calibration", output)
