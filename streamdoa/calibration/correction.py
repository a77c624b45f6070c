"""A calibration, as it changes an array's response a into

    gainₘ · [aₘ + Σₖ couplingₘₖ · aₖ + aₘ · Σₗ seriesₘₗ · (cos e)^|l| · exp(j·l·θ)]

at the azimuth θ and the elevation e. The order l runs from −L to L.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.response import phasors, scales_of
from streamdoa.estimation.checks import AnyArray, Complexes, Floats
from streamdoa.estimation.phrases import counted
from streamdoa.responses.frequencies import brackets

WIDEST_STEP = np.pi / 2


class Terms(NamedTuple):
    """In sensor order. Each may have a first axis of frequencies."""

    gains: Complexes
    coupling: Complexes
    series: Complexes

    def applied(self, waves: AnyArray, directions: Floats) -> AnyArray:
        """To the array's own steering vectors, of the shape (…, directions, sensors)."""
        own = 1 + harmonics(directions, self.series.shape[-1] // 2) @ self.series.swapaxes(-1, -2)
        coupled = waves @ self.coupling.swapaxes(-1, -2)
        return np.asarray((waves * own + coupled) * self.gains[..., None, :])


def harmonics(directions: Floats, order: int) -> Complexes:
    """Shape (directions, 2·order + 1). Above the plane, the higher ones fade first."""
    rising = np.vander(directions[:, 0] + 1j * directions[:, 1], order + 1, increasing=True)
    return np.hstack([rising[:, :0:-1].conj(), rising])


@dataclass(frozen=True, eq=False)
class Correction:
    """Attributes:
    frequencies: in Hz, ascending; or one NaN, if it is not known.
    gains: shape (frequencies, channels), for `SensorArray.calibrated`.
    coupling, series: shapes (frequencies, sensors, sensors or orders), or both None.
    bearing_errors_deg: as `SensorArray` has them.
    is_all_round: whether it was measured at every azimuth.
    """

    frequencies: Floats
    gains: Complexes
    coupling: Complexes | None = None
    series: Complexes | None = None
    bearing_errors_deg: Floats | None = None
    is_all_round: bool = False

    def __repr__(self) -> str:
        terms = "gains" if self.coupling is None else "gains and patterns"
        several = f" at {len(self.frequencies)} frequencies" * (len(self.frequencies) > 1)
        return f"<Correction: {terms} of {counted(self.gains.shape[1], 'channel')}{several}>"

    def applied_to(self, array: SensorArray, wideband: bool = False) -> SensorArray:
        """At the array's own frequency, or with `wideband` at every one."""
        has_all_gains = wideband and len(self.frequencies) > 1
        if not has_all_gains:
            array = array.calibrated(self.gains_at(np.array([array.frequency or np.nan]))[0])
        if has_all_gains or self.coupling is not None:
            array = replace(array, pattern=LearntPattern(self, array, has_all_gains))
        if self.is_all_round and array.known_sector_deg is None:
            array = replace(array, known_sector_deg=(-180, 180))
        return replace(array, bearing_errors_deg=self.bearing_errors_deg)

    def gains_at(self, frequencies: Floats) -> Complexes:
        phases = np.cumsum(np.vstack([np.angle(self.gains[:1]), self._phase_steps()]), axis=0)
        return np.exp(self.between(np.log(np.abs(self.gains)) + 1j * phases, frequencies))

    def wide_gaps(self) -> list[tuple[float, float]]:
        """Neighbouring frequencies between which a phase may hide a further turn."""
        gaps = np.flatnonzero((np.abs(self._phase_steps()) > WIDEST_STEP).any(axis=1))
        return [(self.frequencies[at], self.frequencies[at + 1]) for at in gaps]

    def _phase_steps(self) -> Floats:
        """A cable turns the phase in step with the frequency, so each step follows the last."""
        steps = np.angle(self.gains[1:] / self.gains[:-1])
        gaps = np.diff(self.frequencies)
        for at in range(1, len(steps)):
            expected = steps[at - 1] * gaps[at] / gaps[at - 1]
            steps[at] += 2 * np.pi * np.round((expected - steps[at]) / (2 * np.pi))
        return np.asarray(steps)

    def between(self, values: Complexes, frequencies: Floats) -> Complexes:
        """Along a straight line from one known frequency to the next."""
        before, after, shares = brackets(self.frequencies, frequencies)
        shares = shares.reshape(-1, *[1] * (values.ndim - 1))
        return np.asarray(values[before] + shares * (values[after] - values[before]))


class LearntPattern:
    """A `Pattern`, on top of any that the array has."""

    def __init__(self, correction: Correction, array: SensorArray, has_gains: bool) -> None:
        self._correction, self._array, self._has_gains = correction, array, has_gains
        self._positions = array.own_xyz

    def __call__(self, directions: Floats, frequencies: Floats) -> AnyArray:
        array, terms = self._array, _terms_at(self, frequencies.tobytes())
        scales = scales_of(frequencies, array.frequency)
        plane_waves = phasors(np.multiply.outer(scales, directions @ self._positions.T))
        waves = (
            plane_waves * array.pattern(directions, frequencies) if array.pattern else plane_waves
        )
        return np.asarray(terms.applied(waves, directions) * plane_waves.conj())

    def terms_at(self, frequencies: Floats) -> Terms:
        correction, array, n = self._correction, self._array, self._array.sensors
        gains = np.ones((len(frequencies), n), complex)
        if self._has_gains:
            gains = correction.gains_at(frequencies)[:, array.channel_order]
        coupling, series = (
            np.zeros((1, n, size), complex)
            if each is None
            else correction.between(each, frequencies)
            for each, size in ((correction.coupling, n), (correction.series, 1))
        )
        return Terms(gains.conj() if array.conjugate else gains, coupling, series)


@lru_cache(4)
def _terms_at(pattern: LearntPattern, frequencies: bytes) -> Terms:
    """Wideband asks for the same few sets of frequencies, many times in a block."""
    return pattern.terms_at(np.frombuffer(frequencies))
