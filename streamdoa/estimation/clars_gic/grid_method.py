"""The "grid" method: c-LARS-GIC, compiled for a batch of snapshots.

`gic.py` does the same for one snapshot in plain NumPy, and is the one to read first. Here the path
takes at most `max_sources` steps, where the paper's takes min(n − 1, p).
"""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.compiler.jit import inlined, kernel
from streamdoa.compiler.pinned import pin
from streamdoa.compiler.tables import abs2, complex_table
from streamdoa.estimation import batches
from streamdoa.estimation.array.angles import unit_vectors, wrap_degrees
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.batches import FIRST_FIELDS
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.clars_gic.clars import EXACT_FIT_SHARE
from streamdoa.estimation.clars_gic.clars_kernel import Path, admit, begin, new_path, refit
from streamdoa.estimation.clars_gic.dictionary import Dictionary, build_dictionary, is_mirrored
from streamdoa.estimation.clars_gic.gic import gic_weights
from streamdoa.estimation.directions.sector_ambiguity import describe_ambiguity
from streamdoa.estimation.directions.sector_grid import published_grid, sector_within_limits
from streamdoa.estimation.method import Options, Output, PerThread

# The count of a snapshot that single precision cannot decide.
NEEDS_DOUBLE = -2
SINGLE, DOUBLE = range(2)
# Rounding grows as 1e-7 over these, so below them single precision is in doubt.
DOUBTFUL_PIVOT, DOUBTFUL_RSS = 0.03, 1e-4
# A doubtful model matters only if its score is within this factor of the best.
DOUBT_MARGIN = 1.03


class Criterion(NamedTuple):
    weights: Floats  # From `gic_weights`.
    lasso_residual: bool
    grid_deg: Floats
    sensors: int  # Dead ones too: it scales `magnitude`.


class GridWork(NamedTuple):
    dictionary: Dictionary
    criterion: Criterion
    path: Path
    scratch: AnyArray


@kernel
def estimate_on_grid(
    snapshots: Complexes,
    work: GridWork,
    counts: Integers,
    noise: Floats,
    sources: Floats,
    first: int,
) -> int:
    """Fill the `Output` given by its fields; return how many snapshots are NEEDS_DOUBLE."""
    output = Output(counts, noise, sources, first)
    dictionary, criterion, path, scratch = work.dictionary, work.criterion, work.path, work.scratch
    undecided = 0
    n = snapshots.shape[1]
    for index in range(len(snapshots)):
        row, energy = first + index, batches.energy_of(snapshots, index)
        if batches.begin_result(output, row, energy):
            batches.load_scaled(snapshots, index, energy, scratch)
            count, rss, in_doubt = _best_model(dictionary, criterion, path, scratch)
            if in_doubt and scratch.itemsize == 4:
                output.counts[row] = NEEDS_DOUBLE
                undecided += 1
                continue
            refit(path, count)
            for k in range(count):
                power = abs2(path.projections[k]) * energy / n
                doa_deg = criterion.grid_deg[path.order[k]]
                batches.insert_source(output, row, doa_deg, power, criterion.sensors)
            output.noise_power[row] = max(rss, 0.0) * energy / (n - count)
    return undecided


@inlined
def _best_model(
    dictionary: Dictionary, criterion: Criterion, path: Path, snapshot: AnyArray
) -> tuple[int, float, bool]:
    """Walk the path; return the winner's size, its refitted RSS, and whether rounding matters."""
    column, knot = begin(dictionary, path, snapshot)
    best_count, best_rss, best_score = 0, 1.0, criterion.weights[0]
    rss, movement = 1.0, 0.0  # The Lasso residual's energy is rss + λ²·movement.
    doubtful, best_doubtful_score = False, math.inf
    for k in range(len(path.order)):
        if knot <= 0.0:
            break
        previous_knot = knot
        column, knot = admit(dictionary, path, k, column, knot)
        explained = abs2(path.projections[k])
        rss -= explained
        movement += explained / (previous_knot * previous_knot)
        if rss <= EXACT_FIT_SHARE:
            knot = 0.0
        judged = rss + knot * knot * movement if criterion.lasso_residual else rss
        score = max(judged, EXACT_FIT_SHARE) * criterion.weights[k + 1]
        if score < best_score:
            best_count, best_rss, best_score = k + 1, rss, score
        doubtful |= path.pivots[k] < DOUBTFUL_PIVOT or rss < DOUBTFUL_RSS
        if doubtful:
            best_doubtful_score = min(best_doubtful_score, score)
    in_doubt = rss < DOUBTFUL_RSS or best_doubtful_score <= DOUBT_MARGIN * best_score
    return best_count, best_rss, in_doubt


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
        sector = sector_within_limits(array, options.sector_deg)
        grid_deg = published_grid(sector, options.grid_deg, options.sector_deg is not None)
        self.grid_deg, self.sector_deg = wrap_degrees(grid_deg), sector.sector_deg
        self.ambiguity = describe_ambiguity(array, sector)
        X = array.response.dictionary(unit_vectors(grid_deg, 0))
        n, p = X.shape
        self._steps = min(self.max_sources, p)
        weights = gic_weights(options.gamma, n, p, self._steps)
        is_lasso = options.residual == "lasso"
        self._criterion = Criterion(weights, is_lasso, self.grid_deg, array.sensors)
        self._dictionaries = [
            build_dictionary(X, dtype, real_gram=is_mirrored(X))
            for dtype in (np.float32, np.float64)
        ]
        self._scratch = PerThread()

    def run(self, snapshots: Complexes, output: Output) -> None:
        if estimate_on_grid(snapshots, self._scratch.get(self._new_work, SINGLE), *output):
            counts = output.counts[output.first : output.first + len(snapshots)]
            undecided = np.flatnonzero(counts == NEEDS_DOUBLE)
            again = output.like(len(undecided))
            estimate_on_grid(
                snapshots[undecided], self._scratch.get(self._new_work, DOUBLE), *again
            )
            output.put(undecided, again)

    def _new_work(self, precision: int) -> GridWork:
        dictionary = self._dictionaries[precision]
        scratch = complex_table(1, len(dictionary.conjugate), dictionary.conjugate.dtype)
        return pin(
            GridWork(dictionary, self._criterion, new_path(dictionary, self._steps), scratch)
        )
