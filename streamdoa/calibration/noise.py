"""Measured noise, and its file: JSON, with the covariance between the input channels."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.calibration.file import read_document, usable
from streamdoa.calibration.summing import CovarianceSum
from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray, Complexes, finite_reals

FORMAT, FORMAT_VERSION = "streamdoa noise", 1
# With fewer snapshots a sensor than this, the measurement's own error passes for sources.
LEAST_SNAPSHOTS_A_SENSOR = 20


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
    """Wideband noise differs in every bin, so the recording itself is kept."""

    samples: AnyArray
    sample_rate: float
    origin: str

    def __str__(self) -> str:
        return self.origin


class NoiseMeter(CovarianceSum):
    def result(self, origin: str) -> MeasuredNoise:
        if self.snapshots < (needed := LEAST_SNAPSHOTS_A_SENSOR * len(self._channels)):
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


def write_noise(path: Path, noise: MeasuredNoise, overwrite: bool) -> None:
    pairs = np.stack([noise.covariance.real, noise.covariance.imag], axis=-1).tolist()
    document = {"format": FORMAT, "version": FORMAT_VERSION, "snapshots": noise.snapshots}
    with path.open("w" if overwrite else "x") as file:
        file.write(json.dumps(document | {"covariance": pairs}) + "\n")


def read_noise(path: Path) -> MeasuredNoise:
    with usable(path, "noise file"):
        return _noise(read_document(path, "noise", FORMAT, FORMAT_VERSION), str(path))


def _noise(document: dict[str, Any], origin: str) -> MeasuredNoise:
    pairs = finite_reals("'covariance'", document.get("covariance", []))
    if pairs.ndim != 3 or pairs.shape[1:] != (len(pairs), 2):
        raise ValueError(f"expected a square of [real, imaginary], got shape {pairs.shape}")
    return MeasuredNoise(pairs @ np.array([1, 1j]), document.get("snapshots", 0), origin)
