"""What `--noise FILE` may name: our own file, a covariance, or a quiet recording."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamdoa.calibration.noise import MeasuredNoise, NoiseMeter, QuietSamples, read_noise
from streamdoa.errors import InputError
from streamdoa.estimation.array.noise import NoiseSpectrum
from streamdoa.inputs.files import open_file
from streamdoa.inputs.hints import FileSettings, Hints
from streamdoa.inputs.source import SampleFile
from streamdoa.offline.readers import open_snapshots
from streamdoa.offline.reading import ReadSettings, file_snapshots
from streamdoa.pipeline.setup import Setup

# Of a wideband recording: half a minute of eight microphones.
QUIET_VALUES = 1 << 22


def with_noise_read(settings: ReadSettings) -> Setup:
    setup, path = settings.setup, settings.setup.estimator.noise
    if not isinstance(path, Path):
        return setup
    noise: MeasuredNoise | NoiseSpectrum | QuietSamples
    if _is_json(path):
        noise = read_noise(path)
    elif setup.asks_for_wideband or (setup.is_wideband and _holds_real_samples(path, settings)):
        noise = _quiet_samples(path, settings)
    else:
        noise = _covariance_in(path) or _measured_in(path, settings)
    return replace(setup, estimator=replace(setup.estimator, noise=noise))


def for_measuring(setup: Setup) -> Setup:
    """The front end as it will be used, with every snapshot passed on."""
    return replace(setup, estimator=replace(setup.estimator, integrate=1, noise=None))


def _holds_real_samples(path: Path, settings: ReadSettings) -> bool:
    """Complex ones may state the frequency that the settings lack."""
    return bool(getattr(open_file(path, settings.hints), "is_real", False))


def _quiet_samples(path: Path, settings: ReadSettings) -> QuietSamples:
    file = open_file(path, settings.hints)
    rate = settings.setup.front_end.sample_rate or getattr(file, "sample_rate", None)
    if not isinstance(file, SampleFile) or not rate:
        raise InputError(
            f"{path}: for wideband, --noise takes a file of quiet samples with a known rate"
        )
    return QuietSamples(
        file.read(0, min(file.snapshots, QUIET_VALUES // file.sensors)), rate, str(path)
    )


def _is_json(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return path.suffix.lower() == ".json" or file.read(10) == b'{"format":'
    return False


def _covariance_in(path: Path) -> MeasuredNoise | None:
    """Snapshots never happen to be a Hermitian matrix."""
    with suppress(InputError):
        file = open_file(path, Hints(FileSettings(iq="none", sensors_in="columns")))
        if isinstance(file, SampleFile) and file.snapshots == file.sensors:
            matrix = file.read(0, file.snapshots).astype(np.complex128)
            if np.abs(matrix - matrix.conj().T).max() <= 1e-3 * np.abs(matrix).max():
                return MeasuredNoise(matrix, 0, str(path))
    return None


def _measured_in(path: Path, settings: ReadSettings) -> MeasuredNoise:
    reader = open_snapshots(path, replace(settings, setup=for_measuring(settings.setup)))
    meter = NoiseMeter(reader.planner.array)
    for block in file_snapshots(reader):
        meter.add(block)
    try:
        return meter.result(str(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
