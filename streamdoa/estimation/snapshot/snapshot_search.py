"""The search of one snapshot."""

import math
import threading
from typing import NamedTuple

import numpy as np

from streamdoa.compiler.pinned import pin
from streamdoa.compiler.tables import complex_table, table_of
from streamdoa.estimation.checks import AnyArray, Complexes, Floats
from streamdoa.estimation.fitting.count import Penalties
from streamdoa.estimation.fitting.ghosts import Leakage, leakage_of
from streamdoa.estimation.fitting.search import Search
from streamdoa.estimation.method import Options, Output
from streamdoa.estimation.snapshot import restarts as crowds
from streamdoa.estimation.snapshot.screen import UNSETTLED, Screen, new_screen, screen_snapshots
from streamdoa.estimation.snapshot.snapshot_kernel import Crowds, Work, estimate_refined

# Small arrays also raise false alarms of several sources at once. That excess barely depends on
# the chance, so it is measured at one that needs few trials.
EXCESS_MAX_SENSORS, EXCESS_MAX_ENTRIES = 24, 20_000
EXCESS_CHANCE, EXCESS_TRIALS = 0.04, 10_000
# A crowd hides only where sources can fill this much of the array.
CROWD_SENSORS, CROWD_SHARE, CROWD_TRIALS = 8, 0.25, 400
# A sign of a crowd lies this many deviations above noise's mean, for the predictor and the pursuit.
CROWD_DEVIATIONS = {True: 3.6, False: 2.2}
# A hint of one, which noise gives this often, is enough to overrule the screen.
HINT_CHANCE = {True: 0.05, False: 0.02}
# Up to these sizes, the screen costs less than it saves.
SCREEN_SENSORS, SCREEN_SOURCES, SCREEN_COLUMNS = 24, 12, 256
# A larger model that would win at this multiple of the false-alarm chance gets the whole search.
SUSPICION = 1.3
# The screen's fits of three or more sources are rough, and most so where sidelobes are high. Such a
# model needs only to win at these chances: against none, and against one that leaves much.
PLAIN_ARRAY, SPARSE_LINE, OTHER_SIDELOBES = (0, 0.1), (0.35, 0.3), (0.03, 0.3)
# On more sensors than this, the screen needs only the best pair.
FEW_SENSORS = 10
_NO_COUNTS, _NO_RSS = np.empty(0, np.int64), np.empty((0, 2))


class Signs(NamedTuple):
    """Levels of a residual's structure."""

    hint: float
    crowd: float


class SingleSearch:
    def __init__(self, search: Search, options: Options) -> None:
        self._search, self._per_thread = search, threading.local()
        self._most = options.most_sources(search.sensors, 1)
        n, domain, self._false_alarm = search.sensors, search.domain, options.false_alarm
        self._seeks_crowds = (
            domain.space.axes == 1 and n >= CROWD_SENSORS and self._most >= CROWD_SHARE * n
        )
        self._leakage = leakage_of(domain.response, options.model_error)
        self._no_starts = np.empty((0, 1), domain.space.grid.dtype)
        excess, self._signs = self._calibrated()
        self._penalties = search.thresholds.penalties(options.false_alarm, 1, self._most, excess)

    def run(self, snapshots: Complexes, output: Output) -> None:
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = self._new_work(self._penalties, self._leakage)
            self._per_thread.screen = self._new_screen()
        work, screen = self._per_thread.work, self._per_thread.screen
        if screen is None:
            structure = self._estimate(snapshots, self._no_starts, work, output)
        else:
            structure = self._estimate_screened(snapshots, screen, work, output)
        if self._seeks_crowds and len(rows := np.flatnonzero(structure > self._signs.crowd)):
            starts = crowds.starts(
                self._search.domain, snapshots[rows], len(self._penalties.weights) - 1
            )
            again = output.like(len(rows))
            self._estimate(snapshots[rows], starts, work, again)
            output.put(rows, again)

    def _estimate_screened(
        self, snapshots: Complexes, screen: Screen, work: Work, output: Output
    ) -> Floats:
        """Where the screen's model leaves a hint of a crowd, the whole search runs after all."""
        size = len(snapshots)
        counts, places = np.empty(size, np.int64), np.empty((size, self._most))
        rss, structure = np.empty((size, 2)), np.empty(size)
        screen_snapshots(snapshots, screen, counts, places, rss)
        estimate_refined(snapshots, places, counts, rss, work, structure, *output)
        if self._seeks_crowds:
            structure[(counts != UNSETTLED) & (structure <= self._signs.hint)] = 0.0
            # The search for a crowd includes the whole search.
            is_hinted = (counts != UNSETTLED) & (structure > 0) & (structure <= self._signs.crowd)
            if len(rows := np.flatnonzero(is_hinted)):
                again = output.like(len(rows))
                structure[rows] = self._estimate(snapshots[rows], self._no_starts, work, again)
                output.put(rows, again)
        return structure

    def _estimate(
        self, snapshots: Complexes, starts: AnyArray, work: Work, output: Output
    ) -> Floats:
        structure = np.empty(len(snapshots))
        estimate_refined(snapshots, starts, _NO_COUNTS, _NO_RSS, work, structure, *output)
        return structure

    def _new_screen(self) -> Screen | None:
        search, domain = self._search, self._search.domain
        most = len(self._penalties.weights) - 1
        if (
            domain.space.axes > 1
            or search.whitener is not None
            or domain.response.pattern is not None
            or search.sensors > SCREEN_SENSORS
        ):
            return None
        if most > SCREEN_SOURCES or domain.columns.shape[1] > SCREEN_COLUMNS:
            return None
        suspicions = self._suspicions(most)
        restarts = search.restarts if search.sensors <= FEW_SENSORS else min(search.restarts, 1)
        return pin(
            new_screen(
                domain.space, search.steering, domain.columns, self._penalties, suspicions, restarts
            )
        )

    def _suspicions(self, most: int) -> Penalties:
        """Rows as `screen.py` names them."""
        search, usual = self._search, min(SUSPICION * self._false_alarm, 1)
        with_sidelobes = SPARSE_LINE if search.domain.space.is_line else OTHER_SIDELOBES
        chances = (0, 0) if most < 3 else with_sidelobes if search.restarts else PLAIN_ARRAY
        rows = [search.thresholds.penalties(max(each, usual), 1, most) for each in (*chances, 0)]
        return Penalties(*map(np.array, zip(*rows, strict=True)))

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

    def _calibrated(self) -> tuple[float, Signs]:
        """From seeded noise: how many times more false alarms the search raises than P(t) counts,
        and the signs of a crowd that noise seldom reaches.
        """
        search, n = self._search, self._search.sensors
        is_small = n <= EXCESS_MAX_SENSORS and search.domain.columns.size <= EXCESS_MAX_ENTRIES
        has_excess = is_small and self._most > 1
        if not has_excess and not self._seeks_crowds:
            return 1.0, Signs(math.inf, math.inf)
        trials = EXCESS_TRIALS if has_excess else CROWD_TRIALS
        penalties = search.thresholds.penalties(EXCESS_CHANCE, 1, self._most)
        work = self._new_work(penalties, leakage_of(search.domain.response, 0))
        noise = np.random.default_rng(0).standard_normal((trials, 2 * n)).view(complex)
        found = Output.for_results(trials, len(search.domain.fields), self._most)
        structure = self._estimate(noise, self._no_starts, work, found)[found.counts == 0]
        is_uniform = search.domain.spacing is not None
        sign = Signs(
            float(np.quantile(structure, 1 - HINT_CHANCE[is_uniform])),
            float(structure.mean() + CROWD_DEVIATIONS[is_uniform] * structure.std()),
        )
        if not has_excess:
            return 1.0, sign
        freedom = np.maximum(n - found.counts * (1 + search.domain.space.axes / 2), 0.5)
        rss = found.noise_power * freedom / np.sum(np.abs(noise) ** 2, axis=1)
        margin = min(1.0, float(np.quantile(rss * penalties.weights[found.counts], EXCESS_CHANCE)))
        return EXCESS_CHANCE / search.thresholds.chance_with_margin(EXCESS_CHANCE, 1, margin), sign
