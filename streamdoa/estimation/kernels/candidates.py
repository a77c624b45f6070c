"""Where to try sources: c-LARS-GIC's proposals, and the peaks of a residual."""

from typing import NamedTuple

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.kernels import lanes
from streamdoa.estimation.kernels.dictionary import Dictionary, correlation
from streamdoa.estimation.kernels.fit import COORDINATE, ENERGY, Fit
from streamdoa.estimation.kernels.jit import inlined, step
from streamdoa.estimation.kernels.path import Path, admit, begin, new_path, refit
from streamdoa.estimation.kernels.steering import Curve, confined, offset
from streamdoa.estimation.kernels.tables import abs2, real_table
from streamdoa.estimation.manifold import BEAMWIDTH

# The path stops after this many steps without a better score. It only proposes, so it may.
PATIENCE = 2
# Single precision can follow the path only this far.
SMALLEST_PIVOT, SMALLEST_RSS = 0.03, 1e-4
# PackedColumns this close share one off-grid source.
MERGE_DISTANCE = 0.75 * BEAMWIDTH
# Rows of `Scanner.grid` and of `Scanner.peaks`.
PLACE, SPEED = range(2)
HEIGHT = 1


class Scanner(NamedTuple):
    dictionary: Dictionary
    grid: Floats  # Each column's coordinate, ascending, and the manifold's speed there.
    weights: Floats  # The best proposal has the least `RSS_k * weights[k]`.
    path: Path
    spectrum: AnyArray
    peaks: Floats
    pairs: Floats
    restarts: int  # How many of the best pairs the search also starts from.


def new_scanner(
    dictionary: Dictionary, grid: Floats, weights: Floats, max_sources: int, restarts: int
) -> Scanner:
    path = new_path(dictionary, len(weights) - 1)
    spectrum = real_table(1, dictionary.columns, np.float32)
    peaks, pairs = np.zeros((2, max_sources)), np.zeros((2, dictionary.columns))
    return Scanner(dictionary, grid, weights, path, spectrum, peaks, pairs, restarts)


@step
def propose(scanner: Scanner, fit: Fit) -> int:
    """Run c-LARS-GIC on the first snapshot, merge neighbours into `fit`, and return their count."""
    columns = _best_support(scanner, fit.data)
    refit(scanner.path, columns)
    count = 0
    for k in range(columns):
        column, weight = scanner.path.order[k], abs2(scanner.path.projections[k]) ** 0.5
        count = _merge(fit, count, scanner.grid[PLACE, column], scanner.grid[SPEED, column], weight)
    return count


@inlined
def _best_support(scanner: Scanner, data: AnyArray) -> int:
    column, knot = begin(scanner.dictionary, scanner.path, data)
    rss, best, best_score = 1.0, 0, scanner.weights[0]
    for k in range(len(scanner.path.order)):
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
def _merge(fit: Fit, count: int, place: float, speed: float, weight: float) -> int:
    for j in range(count):
        apart = offset(fit.curve, fit.sources[COORDINATE, j], place)
        if abs(apart) * speed < MERGE_DISTANCE:
            fit.sources[ENERGY, j] += weight
            centre = fit.sources[COORDINATE, j] + apart * weight / fit.sources[ENERGY, j]
            fit.sources[COORDINATE, j] = confined(fit.curve, centre)
            return count
    if count == fit.sources.shape[1] or weight == 0.0:
        return count
    fit.sources[COORDINATE, count], fit.sources[ENERGY, count] = place, weight
    return count + 1


@step
def find_peaks(scanner: Scanner, curve: Curve, residual: AnyArray, wanted: int) -> None:
    """Fill `scanner.peaks` with the `wanted` highest peaks of the residual's beam, in order."""
    spectrum, columns = scanner.spectrum, scanner.dictionary.columns
    for at in range(0, spectrum.shape[1], lanes.lane_count(spectrum)):
        energy = lanes.zeros(spectrum)
        for snapshot in range(len(residual)):
            beam = correlation(scanner.dictionary, residual, snapshot, at)
            energy += lanes.real_dot(beam, beam)
        lanes.store(spectrum, 0, at, energy)
    for rank in range(wanted):
        scanner.peaks[HEIGHT, rank] = 0.0
    for column in range(columns):
        before = column - 1 if column > 0 else columns - 1 if curve.closed else column
        after = column + 1 if column < columns - 1 else 0 if curve.closed else column
        rival = max(spectrum[0, before], spectrum[0, after], scanner.peaks[HEIGHT, wanted - 1])
        if spectrum[0, column] >= rival:
            place, height = _summit(scanner, curve, before, column, after)
            _rank(scanner.peaks, wanted, place, height)


@inlined
def _summit(
    scanner: Scanner, curve: Curve, before: int, column: int, after: int
) -> tuple[float, float]:
    """The top of the parabola through three points of the spectrum."""
    place, height = scanner.grid[PLACE, column], scanner.spectrum[0, column] + 0.0
    left = offset(curve, scanner.grid[PLACE, before], place)
    right = offset(curve, place, scanner.grid[PLACE, after])
    rise = (height - scanner.spectrum[0, before]) / left
    fall = (height - scanner.spectrum[0, after]) / right
    if not rise + fall > 0.0:  # A plateau, or NaN at an end of the sector.
        return place, height
    slope = (rise * right - fall * left) / (left + right)
    shift = 0.5 * slope * (left + right) / (rise + fall)
    return confined(curve, place + shift), height + 0.5 * slope * shift


@inlined
def _rank(peaks: Floats, wanted: int, place: float, height: float) -> None:
    rank = wanted - 1
    while rank > 0 and peaks[HEIGHT, rank - 1] < height:
        peaks[PLACE, rank], peaks[HEIGHT, rank] = peaks[PLACE, rank - 1], peaks[HEIGHT, rank - 1]
        rank -= 1
    peaks[PLACE, rank], peaks[HEIGHT, rank] = place, height
