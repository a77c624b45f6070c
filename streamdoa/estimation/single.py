"""The search of one snapshot."""

import math
import threading

import numpy as np

from streamdoa.estimation import crowds
from streamdoa.estimation.checks import AnyArray, Complexes, Floats
from streamdoa.estimation.kernels.ghosts import Leakage
from streamdoa.estimation.kernels.pinned import pin
from streamdoa.estimation.kernels.refined import Crowds, Work, estimate_refined
from streamdoa.estimation.kernels.search import Penalties
from streamdoa.estimation.kernels.tables import complex_table, table_of
from streamdoa.estimation.method import Options, Output
from streamdoa.estimation.search import Search
from streamdoa.estimation.wavefront import leakage_of

# Small arrays also raise false alarms of several sources at once. That excess barely depends on
# the chance, so it is measured at one that needs few trials.
EXCESS_MAX_SENSORS, EXCESS_MAX_ENTRIES = 24, 20_000
EXCESS_CHANCE, EXCESS_TRIALS = 0.04, 10_000
# A crowd hides only where sources can fill this much of the array.
CROWD_SENSORS, CROWD_SHARE, CROWD_TRIALS = 8, 0.25, 400
# A sign of a crowd lies this many deviations above noise's mean, for the predictor and the pursuit.
CROWD_DEVIATIONS = {True: 3.6, False: 2.2}


class SingleSearch:
    def __init__(self, search: Search, options: Options) -> None:
        self._search, self._per_thread = search, threading.local()
        self._most = options.most_sources(search.sensors, 1)
        n, domain = search.sensors, search.domain
        self._seeks_crowds = (
            domain.space.axes == 1 and n >= CROWD_SENSORS and self._most >= CROWD_SHARE * n
        )
        self._leakage = leakage_of(domain.positions, options.model_error)
        self._no_starts = np.empty((0, 1), domain.space.grid.dtype)
        excess, self._crowd_sign = self._calibrated()
        self._penalties = search.thresholds.penalties(options.false_alarm, 1, self._most, excess)

    def run(self, snapshots: Complexes, output: Output) -> None:
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = self._new_work(self._penalties, self._leakage)
        work = self._per_thread.work
        structure = self._estimate(snapshots, self._no_starts, work, output)
        if self._seeks_crowds and structure.max(initial=0) > self._crowd_sign:
            rows = np.flatnonzero(structure > self._crowd_sign)
            starts = crowds.starts(
                self._search.domain, snapshots[rows], len(self._penalties.weights) - 1
            )
            again = output.like(len(rows))
            self._estimate(snapshots[rows], starts, work, again)
            output.put(rows, again)

    def _estimate(
        self, snapshots: Complexes, starts: AnyArray, work: Work, output: Output
    ) -> Floats:
        structure = np.empty(len(snapshots))
        estimate_refined(snapshots, starts, work, structure, *output)
        return structure

    def _new_work(self, penalties: Penalties, leakage: Leakage) -> Work:
        search, most, n = self._search, len(penalties.weights) - 1, self._search.sensors
        noticing = Crowds(
            self._seeks_crowds,
            search.domain.spacing is not None,
            max(5, math.ceil(n / 6)),
            complex_table(2, n + 16, np.float64),
            table_of((np.arange(n + 16) < n)[None] * 1.0, np.float64),
        )
        scanner, fit = search.new_scanner(most), search.new_fit(1, most)
        return pin(Work(scanner, fit, penalties, leakage, noticing, search.all_sensors))

    def _calibrated(self) -> tuple[float, float]:
        """From seeded noise: how many times more false alarms the search raises than P(t) counts,
        and the sign of a crowd that noise seldom reaches.
        """
        search, n = self._search, self._search.sensors
        is_small = n <= EXCESS_MAX_SENSORS and search.domain.responses.size <= EXCESS_MAX_ENTRIES
        has_excess = is_small and self._most > 1
        if not has_excess and not self._seeks_crowds:
            return 1.0, math.inf
        trials = EXCESS_TRIALS if has_excess else CROWD_TRIALS
        penalties = search.thresholds.penalties(EXCESS_CHANCE, 1, self._most)
        work = self._new_work(penalties, leakage_of(search.domain.positions, 0))
        noise = np.random.default_rng(0).standard_normal((trials, 2 * n)).view(complex)
        found = Output.for_results(trials, len(search.domain.fields), self._most)
        structure = self._estimate(noise, self._no_starts, work, found)[found.counts == 0]
        sign = (
            structure.mean() + CROWD_DEVIATIONS[search.domain.spacing is not None] * structure.std()
        )
        if not has_excess:
            return 1.0, sign
        freedom = np.maximum(n - found.counts * (1 + search.domain.space.axes / 2), 0.5)
        rss = found.noise_power * freedom / np.sum(np.abs(noise) ** 2, axis=1)
        margin = min(1.0, float(np.quantile(rss * penalties.weights[found.counts], EXCESS_CHANCE)))
        return EXCESS_CHANCE / search.thresholds.chance_with_margin(EXCESS_CHANCE, 1, margin), sign
