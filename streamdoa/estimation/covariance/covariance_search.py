"""The search of many snapshots at once."""

import threading
from functools import lru_cache, partial

import numpy as np

from streamdoa.compiler.pinned import pin
from streamdoa.compiler.tables import complex_table
from streamdoa.estimation.array.noise import noise_margin
from streamdoa.estimation.checks import Complexes, Floats, Integers
from streamdoa.estimation.covariance import decomposition as covariances
from streamdoa.estimation.covariance import echoes
from streamdoa.estimation.covariance import weighting as modes
from streamdoa.estimation.covariance.decomposition import Modes, Summaries, Summary, Wariness
from streamdoa.estimation.covariance.subspace_fit import JointWork, estimate_jointly
from streamdoa.estimation.fitting.ghosts import leakage_of
from streamdoa.estimation.fitting.search_tables import SearchTables
from streamdoa.estimation.fitting.stepwise import Penalties
from streamdoa.estimation.fitting.thresholds import EXCESS_MAX_SENSORS, LENIENT_CHANCE
from streamdoa.estimation.method import Options, Output

# A strong mode is compressed until its wavefront error is this many times the detection threshold.
COMPRESSED_ERROR = 4.0
# A wavefront is clear of an interferer if its error is below this share of the array's own.
CLEAR_WAVEFRONT = 0.2
# The compressed modes cannot show how exactly a coherent source fits, so they allow for more error.
GROWTH_CAUTION = 1.6
# Coupling between neighbours makes exact ghosts, with up to this share of what may leak.
COMPANION_SHARE = 0.8
# Alarms of several sources at once, as a multiple of those of one, on small arrays.
EXCESS = 1.15


class CovarianceSearch:
    def __init__(self, tables: SearchTables, options: Options) -> None:
        self._tables, self._options, self._per_thread = tables, options, threading.local()
        is_measured = tables.whitener is not None
        self._margin = noise_margin(tables.domain.response, options.noise_error, is_measured)
        is_wary = options.noise_error > 0
        self._wariness = Wariness(
            self._margin, is_wary, is_wary and not is_measured, options.model_error
        )
        self._penalties = lru_cache(256)(self._new_penalties)
        self._unwhitened = CovarianceSearch(tables.unwhitened(), options) if is_measured else None

    def run(self, groups: Complexes, output: Output) -> None:
        """`groups` has shape (results, snapshots, sensors)."""
        summary = self._summaries(groups.shape[1], True).of_snapshots(groups)
        self._estimate(
            summary, echoes.set_echoes_aside(groups, summary, self._options.model_error), output
        )

    def run_covariances(
        self, matrices: Complexes, snapshots: int, precision: float, output: Output
    ) -> None:
        summary = self._summaries(snapshots, False).of_covariances(matrices, precision)
        self._estimate(summary, summary.figures[:, modes.SIGNALS].astype(np.int64), output)

    def _summaries(self, snapshots: int, has_samples: bool) -> Summaries:
        if not hasattr(self._per_thread, "summaries"):
            make = partial(Summaries, self._tables.sensors, wary=self._wariness)
            self._per_thread.summaries = lru_cache(4)(make)
        found: Summaries = self._per_thread.summaries(snapshots, has_samples)
        return found

    def _estimate(self, summary: Summary, ranks: Integers, output: Output) -> None:
        eigen, gains, moduli, figures = summary
        n, looks = self._tables.sensors, figures[:, modes.LOOKS].copy()
        self._search_modes(eigen, ranks, moduli, figures, looks, output)
        if self._unwhitened is not None:
            self._locate_without_whitening(self._unwhitened, eigen, ranks, figures, output)
        elif self._tables.overhead is not None:
            ratios = figures[:, modes.FLOOR] / np.maximum(eigen.levels[:, 0], 1e-300)
            noise = np.where(ranks == 1, n * ratios / looks, np.nan)  # More modes are mixtures.
            self._tables.overhead.lower_fits(eigen.vectors[:, 0] / gains, noise, output)

    def _search_modes(
        self,
        eigen: Modes,
        ranks: Integers,
        moduli: Floats,
        figures: Floats,
        looks: Floats,
        output: Output,
    ) -> None:
        most = output.sources.shape[2]
        steps, step_of = np.unique(looks, return_inverse=True)
        penalties = np.stack([self._penalties(each, most) for each in steps.tolist()])[step_of]
        threshold = (penalties[:, modes.SIGNIFICANCE, 1] - 1) * (self._tables.sensors - 1) - 1
        figures[:, modes.CAP] = (
            COMPRESSED_ERROR * threshold / max(self._options.model_error**2, 1e-100)
        )
        spectra = modes.Spectra(
            eigen.vectors, eigen.levels, np.minimum(ranks, most), moduli, figures, penalties
        )
        estimate_jointly(spectra, self._work(eigen.levels.shape[1], most), *output)

    def _locate_without_whitening(
        self,
        plain: "CovarianceSearch",
        eigen: Modes,
        ranks: Integers,
        figures: Floats,
        output: Output,
    ) -> None:
        """Whitening all but removes an interferer's dimension, which leaves an uncalibrated array
        too few to tell bearings apart. A strong source shows its wavefront in that one too.
        """
        assert self._tables.whitener is not None
        floors, looks = figures[:, modes.FLOOR], figures[:, modes.LOOKS]
        rows, sources, loss = covariances.unwhitened_sources(
            eigen, ranks, floors, self._tables.whitener
        )
        weakest = sources.levels[np.arange(len(rows)), ranks[rows] - 1] / floors[rows]
        error = self._tables.sensors / (weakest * looks[rows])
        if (is_clear := error < CLEAR_WAVEFRONT * self._options.model_error**2).any():
            rows, again = rows[is_clear], output.like(int(is_clear.sum()))
            figures = figures[rows]
            figures[:, modes.LOOKS] /= loss[is_clear]
            figures[:, modes.FLOOR] /= loss[is_clear]
            figures[:, modes.SIGNALS] = ranks[rows]
            moduli = np.ones((len(rows), self._tables.sensors))
            clear = Modes(sources.levels[is_clear], sources.vectors[is_clear])
            plain._search_modes(clear, ranks[rows], moduli, figures, looks[rows], again)
            again.noise_power[:] = output.noise_power[output.first + rows]
            output.put(rows, again)

    def _new_penalties(self, looks: float, most: int) -> Floats:
        """Rows as `modes` names them. Sizes that leave no freedom can never win."""
        thresholds, chance = self._tables.thresholds, self._options.false_alarm
        excess = EXCESS if self._tables.sensors <= EXCESS_MAX_SENSORS else 1.0
        rows = [
            *thresholds.penalties(chance, looks, most, excess, self._margin),
            thresholds.penalties(max(chance, LENIENT_CHANCE), looks, most).least_ratio,
        ]
        return np.pad(rows, ((0, 0), (0, most + 1 - len(rows[0]))), constant_values=1e100)

    def _work(self, rows: int, most: int) -> JointWork:
        made = vars(self._per_thread)
        if (key := f"{rows} {most}") not in made:
            tables, n = self._tables, self._tables.sensors
            single = tables.thresholds.penalties(self._options.false_alarm, 1, min(most, n // 2))
            work = JointWork(
                tables.new_scanner(most),
                tables.new_fit(rows, most),
                modes.new_modes(rows, n),
                complex_table(max(rows, most), n, np.float64),
                Penalties(np.ones(most + 1), np.ones(most + 1)),
                single,
                leakage_of(tables.domain.response, GROWTH_CAUTION * self._options.model_error),
                leakage_of(tables.domain.response, self._options.model_error, COMPANION_SHARE),
                float(self._options.model_error),
                tables.all_sensors,
            )
            made[key] = pin(work)
        found: JointWork = made[key]
        return found
