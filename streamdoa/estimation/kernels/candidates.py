"""Where to try sources: c-LARS-GIC's proposals, and the peaks of a residual."""

from typing import Any, NamedTuple

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.kernels import lanes
from streamdoa.estimation.kernels.dictionary import Dictionary, correlation
from streamdoa.estimation.kernels.fit import CURRENT, ENERGY, Fit
from streamdoa.estimation.kernels.jit import inlined, step
from streamdoa.estimation.kernels.path import Path, admit, begin, new_path, refit
from streamdoa.estimation.kernels.tables import abs2, real_table
from streamdoa.estimation.manifold import BEAMWIDTH

# The path stops after this many steps without a better score. It only proposes, so it may.
PATIENCE = 2
# Single precision can follow the path only this far.
SMALLEST_PIVOT, SMALLEST_RSS = 0.03, 1e-4
# PackedColumns this close share one off-grid source.
MERGE_DISTANCE = 0.75 * BEAMWIDTH


class Scanner(NamedTuple):
    dictionary: Dictionary
    weights: Floats  # The best proposal has the least `RSS_k * weights[k]`.
    path: Path
    spectrum: AnyArray
    peaks: AnyArray  # The places of the spectrum's highest peaks, in order.
    heights: Floats
    pairs: Floats
    restarts: int  # How many of the best pairs the search also starts from.


def new_scanner(
    dictionary: Dictionary, space: Any, weights: Floats, most: int, restarts: int
) -> Scanner:
    path = new_path(dictionary, max(len(weights) - 1, 1))
    spectrum = real_table(1, dictionary.columns, np.float32)
    peaks, pairs = np.zeros(most, space.grid.dtype), np.zeros((2, dictionary.columns))
    return Scanner(dictionary, weights, path, spectrum, peaks, np.zeros(most), pairs, restarts)


@step
def propose(scanner: Scanner, fit: Fit) -> int:
    """Run c-LARS-GIC on the first snapshot, merge neighbours into `fit`, and return their count."""
    columns = _best_support(scanner, fit.data)
    refit(scanner.path, columns)
    count = 0
    for k in range(columns):
        column, weight = scanner.path.order[k], abs2(scanner.path.projections[k]) ** 0.5
        count = _merge(fit, count, fit.space.grid[column], fit.space.speeds[column], weight)
    return count


@inlined
def _best_support(scanner: Scanner, data: AnyArray) -> int:
    column, knot = begin(scanner.dictionary, scanner.path, data)
    rss, best, best_score = 1.0, 0, scanner.weights[0]
    for k in range(len(scanner.weights) - 1):
        if knot <= 0.0 or rss < SMALLEST_RSS or k >= best + PATIENCE:
            break
        column, knot = admit(scanner.dictionary, scanner.path, k, column, knot)
        if scanner.path.pivots[k] < SMALLEST_PIVOT:
            break
        rss -= abs2(scanner.path.projections[k])
        if rss * scanner.weights[k + 1] < best_score:
            best, best_score = k + 1, rss * scanner.weights[k + 1]
    return best


@inlined
def _merge(fit: Fit, count: int, place: Any, speed: float, weight: float) -> int:
    for j in range(count):
        if fit.space.gap(fit.places[CURRENT, j], place, speed) < MERGE_DISTANCE:
            fit.sources[ENERGY, j] += weight
            share = weight / fit.sources[ENERGY, j]
            fit.places[CURRENT, j] = fit.space.between(fit.places[CURRENT, j], place, share)
            return count
    if count == fit.sources.shape[1] or weight == 0.0:
        return count
    fit.places[CURRENT, count], fit.sources[ENERGY, count] = place, weight
    return count + 1


@step
def scan(scanner: Scanner, vectors: AnyArray, rows: int) -> None:
    """Fill `scanner.spectrum` with the energy of these rows in each column's beam."""
    spectrum = scanner.spectrum
    for at in range(0, spectrum.shape[1], lanes.lane_count(spectrum)):
        energy = lanes.zeros(spectrum)
        for row in range(rows):
            beam = correlation(scanner.dictionary, vectors, row, at)
            energy += lanes.real_dot(beam, beam)
        lanes.store(spectrum, 0, at, energy)


@step
def rank_peaks(scanner: Scanner, space: Any, wanted: int) -> None:
    """Fill `peaks` and `heights` with the `wanted` highest peaks of the spectrum."""
    for rank in range(wanted):
        scanner.heights[rank] = 0.0
    for column in range(scanner.dictionary.columns):
        rival = scanner.heights[wanted - 1]
        for which in range(space.neighbours):
            beside = scanner.spectrum[0, space.neighbour(column, which)]
            rival = beside if beside > rival else rival  # NaN is no rival, and no peak.
        if scanner.spectrum[0, column] >= rival:
            place, height = space.summit(scanner.spectrum, column)
            _rank(scanner, wanted, place, height)


@inlined
def _rank(scanner: Scanner, wanted: int, place: Any, height: float) -> None:
    rank = wanted - 1
    while rank > 0 and scanner.heights[rank - 1] < height:
        scanner.peaks[rank], scanner.heights[rank] = (
            scanner.peaks[rank - 1],
            scanner.heights[rank - 1],
        )
        rank -= 1
    scanner.peaks[rank], scanner.heights[rank] = place, height
