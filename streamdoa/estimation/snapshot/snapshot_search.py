"""The "refined" method for one snapshot y, of shape (sensors,). Start here.

It fits y = A(θ)·s + noise by maximum likelihood, with the directions θ off the grid. The steps:

1. On a small array, the screen roughly fits many snapshots at once, with each count (`screen.py`).
2. `decision.py` decides the count. Unless the screen's best model is plainly right, c-LARS-GIC
   proposes sources (`fitting/candidates.py`), Gauss–Newton moves them (`fitting/gauss_newton.py`),
   and sources are added and removed until each is significant (`fitting/stepwise.py`). Then those
   that an imperfect array would make of the others are dropped (`fitting/ghosts.py`).
3. `_report`, below, gives each source's power, deviation and `fit`.
4. If the residual is not white (`whiteness.py`), or the model has many sources, steps 2 and 3 run
   again, with the directions that ESPRIT or IAA proposes (`restarts.py`). That result stands.
5. On a flat array, `fitting/overhead.py` lowers the `fit` of a source that may lie above it.

A place is a direction in the search's own coordinate: sin θ on a line, θ in radians on other
arrays, and a complex number with elevation. Kernels scale each snapshot to unit energy, so a
residual sum of squares (RSS) is a share of it.
"""

import numpy as np

from streamdoa.compiler.jit import inlined, kernel
from streamdoa.compiler.pinned import pin
from streamdoa.estimation import batches
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.fitting.gauss_newton import covariance_of
from streamdoa.estimation.fitting.ghosts import Leakage, leakage_of
from streamdoa.estimation.fitting.overhead import may_be_overhead
from streamdoa.estimation.fitting.search_tables import SearchTables
from streamdoa.estimation.fitting.stepwise import Model, Penalties
from streamdoa.estimation.fitting.thresholds import EXCESS_MAX_SENSORS
from streamdoa.estimation.method import Options, Output, PerThread
from streamdoa.estimation.snapshot.certainty import certainty_of
from streamdoa.estimation.snapshot.decision import SnapshotWork, decide, rival_penalties
from streamdoa.estimation.snapshot.restarts import restart_places
from streamdoa.estimation.snapshot.screen import Screen, new_screen, screened
from streamdoa.estimation.snapshot.whiteness import NO_LEVELS, levels_for, new_whiteness_test

# Small arrays also raise false alarms of several sources at once. That excess barely depends on
# the chance, so it is measured at one that needs few trials.
EXCESS_MAX_ENTRIES, EXCESS_CHANCE, EXCESS_TRIALS = 20_000, 0.04, 10_000
# Many sources can hide only where they may fill this much of the array.
RESTART_SENSORS, RESTART_SHARE, RESTART_TRIALS = 8, 0.25, 400
# Up to these sizes, the screen costs less than it saves.
SCREEN_SENSORS, SCREEN_SOURCES, SCREEN_COLUMNS = 24, 12, 256
# One snapshot cannot tell noise from wavefront error, so `fit` counts this many sensors' worth of
# the noise as error, shared among all the sensors.
DOUBTED_SENSORS = 20.0
# Rows of `search_snapshots`'s clues, which call for steps 4 and 5.
STRUCTURE, MAY_BE_OVERHEAD = range(2)
_NO_ROWS = np.empty(0, np.int64)
_NO_RSS, _NO_RIVALS = np.empty((0, 1)), Penalties(np.empty((0, 1)), np.empty((0, 1)))


class SnapshotSearch:
    def __init__(self, tables: SearchTables, options: Options) -> None:
        self._tables, self._options, self._scratch = tables, options, PerThread()
        n, domain, most = tables.sensors, tables.domain, options.most_sources(tables.sensors, 1)
        may_hide_many = n >= RESTART_SENSORS and most >= RESTART_SHARE * n
        self._restarts = may_hide_many and domain.space.axes == 1
        self._no_places = np.empty((0, 1), domain.space.grid.dtype)
        self._leakage = leakage_of(domain.response, options.model_error)
        excess, self._levels = self._learnt_from_noise(most)
        self._penalties = tables.thresholds.penalties(options.false_alarm, 1, most, excess)
        self._most = len(self._penalties.weights) - 1
        is_small = n <= SCREEN_SENSORS and self._most <= SCREEN_SOURCES
        self._screens = is_small and tables.suits_screen and len(domain.grid_deg) <= SCREEN_COLUMNS

    def run(self, snapshots: Complexes, output: Output) -> None:
        """`snapshots` has the shape (results, sensors)."""
        tables, (work, screen) = self._tables, self._scratch.get(self._new_scratch)
        white, places, rough_rss = tables.whitened(snapshots), self._no_places, _NO_RSS
        if screen is not None:
            places, rough_rss = screened(white, screen, self._most)
        clues, suspects = np.empty((2, len(white))), _NO_ROWS
        if search_snapshots(white, places, rough_rss, work, clues, *output):
            self._restart(white, work, clues, output)
            suspects = clues[MAY_BE_OVERHEAD].nonzero()[0]
        if tables.overhead is not None:
            # Whitened snapshots give no clue to that.
            tables.overhead.lower_fits(
                snapshots, None, output, suspects if tables.whitener is None else None
            )

    def _restart(
        self, snapshots: Complexes, work: SnapshotWork, clues: Floats, output: Output
    ) -> None:
        if self._restarts and len(rows := (clues[STRUCTURE] > self._levels[1]).nonzero()[0]):
            places = restart_places(self._tables.domain, snapshots[rows], self._most)
            again, new_clues = output.like(len(rows)), np.empty((2, len(rows)))
            search_snapshots(snapshots[rows], places, _NO_RSS, work, new_clues, *again)
            output.put(rows, again)
            clues[:, rows] = new_clues

    def _new_scratch(self) -> tuple[SnapshotWork, Screen | None]:
        tables, options, most = self._tables, self._options, self._most
        work = self._work_for(self._penalties, self._leakage, self._levels)
        if not self._screens:
            return pin(work), None
        certainty = certainty_of(tables, options.model_error, most)
        rivals = rival_penalties(tables, options.false_alarm, most)
        work = work._replace(rivals=rivals, sure_rss=certainty.sure_rss)
        return pin(work), pin(new_screen(tables, self._penalties, certainty))

    def _work_for(
        self, penalties: Penalties, leakage: Leakage, levels: tuple[float, float]
    ) -> SnapshotWork:
        """Without a screen."""
        tables, most = self._tables, len(penalties.weights) - 1
        return SnapshotWork(
            scanner=tables.new_scanner(most),
            fit=tables.new_fit(1, most),
            penalties=penalties,
            rivals=_NO_RIVALS,
            sure_rss=np.zeros(most + 1),
            leakage=leakage,
            whiteness=new_whiteness_test(tables.domain, self._restarts, levels),
            checks_overhead=tables.overhead is not None,
            sensors=tables.all_sensors,
        )

    def _learnt_from_noise(self, most: int) -> tuple[float, tuple[float, float]]:
        """Search seeded noise, to find what no formula gives.

        Returns how many times more false alarms there are than `thresholds.py` counts, and the
        levels for the `WhitenessTest`.
        """
        n, domain, thresholds = self._tables.sensors, self._tables.domain, self._tables.thresholds
        is_small = n <= EXCESS_MAX_SENSORS and domain.columns.size <= EXCESS_MAX_ENTRIES
        has_excess = is_small and most > 1
        if not has_excess and not self._restarts:
            return 1.0, NO_LEVELS
        trials = EXCESS_TRIALS if has_excess else RESTART_TRIALS
        penalties = thresholds.penalties(EXCESS_CHANCE, 1, most)
        work = pin(self._work_for(penalties, leakage_of(domain.response, 0), NO_LEVELS))
        noise = np.random.default_rng(0).standard_normal((trials, 2 * n)).view(complex)
        found, clues = Output.for_results(trials, len(domain.fields), most), np.empty((2, trials))
        search_snapshots(noise, self._no_places, _NO_RSS, work, clues, *found)
        levels = levels_for(domain, clues[STRUCTURE, found.counts == 0])
        if not has_excess:
            return 1.0, levels
        freedom = np.maximum(n - found.counts * (1 + domain.space.axes / 2), 0.5)
        rss = found.noise_power * freedom / np.sum(np.abs(noise) ** 2, axis=1)
        margin = min(1.0, float(np.quantile(rss * penalties.weights[found.counts], EXCESS_CHANCE)))
        return EXCESS_CHANCE / thresholds.chance_with_margin(EXCESS_CHANCE, 1, margin), levels


@kernel
def search_snapshots(
    snapshots: Complexes,
    places: AnyArray,
    rough_rss: Floats,
    work: SnapshotWork,
    clues: Floats,
    counts: Integers,
    noise: Floats,
    sources: Floats,
    first: int,
) -> bool:
    """Steps 2 and 3. Fills the `Output` given by its fields; returns whether any clue matters."""
    output, has_clue = Output(counts, noise, sources, first), False
    n = snapshots.shape[1]
    for index in range(len(snapshots)):
        energy, structure, is_suspect = batches.energy_of(snapshots, index), 0.0, False
        if batches.begin_result(output, first + index, energy):
            batches.load_scaled(snapshots, index, energy, work.fit.data)
            model, ghosts_rss, structure = decide(work, places, rough_rss, index)
            noise_share = n * _report(work, model, ghosts_rss, energy, output, first + index)
            if work.checks_overhead:
                is_suspect = may_be_overhead(
                    work.fit.data, n, model.sources, model.rss, noise_share
                )
        clues[STRUCTURE, index], clues[MAY_BE_OVERHEAD, index] = structure, is_suspect
        has_clue |= is_suspect | (structure > work.whiteness.restart_level)
    return has_clue


@inlined
def _report(
    work: SnapshotWork, model: Model, ghosts_rss: float, energy: float, output: Output, row: int
) -> float:
    """For n sensors, k sources of d angles each with amplitudes s, and a snapshot of this energy:

    noise power  energy·RSS / ν, with ν = n − k − k·d/2
    power        energy·|sⱼ|² / (n·gainⱼ), in input units squared
    deviations   from the Fisher information at that noise
    fit          |sⱼ|² / (|sⱼ|²·(1 + bent) + m·RSS/ν), with m = DOUBTED_SENSORS / n, from 1 to ν

    `ghosts_rss` is the RSS before the ghosts were dropped. `bent` is what they had explained, over
    what the sources explain. Returns RSS / ν.
    """
    fit, (k, rss), n = work.fit, model, len(work.scanner.dictionary.conjugate)
    # An amplitude takes one complex degree of freedom, and an angle takes half of one.
    freedom = max(n - k - 0.5 * k * fit.space.axes, 0.5)
    noise = rss / freedom
    output.noise_power[row] = noise * energy
    doubted = noise * min(max(DOUBTED_SENSORS / n, 1.0), freedom)
    bent = max(rss - ghosts_rss, 0.0) / max(1.0 - rss, 1e-300)
    for j in range(k):
        place, own = fit.places[j], fit.energy[j]
        power = own * energy / (n * fit.gain[j])
        slot = batches.insert_source(output, row, fit.space.azimuth_deg(place), power, work.sensors)
        fit.space.describe(place, covariance_of(fit, k, j, noise), output, row, slot)
        output.sources[batches.FIT, row, slot] = own / (own + doubted + bent * own + 1e-300)
    return noise
