from pathlib import Path

import click
import numpy as np

from streamdoa.calibration.noise import NoiseMeter, write_noise
from streamdoa.cli import help, options
from streamdoa.cli.measuring import snapshot_source
from streamdoa.cli.targets import check_output
from streamdoa.inputs.hints import FileSettings
from streamdoa.logs import log
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.offline.noise import for_measuring
from streamdoa.settings.estimation import ArraySettings, EstimatorSettings, FrontEndSettings
from streamdoa.settings.service import CurveSettings, FrameInputSettings

LIVE_SNAPSHOTS = 20_000


@help.command(
    "noise",
    {
        "From a file without any source": "quiet.npy",
        "From the live input": "--sensors 8 --snapshots 200 -o quiet.json",
    },
)
@click.argument("file", type=options.FILE, required=False)
@click.option("--output", "-o", type=options.FILE, default="noise.json", show_default=True)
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
    output: Path,
    force: bool,
    snapshots: int | None,
    seconds: float,
) -> None:
    """Measure the noise and any steady interferers, from a quiet FILE or the live input."""
    # A noise file that the settings name is not read, so it may be renewed.
    unread = chosen[EstimatorSettings].noise
    check_output(
        output, [p for p in (file, *chosen.paths) if p is not None and p is not unread], force
    )
    planner, blocks = snapshot_source(
        chosen, for_measuring(chosen.uncorrected_setup()), file, seconds
    )
    meter = NoiseMeter(planner.array.sensors, planner.array.dead_channels)
    wanted = snapshots or (2**62 if file else LIVE_SNAPSHOTS)
    for block in blocks:
        meter.add(block[: wanted - meter.snapshots])
        if meter.snapshots >= wanted:
            break
    noise = meter.result(str(output))
    write_noise(output, noise, force)
    live = np.sort(planner.live_channels)
    covariance = noise.covariance[np.ix_(live, live)]
    print("channel  noise (dB)")
    for channel, power in zip(live, covariance.diagonal().real, strict=True):
        print(f"{channel:7d}  {10 * np.log10(power):10.2f}")
    levels = np.linalg.eigvalsh(covariance)
    spread = 10 * np.log10(levels[-1] / max(levels[0], 1e-12 * levels[-1]))
    print(
        f"{noise.snapshots} snapshots; the loudest direction is {spread:.1f} dB above the quietest"
    )
    log.info("wrote %s; use it with --noise", output)
