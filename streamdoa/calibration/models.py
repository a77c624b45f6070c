"""Fit the terms of `correction.py` to the wavefronts of a sweep.

Each wavefront v has an unknown complex scale c. Once the gains are divided out, sensor m's
departure c·vₘ − aₘ from its own response is a ridge regression on the other sensors' responses and
on a Fourier series. With Wₘ = (Φₘ·Φₘᴴ + noise)⁻¹ for those features Φₘ, its cost is
(c·vₘ − aₘ)ᴴ·Wₘ·(c·vₘ − aₘ). The sum over the sensors is quadratic in c, so nothing is iterated.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.calibration.correction import Terms, harmonics
from streamdoa.calibration.sweep import Sightings
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.response import mean_square_one
from streamdoa.estimation.checks import AnyArray, Complexes

GAIN_ROUNDS = 10
# The series fades fast beyond its width, and ends at this many times that.
SERIES_REACH = 2


class Model(NamedTuple):
    """How freely coupling and the series may depart from zero, as multiples of the noise."""

    has_gains: bool = True
    coupling: float = 0
    series: float = 0
    width: float = 0

    @property
    def name(self) -> str:
        parts = ["gains"] * self.has_gains + ["coupling"] * bool(self.coupling)
        *others, last = parts + ["patterns"] * bool(self.series) or ["none"]
        return f"{', '.join(others)} and {last}" if others else last


NONE, GAINS = Model(False), Model()
# From the simplest to the most supple.
MODELS = (
    NONE,
    GAINS,
    *(Model(True, coupling) for coupling in (1, 10, 100, 1e3)),
    *(
        Model(True, coupling, series, width)
        for width in (2, 3.5, 6, 10, 15)
        for coupling, series in (
            (0, 1),
            (0, 10),
            (0, 100),
            (0, 1e3),
            (100, 10),
            (100, 100),
            (100, 1e3),
        )
    ),
)


class Regression:
    """Of one model, at one frequency. It can be fitted to any of the bearings."""

    def __init__(self, array: SensorArray, sightings: Sightings, model: Model) -> None:
        self._sightings, self._model, self._live = sightings, model, array.live_sensors
        # Coupling falls with the distance.
        distances = array.whole_response.distances()[self._live]
        order = math.ceil(SERIES_REACH * model.width)
        shares = 1 / (1 + (np.arange(-order, order + 1) / (model.width or 1)) ** 8)
        series = np.tile(model.series * shares / shares.sum(), (len(self._live), 1))
        self._spreads = np.sqrt(np.hstack([model.coupling / (1 + 4 * distances**2), series]))
        own = sightings.expected.T[self._live, :, None] * harmonics(sightings.directions, order)
        others = np.broadcast_to(sightings.expected, (len(own), *sightings.expected.shape))
        self._features = np.dstack([others, own]) * self._spreads[:, None]
        self._kernels = self._features @ self._features.conj().swapaxes(1, 2)

    def fitted(self, rows: AnyArray, gains: Complexes) -> Terms:
        """To these bearings, whose `gains` come from `gains_of`."""
        n, model = self._sightings.expected.shape[1], self._model
        weights, all_gains = np.zeros((n, self._spreads.shape[1]), complex), np.ones(n, complex)
        all_gains[self._live] = gains if model.has_gains else 1
        if model.coupling or model.series:
            weights[self._live] = self._weights(rows, gains) * self._spreads
        return Terms(all_gains, weights[:, :n], weights[:, n:])

    def _weights(self, rows: AnyArray, gains: Complexes) -> Complexes:
        seen = self._sightings.only(rows)
        waves, expected = mean_square_one(seen.waves / gains).T, seen.expected.T[self._live]
        # A weak bearing counts for less, but a strong one no more: its label is no better.
        noise = np.diag(np.maximum(seen.variances / np.median(seen.variances) / 2, 1))
        W = np.linalg.inv(self._kernels[:, rows][:, :, rows] + noise)
        normal = np.sum(waves.conj()[..., None] * W * waves[:, None], axis=0)
        scales = np.linalg.solve(
            normal, np.sum(waves.conj() * (W @ expected[..., None])[..., 0], 0)
        )
        departures = np.exp(1j * np.angle(scales)) * waves - expected
        return np.asarray(
            self._features[:, rows].conj().swapaxes(1, 2) @ W @ departures[..., None]
        )[..., 0]


def gains_of(waves: Complexes, expected: Complexes) -> Complexes:
    """The gains g, of mean square 1, for which each wave is nearest to a multiple of g·expected."""
    ratios = waves * expected.conj()
    gains = np.exp(1j * np.angle(np.linalg.eigh(ratios.T @ ratios.conj())[1][:, -1]))
    for _ in range(GAIN_ROUNDS):
        modelled = gains * expected
        scales = np.sum(modelled.conj() * waves, axis=1) / np.sum(np.abs(modelled) ** 2, axis=1)
        scaled = scales[:, None] * expected
        gains = np.sum(scaled.conj() * waves, axis=0) / (
            np.sum(np.abs(scaled) ** 2, axis=0) + 1e-12
        )
        gains = np.where(np.abs(gains) > 1e-3, gains, 1e-3)
    return np.asarray(mean_square_one(gains))
