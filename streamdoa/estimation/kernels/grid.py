"""c-LARS-GIC as published, for a batch of snapshots."""

import math
from typing import NamedTuple

from streamdoa.compiler.jit import inlined, kernel
from streamdoa.compiler.tables import abs2
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, Integers
from streamdoa.estimation.clars import EXACT_FIT_SHARE
from streamdoa.estimation.estimates import INVALID
from streamdoa.estimation.kernels import snapshots as io
from streamdoa.estimation.kernels.dictionary import Dictionary
from streamdoa.estimation.kernels.path import Path, admit, begin, refit
from streamdoa.estimation.method import Output

# The count of a snapshot that single precision cannot decide.
NEEDS_DOUBLE = -2
# Rounding grows as 1e-7 over these, so below them single precision is in doubt.
DOUBTFUL_PIVOT, DOUBTFUL_RSS = 0.03, 1e-4
# A doubtful model matters only if its score is within this factor of the best.
DOUBT_MARGIN = 1.03


class Criterion(NamedTuple):
    """GIC without logarithms: the best model has the least `RSS_k * weights[k]`."""

    weights: Floats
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
        row = output.first + index
        io.clear_sources(output, row)
        energy = io.energy_of(snapshots, index)
        if not energy <= io.LARGEST_ENERGY:
            output.counts[row] = INVALID
        elif energy >= io.SMALLEST_ENERGY:
            io.load_scaled(snapshots, index, energy, scratch)
            count, rss, in_doubt = _best_model(dictionary, criterion, path, scratch)
            if in_doubt and scratch.itemsize == 4:
                output.counts[row] = NEEDS_DOUBLE
                undecided += 1
                continue
            refit(path, count)
            for k in range(count):
                power = abs2(path.projections[k]) * energy / n
                doa_deg = criterion.grid_deg[path.order[k]]
                io.insert_source(output, row, doa_deg, power, criterion.sensors)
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
