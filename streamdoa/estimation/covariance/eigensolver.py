"""The eigenvectors of a small Hermitian matrix: Householder's reflections, then implicit QL.

LAPACK spends most of a matrix of this size on calls and checks.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import abs2, complex_table, inner, scale_row, scaled
from streamdoa.estimation.checks import AnyArray, Floats

# Eigenvalues below this share of the largest are rounding.
ROUNDING = 1e-12
NEGLIGIBLE, MAX_SWEEPS = 1e-16, 60
# Rows of `Eigen.scratch`.
REFLECTOR, IMAGE, SCRATCH_ROWS = range(3)


class Eigen(NamedTuple):
    """R = Σ value·v·vᴴ, strongest first."""

    matrix: AnyArray  # R, which `decompose` uses up.
    vectors: AnyArray
    values: Floats
    links: Floats  # Between each diagonal entry and the next.
    scratch: AnyArray


def new_eigen(size: int, modes: int) -> Eigen:
    """With fewer `modes` than `size` it can only hold them."""
    tables = (complex_table(modes, size, np.float64) for _ in range(2))
    scratch = complex_table(SCRATCH_ROWS, size, np.float64)
    return Eigen._make((*tables, np.zeros(modes), np.zeros(modes), scratch))


@step
def decompose(eigen: Eigen) -> None:
    """The matrix's mean diagonal entry must be near 1."""
    n = len(eigen.values)
    for row in range(n):
        for at in range(0, eigen.vectors.shape[2], lanes.lane_count(eigen.vectors)):
            lanes.store(eigen.vectors, row, at, lanes.zeros(eigen.vectors))
        eigen.vectors[row, 0, row] = 1.0
    phase = 1.0 + 0j
    for k in range(n):
        eigen.values[k], eigen.links[k] = eigen.matrix[k, 0, k], 0.0
        if k < n - 1:
            phase *= _reflect(eigen, k)
            scale_row(eigen.vectors, k + 1, phase)  # This makes the link real.
    for first in range(n - 1):
        for _ in range(MAX_SWEEPS):
            last = first
            while abs(eigen.links[last]) > NEGLIGIBLE:
                last += 1
            if last == first:
                break
            _sweep(eigen, first, last)
    _sort(eigen)


@inlined
def _reflect(eigen: Eigen, k: int) -> complex:
    """Clear column k below its link, and return the link's phase."""
    matrix, scratch, n = eigen.matrix, eigen.scratch, len(eigen.values)
    for j in range(n):
        scratch[REFLECTOR, 0, j] = matrix[k, 0, j] if j > k else 0.0
        scratch[REFLECTOR, 1, j] = -matrix[k, 1, j] if j > k else 0.0
    length = math.sqrt(inner(scratch, REFLECTOR, scratch, REFLECTOR).real)
    if not length > NEGLIGIBLE:
        return 1.0 + 0j
    top = lanes.entry(scratch, REFLECTOR, k + 1)
    size = math.sqrt(abs2(top))
    phase = scaled(top, 1.0 / size) if size > 1e-100 else 1.0 + 0j
    scratch[REFLECTOR, 0, k + 1] += phase.real * length
    scratch[REFLECTOR, 1, k + 1] += phase.imag * length
    eigen.links[k], gain = length, 1.0 / (length * (length + size))
    _reflect_matrix(matrix, scratch, k + 1, n, gain)
    _reflect_vectors(eigen.vectors, scratch, k + 1, n, gain)
    return -phase


@inlined
def _reflect_matrix(matrix: AnyArray, scratch: AnyArray, first: int, n: int, gain: float) -> None:
    """M ← H·M·H from row `first` on, for H = I − gain·v·vᴴ."""
    width = lanes.lane_count(matrix)
    start = first // width * width
    for at in range(start, matrix.shape[2], width):
        image = lanes.zeros(matrix)
        for j in range(first, n):
            image += lanes.conj(lanes.load(matrix, j, at)) * lanes.entry(scratch, REFLECTOR, j)
        lanes.store(scratch, IMAGE, at, image * gain)
    along = 0.5 * gain * inner(scratch, REFLECTOR, scratch, IMAGE).real
    for at in range(start, matrix.shape[2], width):
        reflector = lanes.load(scratch, REFLECTOR, at)
        lanes.store(scratch, IMAGE, at, lanes.load(scratch, IMAGE, at) - reflector * along)
    for at in range(start, matrix.shape[2], width):
        v = lanes.conj(lanes.load(scratch, REFLECTOR, at))
        w = lanes.conj(lanes.load(scratch, IMAGE, at))
        for j in range(first, n):
            change = w * lanes.entry(scratch, REFLECTOR, j) + v * lanes.entry(scratch, IMAGE, j)
            lanes.store(matrix, j, at, lanes.load(matrix, j, at) - change)


@inlined
def _reflect_vectors(vectors: AnyArray, scratch: AnyArray, first: int, n: int, gain: float) -> None:
    for at in range(0, vectors.shape[2], lanes.lane_count(vectors)):
        mixed = lanes.zeros(vectors)
        for j in range(first, n):
            mixed += lanes.load(vectors, j, at) * lanes.entry(scratch, REFLECTOR, j)
        mixed *= gain
        for j in range(first, n):
            change = mixed * lanes.entry(scratch, REFLECTOR, j).conjugate()
            lanes.store(vectors, j, at, lanes.load(vectors, j, at) - change)


@inlined
def _sweep(eigen: Eigen, first: int, last: int) -> None:
    """Rotations chase Wilkinson's shift from `last` up to `first`, whose link then shrinks."""
    values, links = eigen.values, eigen.links
    gap, square = 0.5 * (values[first + 1] - values[first]), links[first] * links[first]
    shift = values[first] - square / (gap + math.copysign(math.sqrt(gap * gap + square), gap))
    pivot, sin, cos, moved = values[last] - shift, 1.0, 1.0, 0.0
    for i in range(last - 1, first - 1, -1):
        bulge, link = sin * links[i] + 1e-140, cos * links[i]  # The bulge must not underflow.
        square, below = bulge * bulge + pivot * pivot, values[i + 1] - moved
        # Each rotation waits for the last, so the division must not wait for the root.
        inverse, length = 1.0 / square, math.sqrt(square)
        turned = (values[i] - below) * bulge + 2.0 * link * pivot
        sin, cos = bulge * inverse * length, pivot * inverse * length
        moved, pivot = bulge * turned * inverse, pivot * turned * inverse - link
        values[i + 1], links[i + 1] = below + moved, length
        _rotate(eigen.vectors, i, i + 1, cos, sin)
    values[first] -= moved
    links[first], links[last] = pivot, 0.0


@inlined
def _rotate(vectors: AnyArray, i: int, j: int, cos: float, sin: float) -> None:
    for at in range(0, vectors.shape[2], lanes.lane_count(vectors)):
        one, other = lanes.load(vectors, i, at), lanes.load(vectors, j, at)
        lanes.store(vectors, i, at, one * cos - other * sin)
        lanes.store(vectors, j, at, one * sin + other * cos)


@inlined
def _sort(eigen: Eigen) -> None:
    values = eigen.values
    for i in range(len(values)):
        top = i
        for j in range(i + 1, len(values)):
            top = j if values[j] > values[top] else top
        if top != i:
            values[i], values[top] = values[top], values[i]
            _rotate(eigen.vectors, i, top, 0.0, 1.0)
        values[i] = max(values[i], ROUNDING * values[0])
