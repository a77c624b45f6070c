"""Gains from one source at a known angle.

The channels' covariance is then v·vᴴ plus a diagonal of noise, where v is the gains times the
source's steering vector. Only the off-diagonal part is fitted, so unequal noise does not bias it.
"""

import math
from dataclasses import dataclass

import numpy as np

from streamdoa.calibration.summing import CovarianceSum
from streamdoa.errors import InputError
from streamdoa.estimation import checks
from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import Complexes, Floats

MIN_SNAPSHOTS = 10
# RMS relative error of the gains: 0.05 is about 2° and 0.3 dB.
MAX_UNCERTAINTY = 0.05
# The power of whatever else is coherent across the array, relative to the source: -13 dB.
MAX_INTERFERENCE = 0.05
# A channel this far below the median (-20 dB) is broken, and correcting it would amplify noise.
DEAD_GAIN = 0.1
ITERATIONS = 100


@dataclass(frozen=True)
class Calibration:
    """Attributes:
    gains: for each input channel, for `SensorArray.calibrated`. Their geometric mean modulus is 1.
    snr_db: of the source in one channel and one snapshot.
    uncertainty: the expected RMS relative error of the gains.
    interference: the power of a second source or of movement, relative to the source.
    """

    gains: Complexes
    snapshots: int
    snr_db: float
    uncertainty: float
    interference: float

    def quality(self) -> str:
        return (
            f"{self.snapshots} snapshots, SNR {self.snr_db:.1f} dB a sensor, gains good to "
            f"{100 * self.uncertainty:.2g} % (phase "
            f"{math.degrees(self.uncertainty) / math.sqrt(2):.2g}°), "
            f"other signals {100 * self.interference:.2g} % of the source"
        )


class Calibrator(CovarianceSum):
    """`add` snapshots of one source at this direction, and then `fit`."""

    def __init__(self, array: SensorArray, doa_deg: float, elevation_deg: float = 0.0) -> None:
        super().__init__(array)
        self._doa_deg = checks.finite_number("doa_deg", doa_deg)
        if not -90 <= checks.finite_number("elevation_deg", elevation_deg) <= 90:
            raise ValueError(f"elevation_deg must be from -90 to 90, not {elevation_deg!r}")
        self._elevation_deg = elevation_deg

    def fit(self) -> Calibration:
        """Raises InputError, with the cause, if the fit is too poor to use."""
        count, powers = self.snapshots, self._sum.diagonal().real
        if count < MIN_SNAPSHOTS:
            raise InputError(
                f"calibration needs at least {MIN_SNAPSHOTS} snapshots, and got {count}"
            )
        if not powers.any():
            raise InputError("calibration refused: every sample is zero")
        self._refuse_dead(np.sqrt(powers))
        covariance = self._sum / np.sqrt(np.outer(powers, powers))
        wave = _rank_one(covariance)
        signal = np.clip(np.abs(wave) ** 2, 1e-12, 1 - 1e-12)
        snr = signal / (1 - signal)
        variance = (1 + 1 / snr.sum()) / (count * snr)
        found = Calibration(
            self._gains(wave * np.sqrt(powers)),
            count,
            10 * math.log10(float(np.median(snr))),
            math.sqrt(variance.mean()),
            _interference(covariance, wave, count),
        )
        if found.interference > MAX_INTERFERENCE and found.uncertainty < 0.5:
            cause = "there is more than one source, or it or the phases moved"
        elif found.uncertainty > MAX_UNCERTAINTY:
            if np.median(variance) < MAX_UNCERTAINTY**2:
                self._refuse_dead(np.sqrt(snr))
            cause = "the source is too weak; make it stronger, or use more snapshots"
        else:
            return found
        raise InputError(f"calibration refused: {cause} ({found.quality()})")

    def _refuse_dead(self, sizes: Floats) -> None:
        if dead := ",".join(map(str, self._channels[sizes <= DEAD_GAIN * np.median(sizes)])):
            raise InputError(
                f"calibration refused: no signal on channels {dead}; "
                f"give --dead-channels {dead}, or in the library wired(dead_channels=[{dead}])"
            )

    def _gains(self, wave: Complexes) -> Complexes:
        ideal = self._array.response.steering(unit_vectors(self._doa_deg, self._elevation_deg))
        live = wave / (ideal.conj() if self._array.conjugate else ideal)
        sizes = np.maximum(np.abs(live), 1e-300)
        gains = np.ones(self._array.sensors, np.complex128)
        live = live * np.where(np.isin(self._channels, self._array.inverted_channels), -1, 1)
        gains[self._channels] = live / np.exp(np.log(sizes).mean() + 1j * np.angle(live[0]))
        return gains


def _rank_one(covariance: Complexes) -> Complexes:
    """The v whose v·vᴴ fits the off-diagonal entries best."""
    off_diagonal = covariance - np.diag(covariance.diagonal())
    values, vectors = np.linalg.eigh(off_diagonal)
    n = len(values)
    wave: Complexes = vectors[:, -1] * math.sqrt(max(values[-1], 1e-12) * n / (n - 1))
    for _ in range(ITERATIONS):
        others = np.sum(np.abs(wave) ** 2) - np.abs(wave) ** 2
        wave = (wave + off_diagonal @ wave / np.maximum(others, 1e-12)) / 2
    return wave


def _interference(covariance: Complexes, wave: Complexes, snapshots: int) -> float:
    """The strongest pattern that the source leaves unexplained, less what noise would show."""
    rest = covariance - np.outer(wave, wave.conj())
    noise, ratio = float(np.abs(rest.diagonal()).mean()), len(wave) / snapshots
    np.fill_diagonal(rest, 0)
    by_chance = noise * (2 * math.sqrt(ratio) + ratio)  # The Marchenko–Pastur edge.
    return max(
        0.0, float(np.linalg.eigvalsh(rest)[-1] - by_chance) / float(np.vdot(wave, wave).real)
    )
