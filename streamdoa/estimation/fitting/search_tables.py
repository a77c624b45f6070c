"""What the searches of one snapshot and of a covariance both precompute."""

from dataclasses import replace

import numpy as np

from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.noise import whitening_matrix
from streamdoa.estimation.checks import Complexes
from streamdoa.estimation.clars_gic.gic import gic_weights
from streamdoa.estimation.fitting.candidates import Scanner, new_scanner
from streamdoa.estimation.fitting.domain import domain_of
from streamdoa.estimation.fitting.gauss_newton import Fit, new_fit
from streamdoa.estimation.fitting.overhead import OverheadCheck
from streamdoa.estimation.fitting.steering import compiled
from streamdoa.estimation.fitting.thresholds import Thresholds
from streamdoa.estimation.method import Options


class SearchTables:
    """The precomputed tables. Threads share them, and each makes its own scratch space."""

    def __init__(self, array: SensorArray, options: Options) -> None:
        self._array, self._options = array, options
        self.whitener = None if options.noise is None else whitening_matrix(array, options.noise)
        self.domain = domain_of(array, options).whitened(self.whitener)
        self.sensors, self.all_sensors = len(array.live_channels), array.sensors
        self.thresholds = Thresholds(self.domain, options.false_alarm)
        self._dictionary, self.pair_starts = self.domain.dictionary(), self.domain.pair_starts()
        space = self.domain.space
        self.response = compiled(array.response, space.frame, self.domain.box, self.whitener)
        self.suits_screen = space.axes == 1 and self.whitener is None
        # A pattern that was measured around the horizon says nothing of what lies above it.
        is_level = space.axes == 1 and array.facing_deg is None and array.pattern is None
        self.overhead = OverheadCheck(array.response) if is_level else None

    def unwhitened(self) -> "SearchTables":
        return SearchTables(self._array, replace(self._options, noise=None))

    def whitened(self, snapshots: Complexes) -> Complexes:
        if self.whitener is None:
            return snapshots
        # One small product for each row, so that its rounding cannot depend on the batch.
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray((snapshots[:, None] @ self.whitener.T)[:, 0])

    def new_scanner(self, most: int) -> Scanner:
        n, p = self.sensors, self._dictionary.columns
        weights = gic_weights(2, n, p, min(2 * most, n - 1, p))  # A source may take two columns.
        pair_starts = self.pair_starts if most > 1 else 0
        return new_scanner(self._dictionary, self.domain.space, weights, most, pair_starts)

    def new_fit(self, rows: int, most: int) -> Fit:
        return new_fit(self.domain.space, self.response, self.sensors, rows, most)
