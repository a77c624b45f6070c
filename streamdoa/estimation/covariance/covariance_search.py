"""The "refined" method for many snapshots, from their covariance R = mean of y·yᴴ. Start here.

A mode is an eigenvector of R with its eigenvalue. The steps:

1. `decomposition.py` finds the modes (`eigensolver.py`), and how many stand above the noise
   (`rank.py`). On the way it clips impulses, counts how many independent snapshots the group is
   worth (`waveforms.py`), and equalises the sensors' noise.
2. Faint modes that are only the strongest source, moving or echoing, are set aside (`echoes.py`).
   The next steps then run once more with the echoes, and that result wins if it resolves them.
3. `subspace_fit.py` places a source for each mode that is left, and then weak and coherent ones. It
   decides the count, with the same fits and tests as for one snapshot (`fitting/`).
4. `covariance_report.py` gives each source's power, deviation and `fit`.
5. With a measured noise, strong sources are placed once more without whitening (`unwhitening.py`).
   Without one, `fitting/overhead.py` lowers the `fit` of a source that may lie above a flat array.
"""

import numpy as np

from streamdoa.compiler.pinned import pin
from streamdoa.compiler.tables import complex_table
from streamdoa.estimation.array.noise import noise_margin
from streamdoa.estimation.checks import Complexes, Floats, Integers
from streamdoa.estimation.covariance import stat
from streamdoa.estimation.covariance.decomposition import Decomposer, NoiseHandling
from streamdoa.estimation.covariance.decomposition_kernel import Decomposition
from streamdoa.estimation.covariance.echoes import set_echoes_aside, take_resolved
from streamdoa.estimation.covariance.subspace_fit import (
    LEAST_RATIO,
    CovarianceWork,
    fit_covariances,
)
from streamdoa.estimation.covariance.unwhitening import clear_of_interferers
from streamdoa.estimation.covariance.weighting import new_modes
from streamdoa.estimation.fitting.ghosts import leakage_of
from streamdoa.estimation.fitting.search_tables import SearchTables
from streamdoa.estimation.fitting.stepwise import Penalties
from streamdoa.estimation.fitting.thresholds import EXCESS_MAX_SENSORS, LENIENT_CHANCE
from streamdoa.estimation.method import Options, Output, PerThread
from streamdoa.estimation.remembering import remembering

# A strong mode is capped until its wavefront error is this many times the detection threshold.
CAPPED_ERROR = 4.0
# The capped modes cannot show how exactly a coherent source fits, so they allow for more error.
GROWTH_CAUTION = 1.6
# Coupling between neighbours makes exact ghosts, with up to this share of what may leak.
COHERENT_SHARE = 0.8
# Alarms of several sources at once, as a multiple of those of one, on small arrays.
ALARM_FACTOR = 1.15
# A clear path's mode is this many times stronger than the next, beyond the noise's margin.
DOMINANCE = 2.0
# The parabola that gives a peak's height adds up to this share of the spectrum's range.
OVERSHOOT = 0.125


class CovarianceSearch:
    def __init__(self, tables: SearchTables, options: Options) -> None:
        self._tables, self._options, self._scratch = tables, options, PerThread()
        is_measured, may_be_coloured = tables.whitener is not None, options.noise_error > 0
        margin = noise_margin(tables.domain.response, options.noise_error, is_measured)
        self._noise = NoiseHandling(
            margin, may_be_coloured, may_be_coloured and not is_measured, options.model_error
        )
        self._penalties = remembering(self._new_penalties, 256)
        self._unwhitened = CovarianceSearch(tables.unwhitened(), options) if is_measured else None

    def run(self, groups: Complexes, output: Output) -> None:
        """`groups` has the shape (results, snapshots, sensors)."""
        found = self._scratch.get(self._new_decomposer, groups.shape[1], True).of_snapshots(groups)
        if not np.count_nonzero(found.stats[:, stat.MAY_ECHO]):
            self._estimate(found, found.signals(), output)
            return
        ranks, echoes = set_echoes_aside(groups, found, self._options.model_error)
        self._estimate(found, ranks, output)
        counts = output.counts[output.first :][: len(ranks)]
        if len(rows := np.flatnonzero((echoes > 0) & (counts < ranks + echoes))):
            again = output.like(len(rows))
            self._estimate(found.part(rows), (ranks + echoes)[rows], again)
            take_resolved(output, rows, again, self._options.model_error)

    def run_covariances(
        self, matrices: Complexes, snapshots: int, precision: float, output: Output
    ) -> None:
        """`matrices` has the shape (results, sensors, sensors). They cannot show echoes."""
        decomposer = self._scratch.get(self._new_decomposer, snapshots, False)
        found = decomposer.of_covariances(matrices, precision)
        self._estimate(found, found.signals(), output)

    def _estimate(self, found: Decomposition, ranks: Integers, output: Output) -> None:
        """`ranks` tells how many of each result's modes are independent sources."""
        tables, snapshots = self._tables, found.stats[:, stat.SNAPSHOTS]
        self._fit(found, ranks, snapshots, output)
        if self._unwhitened is not None and tables.whitener is not None:
            rows, clear = clear_of_interferers(
                found, ranks, tables.whitener, self._options.model_error
            )
            if len(rows):
                again = output.like(len(rows))
                self._unwhitened._fit(clear, ranks[rows], snapshots[rows], again)
                again.noise_power[:] = output.noise_power[output.first + rows]
                output.put(rows, again)
        elif tables.overhead is not None:
            ratios = found.stats[:, stat.NOISE_FLOOR] / np.maximum(found.values[:, 0], 1e-300)
            # More modes than one are mixtures of wavefronts.
            noise = np.where(ranks == 1, tables.sensors * ratios / snapshots, np.nan)
            tables.overhead.lower_fits(found.vectors[:, 0] / found.gains, noise, output)

    def _fit(
        self, found: Decomposition, ranks: Integers, snapshots: Floats, output: Output
    ) -> None:
        most, sizes = output.sources.shape[2], sorted(set(snapshots.tolist()))
        penalties = np.array([self._penalties(each, most) for each in sizes])
        kinds = np.array(sizes).searchsorted(snapshots)
        work = self._scratch.get(self._new_work, found.values.shape[1], most)
        fit_covariances(*found, ranks, kinds, penalties, work, *output)

    def _new_decomposer(self, snapshots: int, has_samples: bool) -> Decomposer:
        return Decomposer(self._tables.sensors, snapshots, has_samples, self._noise)

    def _new_penalties(self, snapshots: float, most: int) -> Floats:
        """Rows as `subspace_fit.py` names them. Sizes that leave no freedom can never win."""
        thresholds, chance = self._tables.thresholds, self._options.false_alarm
        excess = ALARM_FACTOR if self._tables.sensors <= EXCESS_MAX_SENSORS else 1.0
        rows = [
            *thresholds.penalties(chance, snapshots, most, excess, self._noise.margin),
            thresholds.penalties(max(chance, LENIENT_CHANCE), snapshots, most).least_ratio,
        ]
        threshold = (rows[LEAST_RATIO][1] - 1) * (self._tables.sensors - 1) - 1
        cap = CAPPED_ERROR * threshold / max(self._options.model_error**2, 1e-100)
        rows.append(np.full_like(rows[0], cap))
        return np.pad(rows, ((0, 0), (0, most + 1 - len(rows[0]))), constant_values=1e100)

    def _new_work(self, modes: int, most: int) -> CovarianceWork:
        tables, n, error = self._tables, self._tables.sensors, float(self._options.model_error)
        work = CovarianceWork(
            tables.new_scanner(most),
            tables.new_fit(modes, most),
            new_modes(modes, n),
            complex_table(max(modes, most), n, np.float64),
            Penalties(np.ones(most + 1), np.ones(most + 1)),
            tables.thresholds.penalties(self._options.false_alarm, 1, min(most, n // 2)),
            leakage_of(tables.domain.response, GROWTH_CAUTION * error),
            leakage_of(tables.domain.response, error, COHERENT_SHARE),
            error,
            DOMINANCE * self._noise.margin if self._options.noise_error > 0 and n > 2 else np.inf,
            OVERSHOOT,
            tables.all_sensors,
        )
        return pin(work)
