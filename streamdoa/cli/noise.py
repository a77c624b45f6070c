from pathlib import Path

import click
import numpy as np

from streamdoa.calibration.noise import MeasuredNoise, NoiseMeter, spectrum_from, write_noise
from streamdoa.cli import help, measuring, options
from streamdoa.errors import InputError
from streamdoa.estimation.array.noise import NoiseSpectrum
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
@click.argument("file", type=options.FILE, required=False)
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
    meters: list[NoiseMeter] = []
    for heard in measuring.heard(chosen, setup, file, seconds, snapshots, LIVE_SNAPSHOTS):
        meters = meters or [NoiseMeter(heard.array) for _ in heard.cells]
        if len(meters) != len(heard.cells):
            raise InputError("the input's sample rate changed during the measurement")
        for meter, cells in zip(meters, heard.cells, strict=True):
            meter.add(cells)
    noise: MeasuredNoise | NoiseSpectrum
    if heard.offsets is None:
        noise = meters[0].result(str(output))
        covariance = noise.covariance
    else:
        noise = spectrum_from(meters, heard.offsets, heard.array.conjugate)
        covariance = noise.covariances.sum(axis=0)
    write_noise(output, noise, force)
    live = np.sort(heard.array.live_channels)
    covariance = covariance[np.ix_(live, live)]
    print("channel  noise (dB)")
    for channel, power in zip(live, covariance.diagonal().real, strict=True):
        print(f"{channel:7d}  {10 * np.log10(power):10.2f}")
    levels = np.linalg.eigvalsh(covariance)
    spread = 10 * np.log10(levels[-1] / max(levels[0], 1e-12 * levels[-1]))
    count = meters[0].snapshots
    print(f"{count} snapshots; the loudest direction is {spread:.1f} dB above the quietest")
    log.info("wrote %s; use it with --noise", output)
