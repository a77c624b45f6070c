"""For each frequency bin: which source does each cell belong to?

A bin's whitened cells z, scaled to unit norm, are a mixture of complex angular Gaussians. Class k
has the density 1 / (det Bₖ · (zᴴ·Bₖ⁻¹·z)ⁿ). Class 0 is the diffuse background, with B = I. The
others are the sources, and their B takes in the room's echoes. Expectation maximisation fits them.

Every fit starts afresh from the sources' directions, and stops early. One that ran on would be
free to swap two sources in a low bin, and would keep them swapped.
"""

from typing import NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, kernel, step
from streamdoa.compiler.tables import Table, abs2, complex_table, real_table, scaled
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.fitting.cholesky import invert_factor

# The B of a source's direction counts as this many cells.
PRIOR_CELLS = 3.0
# A cell teaches half as much as a loud one if it has this many times the bin's noise floor. Else a
# source's class would learn the steady noise.
HALF_TRUSTED = 10.0
# A cell of this many times the floor is half noise.
HALF_NOISE = 0.5
# Most of what looks diffuse is the sources' own reverberation. The background keeps this much.
KEPT_DIFFUSE = 0.01
# Rounding could make zᴴ·B⁻¹·z smaller than this, and its powers overflow.
LEAST_FORM, TINY = 1e-4, 1e-30


class Cells(NamedTuple):
    """What is fitted. The columns of a table are the frames of bin 0, then of bin 1, and so on."""

    spectra: Table  # A complex row for each sensor.
    loudness: Table  # One row: each cell's energy over its bin's noise floor.
    affinities: Table  # A row for each class: 1 / (zᴴ·B⁻¹·z) with det B = 1, by its direction then.
    whiteners: AnyArray  # Shape (bins, sensors, sensors), for cells as rows.
    priors: AnyArray  # Shape (bins, classes, sensors): b, where B = I + b·bᴴ is expected.
    activities: Table  # Shape (classes, frames): each class's share of a frame.
    recency: Table  # Shape (1, frames): each frame's weight in the covariances.
    rounds: AnyArray  # For each bin.
    first_power: int  # These stand in for n: with the affinities, and with each learnt B.
    power: int


class Fit(NamedTuple):
    shares: Table  # A row for each class: the chance that a cell is its.
    masks: Table  # The same, with the background cut down to the steady noise.
    covariances: AnyArray  # Shape (bins, classes, sensors, sensors), of whitened cells.


class _Scratch(NamedTuple):
    whitened: Table
    products: Table  # z·zᴴ, a row for each entry of the lower triangle.
    energies: Table
    affinities: Table  # By each class's learnt B.
    weights: Table
    matrix: AnyArray


def fitted(cells: Cells, spare: Fit | None = None) -> Fit:
    """It overwrites `spare` if that has the size. New ones at each step would scatter the heap."""
    (bins, classes, n), frames = cells.priors.shape, cells.recency.shape[1]
    if (fit := spare) is None or fit.shares.shape != cells.affinities.shape:
        shares, masks = (real_table(classes, bins * frames, np.float32) for _ in range(2))
        fit = Fit(shares, masks, np.zeros((bins, classes, n, n), np.complex128))
    scratch = _Scratch(
        complex_table(n, frames, np.float32),
        complex_table(n * (n + 1) // 2, frames, np.float32),
        real_table(1, frames, np.float32),
        real_table(classes, frames, np.float32),
        real_table(1, frames, np.float32),
        np.zeros((n, n), np.complex128),
    )
    _fit_bins(cells, fit, scratch)
    return fit


def warm_up() -> None:
    row, whiteners = real_table(1, 1, np.float32), np.zeros((1, 1, 1), np.complex64)
    spectra, priors = complex_table(1, 1, np.float32), np.zeros((1, 1, 1), np.complex128)
    fitted(Cells(spectra, row, row, whiteners, priors, row, row, np.ones(1, np.int64), 1, 1))


@kernel
def _fit_bins(cells: Cells, fit: Fit, scratch: _Scratch) -> None:
    bins, classes, _ = cells.priors.shape
    for bin in range(bins):
        first = bin * cells.recency.shape[1]
        _whiten(cells, scratch, bin, first)
        _multiply_out(scratch)
        _share_out(cells, fit, first, cells.affinities, first, cells.first_power)
        for _ in range(cells.rounds[bin]):
            for k in range(1, classes):
                _learn(cells, fit, scratch, bin, k)
                _evaluate(scratch, k)
            _share_out(cells, fit, first, scratch.affinities, 0, cells.power)
        _make_masks(cells, fit, first)
        for k in range(classes):
            _sum_covariance(cells, fit, scratch, bin, k)


@inlined
def _starts(table: Table) -> range:
    """Of the lanes along a row."""
    return range(0, table.shape[-1], lanes.lane_count(table))


@step
def _whiten(cells: Cells, scratch: _Scratch, bin: int, first: int) -> None:
    n = len(scratch.matrix)
    for at in _starts(scratch.energies):
        energy = lanes.zeros(scratch.energies) + TINY
        for j in range(n):
            z = lanes.zeros(scratch.whitened)
            for i in range(n):
                z += lanes.load(cells.spectra, i, first + at) * cells.whiteners[bin, i, j]
            lanes.store(scratch.whitened, j, at, z)
            energy += lanes.real_dot(z, z)
        lanes.store(scratch.energies, 0, at, energy)
        for k in range(len(scratch.affinities)):
            lanes.store(scratch.affinities, k, at, lanes.zeros(scratch.affinities) + 1.0)


@step
def _multiply_out(scratch: _Scratch) -> None:
    for at in _starts(scratch.energies):
        scale, row = 1.0 / lanes.load(scratch.energies, 0, at), 0
        for i in range(len(scratch.matrix)):
            z = lanes.load(scratch.whitened, i, at) * scale
            for j in range(i + 1):
                product = z * lanes.conj(lanes.load(scratch.whitened, j, at))
                lanes.store(scratch.products, row, at, product)
                row += 1


@step
def _share_out(
    cells: Cells, fit: Fit, first: int, affinities: Table, start: int, power: int
) -> None:
    """The expectation step. The bin's `affinities` begin at column `start`."""
    for at in _starts(cells.recency):
        for k in range(len(fit.shares)):
            share = lanes.load(cells.activities, k, at)
            for _ in range(power):
                share = share * lanes.load(affinities, k, start + at)
            lanes.store(fit.shares, k, first + at, share)
        _normalise(fit.shares, first + at)


@inlined
def _normalise(table: Table, at: int) -> None:
    summed = lanes.zeros(table) + TINY
    for k in range(len(table)):
        summed += lanes.load(table, k, at)
    scale = 1.0 / summed
    for k in range(len(table)):
        lanes.store(table, k, at, lanes.load(table, k, at) * scale)


@step
def _learn(cells: Cells, fit: Fit, scratch: _Scratch, bin: int, k: int) -> None:
    """The maximisation step. It leaves B in `matrix`, at any scale."""
    first, count, trace = bin * cells.recency.shape[1], 0.0, TINY
    for at in _starts(cells.recency):
        loudness = lanes.load(cells.loudness, 0, first + at)
        weight = lanes.load(fit.shares, k, first + at) * loudness / (loudness + HALF_TRUSTED)
        count += lanes.total(weight)
        weight = weight * lanes.load(scratch.affinities, k, at)
        trace += lanes.total(weight)
        lanes.store(scratch.weights, 0, at, weight)
    _sum_products(scratch)
    n, size = len(scratch.matrix), 0.0
    for i in range(n):
        size += 1 + abs2(cells.priors[bin, k, i])
    for i in range(n):
        for j in range(i + 1):
            prior = cells.priors[bin, k, i] * cells.priors[bin, k, j].conjugate() + (i == j)
            learnt = scaled(scratch.matrix[i, j], count / trace)
            scratch.matrix[i, j] = learnt + scaled(prior, PRIOR_CELLS / size)


@step
def _sum_products(scratch: _Scratch) -> None:
    row = 0
    for i in range(len(scratch.matrix)):
        for j in range(i + 1):
            summed = lanes.zeros(scratch.products)
            for at in _starts(scratch.weights):
                summed += lanes.load(scratch.products, row, at) * lanes.load(scratch.weights, 0, at)
            scratch.matrix[i, j] = lanes.total(summed)
            row += 1


@step
def _evaluate(scratch: _Scratch, k: int) -> None:
    """The class's `affinities`, from the B in `matrix`."""
    matrix, n = scratch.matrix, len(scratch.matrix)
    if not _invert_at_unit_determinant(matrix):
        return
    for at in _starts(scratch.weights):
        form, row = lanes.zeros(scratch.affinities), 0
        for i in range(n):
            for j in range(i + 1):
                form += lanes.real_dot(lanes.load(scratch.products, row, at), matrix[i, j])
                row += 1
        form = lanes.where_above(form, LEAST_FORM, form, LEAST_FORM)
        lanes.store(scratch.affinities, k, at, 1.0 / form)


@step
def _invert_at_unit_determinant(matrix: AnyArray) -> bool:
    """Entries below the diagonal come out doubled, since they stand for those above it too."""
    n, root = len(matrix), 1.0
    if not invert_factor(matrix, n):
        return False
    for i in range(n):
        root *= matrix[i, i].real
    root **= -2 / n
    for i in range(n):
        for j in range(i + 1):
            entry = 0j
            for m in range(i, n):
                entry += matrix[m, i].conjugate() * matrix[m, j]
            matrix[i, j] = scaled(entry, root * (1 + (j < i)))
    return True


@step
def _make_masks(cells: Cells, fit: Fit, first: int) -> None:
    for start in _starts(cells.recency):
        at = first + start
        for k in range(len(fit.masks)):
            kept = 1.0 if k else KEPT_DIFFUSE
            lanes.store(fit.masks, k, at, lanes.load(fit.shares, k, at) * kept)
        _normalise(fit.masks, at)
        noise = HALF_NOISE / (lanes.load(cells.loudness, 0, at) + HALF_NOISE)
        for k in range(len(fit.masks)):
            mask = lanes.load(fit.masks, k, at) * (1.0 - noise)
            lanes.store(fit.masks, k, at, mask if k else mask + noise)


@step
def _sum_covariance(cells: Cells, fit: Fit, scratch: _Scratch, bin: int, k: int) -> None:
    """Masks are squared, so that the cells which two sources share count little."""
    for at in _starts(cells.recency):
        mask = lanes.load(fit.masks, k, bin * cells.recency.shape[1] + at)
        energy = lanes.load(scratch.energies, 0, at) * lanes.load(cells.recency, 0, at)
        lanes.store(scratch.weights, 0, at, mask * mask * energy)
    _sum_products(scratch)
    for i in range(len(scratch.matrix)):
        for j in range(i + 1):
            fit.covariances[bin, k, j, i] = scratch.matrix[i, j].conjugate()
            fit.covariances[bin, k, i, j] = scratch.matrix[i, j]
