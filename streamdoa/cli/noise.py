from pathlib import Path

import numpy as np

from streamdoa.calibration.noise import NoiseMeter, write_noise
from streamdoa.cli import help, measuring
from streamdoa.logs import log
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.offline.noise import for_measuring
from streamdoa.settings.estimation import EstimatorSettings

LIVE_SNAPSHOTS = 20_000


@help.command(
    "noise",
    {
        "From a file without any source": "quiet.npy",
        "From the live input": "--sensors 8 --snapshots 200 -o quiet.json",
    },
)
@measuring.flags("noise.json", LIVE_SNAPSHOTS)
def command(
    chosen: ChosenSettings,
    file: Path | None,
    output: Path,
    force: bool,
    snapshots: int | None,
    seconds: float,
) -> None:
    """Measure the noise and any steady interferers, from a quiet FILE or the live input."""
    measuring.check_renewable(output, (file, *chosen.paths), chosen[EstimatorSettings].noise, force)
    setup = for_measuring(chosen.uncorrected_setup())
    planner, blocks = measuring.snapshot_source(chosen, setup, file, seconds)
    meter = NoiseMeter(planner.array)
    measuring.add_up(meter, blocks, snapshots or (None if file else LIVE_SNAPSHOTS))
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
