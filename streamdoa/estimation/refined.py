"""The "refined" method: c-LARS-GIC proposes sources, and a second stage settles them."""

import threading

import numpy as np

from streamdoa.estimation import directions
from streamdoa.estimation.ambiguity import describe_ambiguity
from streamdoa.estimation.angles import wrap_degrees
from streamdoa.estimation.checks import Complexes
from streamdoa.estimation.estimates import LARGEST_VALUE
from streamdoa.estimation.geometry import SensorArray
from streamdoa.estimation.gic import gic_penalty
from streamdoa.estimation.kernels.candidates import new_scanner
from streamdoa.estimation.kernels.dictionary import build_dictionary
from streamdoa.estimation.kernels.fit import new_fit
from streamdoa.estimation.kernels.pinned import pin
from streamdoa.estimation.kernels.refined import FIELDS, Rules, Work, estimate_refined
from streamdoa.estimation.kernels.steering import curve_of
from streamdoa.estimation.manifold import Manifold
from streamdoa.estimation.method import Options, Output
from streamdoa.estimation.threshold import Thresholds
from streamdoa.estimation.wavefront import leakage_of

# Arrays this small, or with sidelobes this high, also start from the best pairs of directions.
FEW_SENSORS, HIGH_SIDELOBE = 6, 0.1
RESTARTS, MAX_RESTART_COLUMNS = 4, 512
# Small arrays also raise false alarms of several sources at once. That excess barely depends on
# the chance, so it is measured at one that needs few trials.
EXCESS_MAX_SENSORS, EXCESS_MAX_ENTRIES = 24, 20_000
EXCESS_CHANCE, EXCESS_TRIALS, EXCESS_MAX_SNAPSHOTS = 0.04, 10_000, 4


class RefinedMethod:
    fields: tuple[str, ...] = FIELDS

    def __init__(self, array: SensorArray, options: Options) -> None:
        self.max_sources = max_sources = options.most_sources(len(array.live_channels))
        manifold, grid = directions.refined_grid(array, options.grid_deg, options.sector_deg)
        self.grid_deg, self.sector_deg = wrap_degrees(manifold.degrees(grid)), manifold.sector_deg
        self.ambiguity = describe_ambiguity(array, manifold)
        false_alarm, integrate = float(options.false_alarm), int(options.integrate)
        X = manifold.steering(grid)
        self._live_sensors = len(X)
        even = len(grid) > 1 and np.ptp(np.diff(grid)) < 1e-12
        toeplitz = bool(even) and manifold.facing_deg is not None
        self._dictionary = build_dictionary(X, np.float32, toeplitz=toeplitz)
        self._grid = np.stack([grid, manifold.speed(grid)])
        self._curve = curve_of(manifold)
        self._restarts = _restarts(X)
        thresholds, excess = Thresholds(manifold, false_alarm), 1.0
        if max_sources > 1 and len(X) <= EXCESS_MAX_SENSORS and X.size <= EXCESS_MAX_ENTRIES:
            snapshots = min(integrate, EXCESS_MAX_SNAPSHOTS)
            excess = self._measured_excess(manifold, thresholds, snapshots, max_sources)
        self._rules = Rules(
            thresholds.penalties(false_alarm, integrate, max_sources, excess),
            leakage_of(manifold.positions, options.model_error),
            integrate,
            array.sensors,
        )
        self._per_thread = threading.local()

    def run(self, snapshots: Complexes, output: Output) -> None:
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = self._new_work(self._rules)
        rows = _principal_rows(snapshots, self._rules.integrated)
        estimate_refined(rows, self._per_thread.work, *output)

    def _new_work(self, rules: Rules) -> Work:
        n, p, most = self._live_sensors, self._dictionary.columns, len(rules.penalties.weights) - 1
        sizes = np.arange(min(2 * most, n - 1, p) + 1)  # An off-grid source takes two columns.
        weights = np.exp(sizes * gic_penalty(2, n, p) / n) / (n - sizes)
        restarts = self._restarts if most > 1 else 0
        scanner = new_scanner(self._dictionary, self._grid, weights, most, restarts)
        return pin(Work(scanner, new_fit(self._curve, min(rules.integrated, n), most), rules))

    def _measured_excess(
        self, manifold: Manifold, thresholds: Thresholds, snapshots: int, max_sources: int
    ) -> float:
        """How many times more false alarms the search raises on seeded noise than P(t) counts."""
        n, trials = self._live_sensors, EXCESS_TRIALS // snapshots
        penalties = thresholds.penalties(EXCESS_CHANCE, snapshots, max_sources)
        work = self._new_work(Rules(penalties, leakage_of(manifold.positions, 0), snapshots, n))
        noise = np.random.default_rng(0).standard_normal((trials * snapshots, 2 * n)).view(complex)
        count, noise_power = np.empty(trials, np.int64), np.empty(trials)
        sources = np.empty((len(FIELDS), trials, max_sources))
        estimate_refined(_principal_rows(noise, snapshots), work, count, noise_power, sources, 0)
        energy = np.sum(np.abs(noise.reshape(trials, -1)) ** 2, axis=1)
        rss = noise_power * (snapshots * (n - count) - count / 2) / energy
        margin = min(1.0, float(np.quantile(rss * penalties.weights[count], EXCESS_CHANCE)))
        return EXCESS_CHANCE / thresholds.chance_with_margin(EXCESS_CHANCE, snapshots, margin)


def _restarts(X: Complexes) -> int:
    sensors, columns = X.shape
    if columns > MAX_RESTART_COLUMNS or columns < 3:
        return 0
    beams = np.abs(X.conj().T @ X) ** 2
    inner = beams[:, 1:-1]
    lobes = (inner > beams[:, :-2]) & (inner > beams[:, 2:]) & ~np.eye(columns, dtype=bool)[:, 1:-1]
    return RESTARTS if sensors <= FEW_SENSORS or (inner[lobes] > HIGH_SIDELOBE).any() else 0


def _principal_rows(snapshots: Complexes, integrate: int) -> Complexes:
    """Each group as at most `sensors` rows, strongest first, with the same sample covariance.

    The likelihood sees only that covariance, so the kernel's work stops growing with the group.
    """
    if integrate == 1:
        return snapshots
    groups = snapshots.reshape(-1, integrate, snapshots.shape[1])
    valid = np.abs(groups).max(axis=(1, 2)) <= LARGEST_VALUE
    _, sizes, rows = np.linalg.svd(np.where(valid[:, None, None], groups, 0), full_matrices=False)
    principal: Complexes = rows * np.where(valid[:, None], sizes, np.nan)[..., None]
    return np.ascontiguousarray(principal.reshape(-1, snapshots.shape[1]))
