"""Where to try sources: c-LARS-GIC's proposals, and the peaks of a residual."""

from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import abs2, real_table
from streamdoa.estimation.array.response import BEAMWIDTH
from streamdoa.estimation.checks import AnyArray, Floats, Integers
from streamdoa.estimation.clars_gic.clars_kernel import Path, admit, begin, new_path, refit
from streamdoa.estimation.clars_gic.dictionary import Dictionary, correlation, load_probe
from streamdoa.estimation.fitting.gauss_newton import Fit

# The path stops after this many steps without a better score. It only proposes, so it may.
PATIENCE = 2
# It stops at this share of its first knot, in one angle and in two. Below, it would mostly propose
# what the grid misses of the sources that it has.
LOWEST_KNOT = (0.15, 0.55)
# Single precision can follow the path only this far.
SMALLEST_PIVOT, SMALLEST_RSS = 0.03, 1e-4
# Columns this close share one off-grid source.
MERGE_DISTANCE = 0.75 * BEAMWIDTH
# A peak below this share of the highest decides nothing before that one has been fitted.
LOW_PEAK = 0.2


class Scanner(NamedTuple):
    """The dictionary, with the scratch space to scan it."""

    dictionary: Dictionary
    weights: Floats  # The best proposal has the least `RSS_k * weights[k]`.
    path: Path
    spectrum: AnyArray  # Its second row is scratch space.
    candidates: Integers
    peaks: AnyArray  # One number: the place of the spectrum's highest peak.
    heights: Floats  # Of the highest peaks, in order.
    pairs: Floats
    pair_starts: int  # How many of the best pairs the search also starts from.


def new_scanner(
    dictionary: Dictionary, space: Any, weights: Floats, most: int, pair_starts: int
) -> Scanner:
    path = new_path(dictionary, max(len(weights) - 1, 1))
    spectrum = real_table(2, dictionary.columns, np.float32)
    peaks, pairs = np.zeros(1, space.grid.dtype), np.zeros((2, dictionary.columns))
    candidates, heights = np.zeros(dictionary.columns + 1, np.int64), np.zeros(most)
    return Scanner(
        dictionary, weights, path, spectrum, candidates, peaks, heights, pairs, pair_starts
    )


@step
def propose(scanner: Scanner, fit: Fit) -> int:
    """Propose sources for row 0 of `fit.data`, in `fit.places`, and return how many.

    This is c-LARS-GIC with γ = 2 and the refitted RSS, stopped early. Close columns are merged.
    """
    columns = _best_support(scanner, fit.data, LOWEST_KNOT[fit.space.axes - 1])
    refit(scanner.path, columns)
    count = 0
    for k in range(columns):
        column, weight = scanner.path.order[k], abs2(scanner.path.projections[k]) ** 0.5
        count = _merge(fit, count, fit.space.grid[column], fit.space.speeds[column], weight)
    return count


@inlined
def _best_support(scanner: Scanner, data: AnyArray, lowest_share: float) -> int:
    column, knot = begin(scanner.dictionary, scanner.path, data)
    lowest = lowest_share * knot
    rss, best, best_score = 1.0, 0, scanner.weights[0]
    for k in range(len(scanner.weights) - 1):
        if knot <= lowest or rss < SMALLEST_RSS or k >= best + PATIENCE:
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
        if fit.space.gap(fit.places[j], place, speed) < MERGE_DISTANCE:
            fit.energy[j] += weight
            share = weight / fit.energy[j]
            fit.places[j] = fit.space.between(fit.places[j], place, share)
            return count
    if count == len(fit.places) or weight == 0.0:
        return count
    fit.places[count], fit.energy[count] = place, weight
    return count + 1


@step
def scan(scanner: Scanner, vectors: AnyArray, rows: int, into: int) -> None:
    """A row of `scanner.spectrum` gets Σ|xᴴv|² over these rows v, for each column x."""
    spectrum, probe = scanner.spectrum, scanner.path.probe
    for at in range(0, spectrum.shape[1], lanes.lane_count(spectrum)):
        lanes.store(spectrum, into, at, lanes.zeros(spectrum))
    for row in range(rows):
        load_probe(scanner.dictionary, probe, vectors, row)
        for at in range(0, spectrum.shape[1], lanes.lane_count(spectrum)):
            beam = correlation(scanner.dictionary, probe, at)
            energy = lanes.load(spectrum, into, at) + lanes.real_dot(beam, beam)
            lanes.store(spectrum, into, at, energy)


@step
def rank_peaks(scanner: Scanner, space: Any, wanted: int) -> None:
    """Fill `heights` with the `wanted` highest peaks of the spectrum, and place the first."""
    for rank in range(wanted):
        scanner.heights[rank] = 0.0
    first = 0
    for number in range(_list_peaks(scanner, space, LOW_PEAK if wanted > 1 else 0.6)):
        column = scanner.candidates[number]
        height = space.peak_height(scanner.spectrum, column)
        first = column if height > scanner.heights[0] else first
        _rank(scanner.heights, wanted, height)
    scanner.peaks[0] = space.peak_place(scanner.spectrum, first)


@step
def take_peaks(scanner: Scanner, fit: Fit, wanted: int) -> bool:
    """Put the `wanted` highest peaks of the spectrum into `fit`, if it has so many high ones."""
    listed, peaks = scanner.candidates, _list_peaks(scanner, fit.space, 0.8)
    for rank in range(wanted if peaks >= wanted else 0):
        best, highest = rank, 0.0
        for number in range(rank, peaks):
            height = fit.space.peak_height(scanner.spectrum, listed[number])
            if height > highest:
                best, highest = number, height
        fit.places[rank] = fit.space.peak_place(scanner.spectrum, listed[best])
        listed[best] = listed[rank]
    return peaks >= wanted


@step
def _list_peaks(scanner: Scanner, space: Any, share: float) -> int:
    """Those with this share of the highest. Noise would defeat any branch, so there is none."""
    spectrum, listed, highest = scanner.spectrum, scanner.candidates, lanes.zeros(scanner.spectrum)
    for at in range(0, spectrum.shape[1], lanes.lane_count(spectrum)):
        beams = lanes.load(spectrum, 0, at)
        highest = lanes.where_above(beams, highest, beams, highest)
    least, high, peaks = share * lanes.largest(highest), 0, 0
    for column in range(scanner.dictionary.columns):
        listed[high] = column
        high += spectrum[0, column] > least
    for number in range(high):
        column, rivals = listed[number], 0
        for which in range(space.neighbours):  # NaN is no rival, and no peak.
            rivals += spectrum[0, space.neighbour(column, which)] > spectrum[0, column]
        listed[peaks] = column
        peaks += rivals == 0
    return peaks


@inlined
def _rank(heights: Floats, wanted: int, height: float) -> None:
    for rank in range(wanted):
        heights[rank], height = max(heights[rank], height), min(heights[rank], height)
