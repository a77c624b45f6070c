"""The search of many snapshots at once."""

import math
import threading
from functools import lru_cache

import numpy as np

from streamdoa.estimation import covariances, waveforms
from streamdoa.estimation.checks import Complexes, Floats, Integers
from streamdoa.estimation.covariances import Eigen
from streamdoa.estimation.kernels import modes
from streamdoa.estimation.kernels.joint import JointWork, estimate_jointly
from streamdoa.estimation.kernels.pinned import pin
from streamdoa.estimation.kernels.search import Penalties
from streamdoa.estimation.kernels.tables import complex_table
from streamdoa.estimation.method import Options, Output
from streamdoa.estimation.noise import noise_margin
from streamdoa.estimation.search import Search
from streamdoa.estimation.threshold import LENIENT_CHANCE
from streamdoa.estimation.wavefront import leakage_of

# Looks are rounded down to steps of this ratio, and each step's thresholds are kept.
LOOKS_STEP = 1.15
# A strong mode is compressed until its wavefront error is this many times the detection threshold.
COMPRESSED_ERROR = 4.0
# A wavefront is clear of an interferer if its error is below this share of the array's own.
CLEAR_WAVEFRONT = 0.2
# The compressed modes cannot show how exactly a coherent source fits, so they allow for more error.
GROWTH_CAUTION = 1.6
# Coupling between neighbours makes exact ghosts, with up to this share of what may leak.
COMPANION_SHARE = 0.8
# Alarms of several sources at once, as a multiple of those of one, on arrays of up to 24 sensors.
EXCESS, EXCESS_MAX_SENSORS = 1.15, 24


class JointSearch:
    def __init__(self, search: Search, options: Options) -> None:
        self._search, self._options, self._per_thread = search, options, threading.local()
        is_measured = search.whitener is not None
        self._margin = noise_margin(search.domain.positions, options.noise_error, is_measured)
        self._is_wary = options.noise_error > 0
        self._evens_noise = self._is_wary and not is_measured
        self._penalties = lru_cache(256)(self._new_penalties)
        self._unwhitened = JointSearch(search.unwhitened(), options) if is_measured else None

    def run(self, groups: Complexes, output: Output) -> None:
        """`groups` has shape (results, snapshots, sensors)."""
        groups, eigen, scales = covariances.of_snapshots(groups)
        snapshots = groups.shape[1]
        groups, eigen, looks = waveforms.looks_in(groups, eigen, self._is_wary)
        looks = snapshots / LOOKS_STEP ** np.ceil(
            np.log(snapshots / looks) / math.log(LOOKS_STEP) - 0.3
        )
        self._estimate(eigen, groups, scales, np.maximum(looks, 1), output)

    def run_covariances(
        self, matrices: Complexes, snapshots: int, precision: float, output: Output
    ) -> None:
        eigen, scales = covariances.of_covariances(matrices, snapshots, precision)
        self._estimate(eigen, None, scales, np.full(len(scales), float(snapshots)), output)

    def _estimate(
        self, eigen: Eigen, groups: Complexes | None, scales: Floats, looks: Floats, output: Output
    ) -> None:
        n = self._search.sensors
        signals = covariances.count_signals(eigen.levels, n, looks, self._margin)
        moduli, gains = np.ones((len(looks), n)), np.ones((len(looks), n))
        if self._evens_noise:
            covariances.even_out_noise(eigen, signals, looks, self._margin, gains, moduli)
        floors = covariances.noise_floors(eigen.levels, signals)
        ranks = signals
        if groups is not None and self._options.model_error > 0:
            ranks = waveforms.set_echoes_aside(
                groups, gains, eigen, signals, looks, self._options.model_error
            )
        noise_scale = np.mean(1 / gains**2, axis=1, where=moduli > 0)
        figures = np.column_stack(
            [floors * scales, looks, np.zeros(len(looks)), signals, noise_scale]
        )
        eigen = eigen._replace(levels=eigen.levels * scales[:, None])
        self._search_modes(eigen, ranks, moduli, figures, looks, output)
        if self._unwhitened is not None:
            self._locate_without_whitening(self._unwhitened, eigen, ranks, figures, output)
        elif self._search.overhead is not None:
            ratios = floors * scales / np.maximum(eigen.levels[:, 0], 1e-300)
            noise = np.where(ranks == 1, n * ratios / looks, np.nan)  # More modes are mixtures.
            self._search.overhead.lower_fits(eigen.vectors[:, 0] / gains, noise, output)

    def _search_modes(
        self,
        eigen: Eigen,
        ranks: Integers,
        moduli: Floats,
        figures: Floats,
        looks: Floats,
        output: Output,
    ) -> None:
        most = output.sources.shape[2]
        steps, step_of = np.unique(looks, return_inverse=True)
        penalties = np.stack([self._penalties(each, most) for each in steps.tolist()])[step_of]
        threshold = (penalties[:, modes.SIGNIFICANCE, 1] - 1) * (self._search.sensors - 1) - 1
        figures[:, modes.CAP] = (
            COMPRESSED_ERROR * threshold / max(self._options.model_error**2, 1e-100)
        )
        spectra = modes.Spectra(
            eigen.vectors, eigen.levels, np.minimum(ranks, most), moduli, figures, penalties
        )
        estimate_jointly(spectra, self._work(eigen.levels.shape[1], most), *output)

    def _locate_without_whitening(
        self, plain: "JointSearch", eigen: Eigen, ranks: Integers, figures: Floats, output: Output
    ) -> None:
        """Whitening all but removes an interferer's dimension, which leaves an uncalibrated array
        too few to tell bearings apart. A strong source shows its wavefront in that one too.
        """
        assert self._search.whitener is not None
        floors, looks = figures[:, modes.FLOOR], figures[:, modes.LOOKS]
        rows, sources, loss = covariances.unwhitened_sources(
            eigen, ranks, floors, self._search.whitener
        )
        weakest = sources.levels[np.arange(len(rows)), ranks[rows] - 1] / floors[rows]
        error = self._search.sensors / (weakest * looks[rows])
        if (is_clear := error < CLEAR_WAVEFRONT * self._options.model_error**2).any():
            rows, again = rows[is_clear], output.like(int(is_clear.sum()))
            figures = figures[rows]
            figures[:, modes.LOOKS] /= loss[is_clear]
            figures[:, modes.FLOOR] /= loss[is_clear]
            figures[:, modes.SIGNALS] = ranks[rows]
            moduli = np.ones((len(rows), self._search.sensors))
            clear = Eigen(sources.levels[is_clear], sources.vectors[is_clear])
            plain._search_modes(clear, ranks[rows], moduli, figures, looks[rows], again)
            again.noise_power[:] = output.noise_power[output.first + rows]
            output.put(rows, again)

    def _new_penalties(self, looks: float, most: int) -> Floats:
        """Rows as `modes` names them. Sizes that leave no freedom can never win."""
        thresholds, chance = self._search.thresholds, self._options.false_alarm
        excess = EXCESS if self._search.sensors <= EXCESS_MAX_SENSORS else 1.0
        rows = [
            *thresholds.penalties(chance, looks, most, excess, self._margin),
            thresholds.penalties(max(chance, LENIENT_CHANCE), looks, most).significance,
        ]
        return np.pad(rows, ((0, 0), (0, most + 1 - len(rows[0]))), constant_values=1e100)

    def _work(self, rows: int, most: int) -> JointWork:
        made = vars(self._per_thread)
        if (key := f"{rows} {most}") not in made:
            search, n = self._search, self._search.sensors
            single = search.thresholds.penalties(self._options.false_alarm, 1, min(most, n // 2))
            work = JointWork(
                search.new_scanner(most),
                search.new_fit(rows, most),
                modes.new_modes(rows, n),
                complex_table(max(rows, most), n, np.float64),
                Penalties(np.ones(most + 1), np.ones(most + 1)),
                single,
                leakage_of(search.domain.positions, GROWTH_CAUTION * self._options.model_error),
                leakage_of(search.domain.positions, self._options.model_error, COMPANION_SHARE),
                float(self._options.model_error),
                search.all_sensors,
            )
            made[key] = pin(work)
        found: JointWork = made[key]
        return found
