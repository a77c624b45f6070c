"""Measured noise, and its file: JSON, with the covariance between the input channels."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray, Complexes, finite_reals
from streamdoa.text import brief, read_text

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


class NoiseMeter:
    """Sums the covariance, so memory does not grow with the data."""

    def __init__(self, sensors: int, dead_channels: tuple[int, ...]) -> None:
        self._sum = np.zeros((sensors, sensors), np.complex128)
        self._is_live = ~np.isin(np.arange(sensors), dead_channels)
        self.snapshots = 0

    def add(self, snapshots: AnyArray) -> None:
        """Rows that are not finite are passed over."""
        rows = np.where(self._is_live, snapshots, 0).astype(np.complex128)
        rows = rows[(np.abs(rows) < 1e140).all(axis=1)]
        self._sum += rows.T @ rows.conj()
        self.snapshots += len(rows)

    def result(self, origin: str) -> MeasuredNoise:
        if self.snapshots < (needed := LEAST_SNAPSHOTS_A_SENSOR * int(self._is_live.sum())):
            raise InputError(
                f"measuring the noise needs {needed} snapshots, and got {self.snapshots}"
            )
        silent = np.flatnonzero(self._is_live & (self._sum.diagonal() == 0))
        if len(silent):
            channels = ",".join(map(str, silent))
            raise InputError(
                f"channels {channels} hold only zeros: mend them, or give --dead-channels"
            )
        return MeasuredNoise(self._sum / self.snapshots, self.snapshots, origin)


def write_noise(path: Path, noise: MeasuredNoise, overwrite: bool) -> None:
    pairs = np.stack([noise.covariance.real, noise.covariance.imag], axis=-1).tolist()
    document = {"format": FORMAT, "version": FORMAT_VERSION, "snapshots": noise.snapshots}
    with path.open("w" if overwrite else "x") as file:
        file.write(json.dumps(document | {"covariance": pairs}) + "\n")


def read_noise(path: Path) -> MeasuredNoise:
    text = read_text(path)
    try:
        return _noise(json.loads(text), str(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a usable noise file: {error}") from None


def _noise(document: Any, origin: str) -> MeasuredNoise:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError("it does not come from `streamdoa noise`")
    if document.get("version") != FORMAT_VERSION:
        version = brief(document.get("version"))
        raise ValueError(f"it has version {version}, and this release reads {FORMAT_VERSION}")
    pairs = finite_reals("'covariance'", document.get("covariance", []))
    if pairs.ndim != 3 or pairs.shape[1:] != (len(pairs), 2):
        raise ValueError(f"expected a square of [real, imaginary], got shape {pairs.shape}")
    return MeasuredNoise(pairs @ np.array([1, 1j]), document.get("snapshots", 0), origin)
