"""Signals at one frequency: for each track a beam, with a null on every other track.

That gives the amplitudes of the least-squares fit. Three corrections follow, from the snapshots
around the piece: for strong signals that have no track, for what leaks through the nulls of a real
array, and for the first sensor's own gain.
"""

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.checks import AnyArray, Complexes
from streamdoa.separation.histories import Histories
from streamdoa.separation.leakage import leaks_between
from streamdoa.separation.reference import reference_sensor
from streamdoa.separation.size_limit import require_room

if TYPE_CHECKING:
    from streamdoa.estimation.estimator import Estimator

STEP_S, LEAST_STEP, LOOK_AHEAD_S = 0.05, 16, 0.2
# Corrections are learnt from this time to either side, within these numbers of snapshots.
LEARNING_S, FEWEST_LEARNT, MOST_LEARNT = 0.25, 256, 4096
# The variance of a real sensor's complex gain: 0.1 in nepers, and as much in radians.
MISMATCH = 0.02
# It bounds the noise that a null right beside a beam brings.
LOADING = 0.003
# What is cancelled beside the tracks must be this many times as strong as their mismatch.
CAUTION = 20.0
# A measured gain counts half at this variance. Its jitter is then at its worst: 0.01 radians.
GAIN_VARIANCE = 4e-4


class Nulling:
    """A `Demixer`."""

    linger = 0

    def __init__(self, estimator: "Estimator", rate: float, look_ahead_s: float | None) -> None:
        self._response, window = estimator.array.response, estimator.integrate
        self.step = window * math.ceil(max(STEP_S * rate, LEAST_STEP) / window)
        self.overlap = self.step // 8
        self.look_ahead = max(round((look_ahead_s or LOOK_AHEAD_S) * rate), self.overlap)
        require_room(8 * len(estimator.array.live_channels) * (self.look_ahead + 3 * self.step))
        reach = min(max(round(LEARNING_S * rate), FEWEST_LEARNT // 2), MOST_LEARNT // 2)
        self._margin = max(reach - self.step // 2, 0)
        self._steps: deque[AnyArray] = deque(maxlen=(self.look_ahead + reach) // self.step + 3)
        self.restart()

    def restart(self) -> None:
        self._steps.clear()
        self._heard = 0

    def hear(self, samples: AnyArray) -> None:
        self._steps.append(samples)
        self._heard += len(samples)

    def signals(self, tracks: Histories, start: int, stop: int) -> AnyArray:
        then = [history.at(stop) for history in tracks.values()]
        angles = np.array([(track.doa_deg, track.elevation_deg or 0.0) for track in then])
        around = self._between(start - self._margin, stop + self._margin)
        learnt = around[:: max(len(around) // MOST_LEARNT, 1)].astype(np.complex128)
        weights = beams_for(self._response.steering(unit_vectors(*angles.T)).T, learnt)
        return np.asarray(weights.astype(np.complex64) @ self._between(start, stop).T)

    def _between(self, start: int, stop: int) -> AnyArray:
        """As much of that as is kept."""
        starts = range(self._heard - self.step * len(self._steps), self._heard, self.step)
        parts = zip(starts, self._steps, strict=True)
        return np.concatenate([rows[max(start - at, 0) : max(stop - at, 0)] for at, rows in parts])


def beams_for(steering: Complexes, snapshots: Complexes) -> Complexes:
    """A row of weights for each column of `steering`. Snapshots are rows."""
    sensors, sources = steering.shape
    gram = steering.conj().T @ steering + LOADING * sensors * np.eye(sources)
    weights: AnyArray = np.linalg.solve(gram, steering.conj().T)
    weights /= np.diag(weights @ steering)[:, None]
    if not (size := np.abs(snapshots).max()):
        return np.asarray(steering[0, :, None] * weights)
    snapshots = snapshots / size
    weights = _without_strays(weights, steering, snapshots)
    variances = MISMATCH * np.sum(np.abs(weights) ** 2, axis=1)
    weights = weights - leaks_between(weights @ snapshots.T, variances) @ weights
    first = reference_sensor(np.mean(np.abs(snapshots) ** 2, axis=0))
    gains = _first_gains(weights @ snapshots.T, steering[first], snapshots[:, first])
    return np.asarray(gains[:, None] * weights)


def _without_strays(weights: Complexes, steering: Complexes, snapshots: Complexes) -> Complexes:
    """A generalised sidelobe canceller: it takes what no track explains out of the beams."""
    sensors, sources = steering.shape
    if sources >= sensors:
        return weights
    blocking = np.linalg.svd(steering)[0][:, sources:].conj().T
    covariance = snapshots.T @ snapshots.conj() / len(snapshots)
    strays = blocking @ covariance @ blocking.conj().T
    wanted = np.trace(weights @ covariance @ weights.conj().T).real
    strays += (CAUTION * MISMATCH * len(strays) * wanted + 1e-12) * np.eye(len(strays))
    common = weights @ covariance @ blocking.conj().T
    return np.asarray(weights - common @ np.linalg.solve(strays, blocking))


def _first_gains(signals: Complexes, expected: Complexes, first: Complexes) -> Complexes:
    """How the first sensor hears each signal: as measured where that is sure, else as expected."""
    gram = signals.conj() @ signals.T
    inverse = np.linalg.inv(gram + (1e-9 * np.trace(gram).real + 1e-30) * np.eye(len(gram)))
    measured = inverse @ (signals.conj() @ first)
    variances = np.mean(np.abs(first - measured @ signals) ** 2) * np.diag(inverse).real
    allowed = GAIN_VARIANCE * np.abs(expected) ** 2 + 1e-30
    return np.asarray(expected + (measured - expected) * allowed / (allowed + variances))
