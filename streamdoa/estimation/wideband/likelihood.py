"""The kernels of the mixture: how much cells favour places, and what a component there gains.

Whatever has a value for each cell is one flat row: all columns of the first vector, then of the
next. `cell_model.py` gives the formula.
"""

import math
from typing import Any

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, kernel
from streamdoa.compiler.logarithm import log
from streamdoa.compiler.tables import Table, empty_table
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.wideband.lane_vectors import LANES, Vectors, inner

# ρ = STRENGTH·n. A source's beam is then wide enough for real wavefronts.
STRENGTH = 5.0
# Single precision holds the products of ratios within these.
SMALLEST_RATIO, LARGEST_RATIO = 1e-25, math.exp(30)
# Beyond the largest a ratio still grows as its n-th root, by up to this factor. Otherwise a clean
# source's beam would have a flat top, which could not be climbed.
LEEWAY = 1e3
# The rounds that fit a mixture's priors, and the least that one may become.
ROUNDS, LEAST_PRIOR = 6, 1e-9


class Evidence:
    """Cells in so many `dimensions`. In the background each has the density `forms` ** -sensors."""

    def __init__(self, cells: Vectors, forms: Table, dimensions: int) -> None:
        strength = STRENGTH * (sensors := cells.sensors)
        self._table, self._dimensions = cells.table, dimensions
        self._to_share = strength / (1 + strength) / cells.energies
        # The root is taken here, so that the kernel needs only products.
        roots = forms if dimensions == sensors else forms ** (sensors / dimensions)
        self._roots = roots * (1 + strength) ** (-1 / dimensions)
        self._limits = SMALLEST_RATIO ** (1 / dimensions), LARGEST_RATIO ** (1 / dimensions)

    def ratios(self, beams: Vectors) -> Table:
        """Shape (beams, cells): how much each cell favours each beam over the background."""
        ratios = empty_table(len(beams.energies), self._roots.size)
        cells = self._table, self._to_share, self._roots
        _fill_ratios(*cells, *beams, self._dimensions, *self._limits, ratios)
        return ratios


def gains_by_bin(ratios: Table, scales: Table, weights: Table) -> Table:
    """Shape (places, columns): Σ weight·ln(1 + scale·ratio), over the cells of each bin."""
    gains = np.empty((len(ratios), weights.shape[1]), np.float32)
    _sum_gains(ratios, scales, weights, gains)
    return gains


def fitted_priors(
    ratios: Table, weights: Table, priors: AnyArray, before: Table
) -> tuple[float, AnyArray]:
    """By expectation–maximisation from these `priors`, one for each row of `ratios`.

    First comes the gain over the likelihoods that the cells had `before`.
    """
    priors = priors.copy()
    return _fit_priors(ratios, weights, before, priors, np.empty_like(weights)), priors


@kernel
def _fill_ratios(
    cells: Table,
    to_share: Table,
    roots: Table,
    beams: Table,
    energies: Table,
    dimensions: int,
    least: float,
    most: float,
    ratios: Table,
) -> None:
    count, columns = roots.shape
    sensors = cells.shape[0] // count
    for at in range(0, columns, LANES):
        for beam in range(ratios.shape[0]):
            to_unit = 1.0 / lanes.load(energies, beam, at)
            for cell in range(count):
                along = inner(cells, cell, beams, beam, sensors, at)
                share = lanes.real_dot(along, along) * to_unit * lanes.load(to_share, cell, at)
                ratio = _power(lanes.load(roots, cell, at) / (1.0 - share), dimensions, least, most)
                lanes.store(ratios, beam, cell * columns + at, ratio)


@inlined
def _power(root: Any, exponent: int, least: float, most: float) -> Any:
    """Of a root that is brought within those limits, and for NaN to the lower."""
    root = lanes.where_above(root, least, root, least)
    power = lanes.where_above(root, most * LEEWAY, most * LEEWAY, root)
    root, exponent = lanes.where_above(root, most, most, root), exponent - 1
    while exponent:
        if exponent & 1:
            power = power * root
        exponent >>= 1
        if exponent:
            root = root * root
    return power


@kernel
def _sum_gains(ratios: Table, scales: Table, weights: Table, gains: Table) -> None:
    count, columns = weights.shape
    for place in range(ratios.shape[0]):
        for at in range(0, columns, LANES):
            gain = lanes.zeros(gains)
            for cell in range(count):
                odds = lanes.load(ratios, place, cell * columns + at) * lanes.load(scales, cell, at)
                gain += lanes.load(weights, cell, at) * log(odds + 1.0)
            lanes.store(gains, place, at, gain)


@kernel
def _fit_priors(
    ratios: Table, weights: Table, before: Table, priors: AnyArray, pulls: Table
) -> float:
    components, cells = ratios.shape
    for turn in range(ROUNDS + 1):
        weight, gain = lanes.zeros(ratios), lanes.zeros(ratios)
        for at in range(0, cells, LANES):
            likelihood, own = lanes.zeros(ratios), lanes.load(weights, 0, at)
            for k in range(components):
                likelihood += lanes.load(ratios, k, at) * priors[k]
            if turn == ROUNDS:
                gain += own * log(likelihood / lanes.load(before, 0, at))
            lanes.store(pulls, 0, at, own / likelihood)
            weight += own
        for k in range(components if turn < ROUNDS else 0):
            pull = lanes.zeros(ratios)
            for at in range(0, cells, LANES):
                pull += lanes.load(ratios, k, at) * lanes.load(pulls, 0, at)
            prior = priors[k] * lanes.total(pull) / lanes.total(weight)
            priors[k] = prior if prior > LEAST_PRIOR else LEAST_PRIOR
    return float(lanes.total(gain))
