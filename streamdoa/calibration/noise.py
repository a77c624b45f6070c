"""Measured noise, and its file: JSON, with the covariance between the input channels.

Version 1 has one covariance. Version 2 is for wideband, and has one for each frequency.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.calibration.file import as_pairs, from_pairs, read_document, usable
from streamdoa.calibration.summing import CovarianceSum
from streamdoa.errors import InputError
from streamdoa.estimation.array.noise import NoiseSpectrum
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, finite_reals

FORMAT, VERSIONS = "streamdoa noise", (1, 2)
# With fewer snapshots a sensor than this, the measurement's own error passes for sources.
LEAST_SNAPSHOTS_A_SENSOR, LEAST_FRAMES_A_SENSOR = 20, 4


@dataclass(frozen=True, eq=False)
class MeasuredNoise:
    """`covariance` is the mean of y·yᴴ, shape (sensors, sensors).

    `origin` names where it is from.
    """

    covariance: Complexes
    snapshots: int
    origin: str

    def __str__(self) -> str:
        return self.origin


@dataclass(frozen=True, eq=False)
class QuietSamples:
    """A wideband recording of the noise. The estimator cuts it into its own bins."""

    samples: AnyArray
    sample_rate: float
    origin: str

    def __str__(self) -> str:
        return self.origin


class NoiseMeter(CovarianceSum):
    def result(self, origin: str, least: int = LEAST_SNAPSHOTS_A_SENSOR) -> MeasuredNoise:
        if self.snapshots < (needed := least * len(self._channels)):
            raise InputError(
                f"measuring the noise needs {needed} snapshots, and got {self.snapshots}"
            )
        if channels := ",".join(map(str, sorted(self._channels[self._sum.diagonal() == 0]))):
            raise InputError(
                f"channels {channels} hold only zeros: mend them, or give --dead-channels"
            )
        covariance = np.zeros((self._array.sensors,) * 2, np.complex128)
        covariance[np.ix_(self._channels, self._channels)] = self._sum / self.snapshots
        return MeasuredNoise(covariance, self.snapshots, origin)


def spectrum_from(meters: list[NoiseMeter], offsets: Floats, conjugate: bool) -> NoiseSpectrum:
    """From a meter for each bin. Wideband needs only the strongest noise, so fewer frames do."""
    covariances = [meter.result("", LEAST_FRAMES_A_SENSOR).covariance for meter in meters]
    return NoiseSpectrum(offsets, np.array(covariances), conjugate)


def write_noise(path: Path, noise: MeasuredNoise | NoiseSpectrum, overwrite: bool) -> None:
    document: dict[str, Any]
    if isinstance(noise, MeasuredNoise):
        document = {"version": 1, "snapshots": noise.snapshots}
        document["covariance"] = as_pairs(noise.covariance)
    else:
        document = {
            "version": 2,
            "conjugate": noise.is_conjugated,
            "offsets": noise.offsets.tolist(),
        }
        document["covariance"] = as_pairs(noise.covariances)
    with path.open("w" if overwrite else "x") as file:
        file.write(json.dumps({"format": FORMAT} | document) + "\n")


def read_noise(path: Path) -> MeasuredNoise | NoiseSpectrum:
    with usable(path, "noise file"):
        document = read_document(path, "noise", FORMAT, VERSIONS)
        covariance = from_pairs(document, "covariance", 1 + int(document["version"]))
        if covariance.shape[-1] != covariance.shape[-2]:
            raise ValueError(f"expected a square of [real, imaginary], got {covariance.shape}")
        if covariance.ndim == 2:
            return MeasuredNoise(covariance, document.get("snapshots", 0), str(path))
        offsets = finite_reals("'offsets'", document.get("offsets", []))
        if offsets.shape != covariance.shape[:1]:
            raise ValueError("expected one of 'offsets' for each covariance")
        return NoiseSpectrum(offsets, covariance, bool(document.get("conjugate")), str(path))
