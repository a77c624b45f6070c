"""The direction that would explain the most, given the sources that a fit already has.

That is the peak of ‖aᴴE‖² / aᴴP⊥a, for the residual E and the projection P⊥ away from them.
"""

import math

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.fitting.candidates import Scanner, rank_peaks, scan
from streamdoa.estimation.fitting.gauss_newton import Fit


@step
def scan_additions(scanner: Scanner, fit: Fit, probes: AnyArray, k: int, least_room: float) -> None:
    """Fill `scanner.spectrum` with the energy that each direction would explain.

    Each beam is divided by its share outside the sources' span. Noise fills every row of integrated
    data, and would otherwise favour whatever lies farthest from them.
    """
    scale = math.sqrt(len(scanner.dictionary.conjugate))
    for row in range(fit.rows[0]):
        _weigh(fit, probes, row, fit.residual, row, scale + 0j, False)
    scan(scanner, probes, fit.rows[0], 0)
    if k == 0:
        return
    for i in range(k):  # An orthonormal basis of the span.
        for j in range(i + 1):
            _weigh(
                fit, probes, i, fit.steering, j, scale * fit.gram_factor[i, j].conjugate(), j > 0
            )
    scan(scanner, probes, k, 1)
    spectrum = scanner.spectrum
    for at in range(0, spectrum.shape[1], lanes.lane_count(spectrum)):
        room = 1.0 - lanes.load(spectrum, 1, at)
        gains = lanes.load(spectrum, 0, at) / room
        # Not 0 beside a source: a parabola would overshoot the cliff.
        lanes.store(spectrum, 0, at, lanes.where_above(room, least_room, gains, math.nan))


@inlined
def best_addition(scanner: Scanner, fit: Fit) -> float:
    """After `scan_additions`: put it in `scanner.peaks`, and return the energy that it explains."""
    rank_peaks(scanner, fit.space, 1)
    return float(scanner.heights[0])


@inlined
def _weigh(
    fit: Fit, probes: AnyArray, row: int, table: AnyArray, source: int, factor: complex, adds: bool
) -> None:
    """The dictionary holds equal sensors, so what it is compared with takes their moduli."""
    for at in range(0, probes.shape[2], lanes.lane_count(probes)):
        value = lanes.load(table, source, at) * lanes.load(fit.moduli, 0, at) * factor
        lanes.store(probes, row, at, value + lanes.load(probes, row, at) if adds else value)
