"""The "grid" method: c-LARS-GIC exactly as published."""

import threading

import numpy as np

from streamdoa.compiler.pinned import pin
from streamdoa.compiler.tables import complex_table
from streamdoa.estimation import directions
from streamdoa.estimation.ambiguity import describe_ambiguity
from streamdoa.estimation.angles import wrap_degrees
from streamdoa.estimation.checks import Complexes
from streamdoa.estimation.geometry import SensorArray, plane_waves
from streamdoa.estimation.gic import gic_penalty
from streamdoa.estimation.kernels.dictionary import Dictionary, build_dictionary
from streamdoa.estimation.kernels.grid import NEEDS_DOUBLE, Criterion, GridWork, estimate_on_grid
from streamdoa.estimation.kernels.path import new_path
from streamdoa.estimation.kernels.snapshots import FIRST_FIELDS
from streamdoa.estimation.method import Options, Output


class GridMethod:
    """Runs in single precision, and repeats in double the snapshots where rounding could matter."""

    fields: tuple[str, ...] = FIRST_FIELDS

    def __init__(self, array: SensorArray, options: Options) -> None:
        if options.integrate > 1:
            raise ValueError(
                'integrate needs method "refined": "grid" takes one snapshot at a time'
            )
        if options.noise is not None:
            raise ValueError('noise needs method "refined": "grid" takes the noise to be white')
        self.max_sources = options.most_sources(len(array.live_channels), 1)
        manifold = directions.checked_manifold(array, options.sector_deg)
        grid_deg = directions.published_grid(
            manifold, options.grid_deg, options.sector_deg is not None
        )
        self.grid_deg, self.sector_deg = wrap_degrees(grid_deg), manifold.sector_deg
        self.ambiguity = describe_ambiguity(array, manifold)
        X = plane_waves(manifold.positions, grid_deg)
        n, p = X.shape
        self._steps = min(self.max_sources, p)
        sizes = np.arange(self._steps + 1)
        weights = np.exp(sizes * gic_penalty(options.gamma, n, p) / n) / (n - sizes)
        self._criterion = Criterion(
            weights, options.residual == "lasso", self.grid_deg, array.sensors
        )
        self._dictionaries = [
            build_dictionary(X, dtype, real_gram=manifold.is_symmetric())
            for dtype in (np.float32, np.float64)
        ]
        self._per_thread = threading.local()

    def run(self, snapshots: Complexes, output: Output) -> None:
        single, double = self._workspaces()
        if estimate_on_grid(snapshots, single, *output):
            counts = output.counts[output.first : output.first + len(snapshots)]
            undecided = np.flatnonzero(counts == NEEDS_DOUBLE)
            again = output.like(len(undecided))
            estimate_on_grid(snapshots[undecided], double, *again)
            output.put(undecided, again)

    def _workspaces(self) -> list[GridWork]:
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = [self._new_work(each) for each in self._dictionaries]
        work: list[GridWork] = self._per_thread.work
        return work

    def _new_work(self, dictionary: Dictionary) -> GridWork:
        scratch = complex_table(1, len(dictionary.conjugate), dictionary.conjugate.dtype)
        path = new_path(dictionary, self._steps)
        return pin(GridWork(dictionary, self._criterion, path, scratch))
