"""Gains from one source at a known angle, or from a splitter that feeds every channel alike."""

import math
from dataclasses import dataclass

import numpy as np

from streamdoa.calibration.summing import CovarianceSum
from streamdoa.calibration.wavefront import (
    MANY,
    MAX_INTERFERENCE,
    MIN_SNAPSHOTS,
    WEAK,
    misfits,
    refuse_dead,
    wavefront_of,
)
from streamdoa.errors import InputError
from streamdoa.estimation import checks
from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import Complexes
from streamdoa.estimation.phrases import counted
from streamdoa.logs import log

# RMS relative error of the gains: 0.05 is about 2° and 0.3 dB.
MAX_UNCERTAINTY = 0.05
# Channels are taken to be fed alike if random cables would mimic that less often than this, and the
# bearing leaves more than this share of the wavefront.
SPLITTER_CHANCE, UNLIKE_THE_BEARING = 0.01, 0.3


@dataclass(frozen=True)
class Calibration:
    """The result of `Calibrator.fit`: the channels' gains, and how good they are.

    Attributes:
        gains: The complex gain of each input channel, for `SensorArray.calibrated`. The geometric
            mean of their moduli is 1.
        snapshots: The number of snapshots that were used.
        snr_db: The source's signal-to-noise ratio in one channel and one snapshot.
        uncertainty: The expected RMS relative error of the gains.
        interference: The power of a second source or of movement, as a share of the source's.
    """

    gains: Complexes
    snapshots: int
    snr_db: float
    uncertainty: float
    interference: float

    def quality(self) -> str:
        """Return those figures as a line of text."""
        return (
            f"{self.snapshots} snapshots, SNR {self.snr_db:.1f} dB a sensor, gains good to "
            f"{100 * self.uncertainty:.2g} % (phase "
            f"{math.degrees(self.uncertainty) / math.sqrt(2):.2g}°) for this wavefront, "
            f"other signals {100 * self.interference:.2g} % of the source"
        )

    def __repr__(self) -> str:
        return (
            f"<Calibration: gains of {len(self.gains)} channels, good to "
            f"{100 * self.uncertainty:.2g} %, from {counted(self.snapshots, 'snapshot')}>"
        )


class Calibrator(CovarianceSum):
    """Measures each channel's gain and phase from one source in a known direction.

    Call `add` with snapshots of that source, and then `fit`.

    Args:
        array: The `SensorArray` to calibrate.
        doa_deg, elevation_deg: The direction of the source. A `doa_deg` of None means that a
            splitter feeds the same signal to every channel.
    """

    def __init__(
        self, array: SensorArray, doa_deg: float | None, elevation_deg: float = 0.0
    ) -> None:
        super().__init__(array)
        if not -90 <= checks.finite_number("elevation_deg", elevation_deg) <= 90:
            raise ValueError(f"elevation_deg must be from -90 to 90, not {elevation_deg!r}")
        self._expected = np.ones(len(self._channels), np.complex128)
        if doa_deg is not None:
            direction = unit_vectors(checks.finite_number("doa_deg", doa_deg), elevation_deg)
            self._expected = array.response.steering(direction)
        self._doa_deg = doa_deg

    def __repr__(self) -> str:
        source = "a splitter" if self._doa_deg is None else f"{float(self._doa_deg):g}°"
        heard = f"{counted(self.snapshots, 'snapshot')} from {source}"
        return f"<Calibrator: {self._array.sensors} sensors, {heard}>"

    def fit(self) -> Calibration:
        """Return the `Calibration`. If it is too poor to use, raise a ValueError that says why."""
        if (count := self.snapshots) < MIN_SNAPSHOTS:
            raise InputError(
                f"calibration needs at least {MIN_SNAPSHOTS} snapshots, and got {count}"
            )
        refuse_dead(self._channels, np.sqrt(self._sum.diagonal().real))
        wave, snr, variance, interference = wavefront_of(self._sum, count)
        wave = np.where(np.isin(self._channels, self._array.inverted_channels), -wave, wave)
        wave = wave.conj() if self._array.conjugate else wave
        gains = channel_gains(self._array, wave / self._expected)
        snr_db = 10 * math.log10(float(np.median(snr)))
        found = Calibration(gains, count, snr_db, math.sqrt(variance.mean()), interference)
        if interference > MAX_INTERFERENCE and found.uncertainty < 0.5:
            cause = MANY
        elif found.uncertainty > MAX_UNCERTAINTY:
            if np.median(variance) < MAX_UNCERTAINTY**2:
                refuse_dead(self._channels, np.sqrt(snr))
            cause = WEAK
        else:
            refuse_a_splitter(wave, self._expected)
            return found
        raise InputError(f"calibration refused: {cause} ({found.quality()})")


def refuse_a_splitter(waves: Complexes, expected: Complexes) -> None:
    """Given as a bearing. With less certainty it warns. There may be a row for each frequency."""
    phases = np.exp(1j * np.angle([waves, expected]))
    apart = misfits(phases[0], np.ones(waves.shape, complex)).mean()
    unlike = misfits(phases[0], phases[1]).mean()
    # Random phases leave a share s about once in 1 / s^((sensors − 1)/2).
    is_rare = apart ** ((waves.shape[-1] - 1) / 2) < SPLITTER_CHANCE
    cause = (
        "in phase, as no wave from that bearing would leave them. If a splitter feeds them, give "
        "--splitter in place of --doa-deg"
    )
    if is_rare and unlike > max(UNLIKE_THE_BEARING, 4 * apart):
        raise InputError(f"calibration refused: all channels are {cause}")
    if unlike > max(UNLIKE_THE_BEARING, 2 * apart):
        log.warning("the channels are roughly %s", cause)


def channel_gains(array: SensorArray, gains: Complexes) -> Complexes:
    """The working sensors' gains, as `SensorArray.calibrated` takes them."""
    live = gains.conj() if array.conjugate else gains
    sizes = np.maximum(np.abs(live), 1e-300)
    by_channel = np.ones(array.sensors, np.complex128)
    by_channel[array.live_channels] = live / np.exp(np.log(sizes).mean() + 1j * np.angle(live[0]))
    return by_channel
