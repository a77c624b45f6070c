import math
import time
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from streamdoa.calibration.file import write_gains
from streamdoa.calibration.fit import Calibrator
from streamdoa.cli import help, measuring, options
from streamdoa.logs import log
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.settings import units
from streamdoa.settings.estimation import ArraySettings, EstimatorSettings

LIVE_SNAPSHOTS = 2000


@help.command(
    "calibrate",
    {
        "From a file with one source, at 10°": "reference.npy --doa-deg 10",
        "From the live input": "--sensors 8 --doa-deg 10 --snapshots 200 -o live.json",
    },
)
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
@measuring.flags("calibration.json", LIVE_SNAPSHOTS)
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
    unread = chosen[ArraySettings].calibration
    measuring.check_renewable(output, (file, *chosen.paths), unread, force)
    setup = replace(chosen.uncorrected_setup(), estimator=EstimatorSettings())
    planner, blocks = measuring.snapshot_source(chosen, setup, file, seconds)
    calibrator = Calibrator(array := planner.setup.array_at(), doa_deg, height_deg)
    measuring.add_up(calibrator, blocks, snapshots or (None if file else LIVE_SNAPSHOTS))
    found = calibrator.fit()
    about = {key: value for key, value in vars(found).items() if key != "gains"}
    about |= {"doa_deg": doa_deg, "elevation_deg": height_deg, "created_ns": time.time_ns()}
    write_gains(output, found.gains, array, about, force)
    print("channel  gain (dB)  phase (°)")
    for channel in sorted(array.live_channels):
        gain = found.gains[channel]
        print(f"{channel:7d}  {20 * math.log10(abs(gain)):9.2f}  {np.angle(gain, deg=True):9.1f}")
    print(f"Fit: {found.quality()}")
    log.info("wrote %s; use it with --calibration", output)
