"""Linear algebra on the leading k × k block of a small real or complex matrix."""

import math

from streamdoa.compiler.jit import inlined
from streamdoa.compiler.tables import abs2
from streamdoa.estimation.checks import AnyArray

# A pivot below this share of its diagonal entry is rounding noise.
SINGULAR = 1e-12


@inlined
def invert_factor(matrix: AnyArray, k: int) -> bool:
    """Replace the lower triangle of Hermitian M by T, where M⁻¹ = TᴴT. False if M is singular."""
    for i in range(k):
        diagonal = remainder = matrix[i, i].real
        for j in range(i - 1, -1, -1):  # Row i of the Cholesky factor, from the rows of T above.
            value = matrix[i, j] * matrix[j, j]
            for m in range(j):
                value += matrix[i, m] * matrix[j, m].conjugate()
            matrix[i, j] = value
            remainder -= abs2(value)
        if not remainder > SINGULAR * diagonal:
            return False
        inverse = 1.0 / math.sqrt(remainder)
        for j in range(i):
            value = matrix[i, j] * matrix[j, j]
            for m in range(j + 1, i):
                value += matrix[i, m] * matrix[m, j]
            matrix[i, j] = -inverse * value
        matrix[i, i] = inverse
    return True


@inlined
def whiten(factor: AnyArray, k: int, vectors: AnyArray, row: int) -> None:
    """v ← T·v for a row of `vectors`."""
    for i in range(k - 1, -1, -1):
        value = factor[i, i] * vectors[row, i]
        for j in range(i):
            value += factor[i, j] * vectors[row, j]
        vectors[row, i] = value


@inlined
def solve(factor: AnyArray, k: int, vectors: AnyArray, row: int) -> None:
    """v ← M⁻¹·v for a row of `vectors`."""
    whiten(factor, k, vectors, row)
    for j in range(k):
        value = factor[j, j] * vectors[row, j]
        for i in range(j + 1, k):
            value += factor[i, j].conjugate() * vectors[row, i]
        vectors[row, j] = value


@inlined
def inverse_entry(factor: AnyArray, k: int, row: int, column: int) -> float:
    """The real part of an entry of M⁻¹, on or below the diagonal."""
    value = 0.0
    for i in range(row, k):
        value += (factor[i, row].conjugate() * factor[i, column]).real
    return value
