"""The precomputed dictionary and its Gram matrix, as kernels use them."""

from typing import Any, NamedTuple

import numpy as np

from streamdoa.estimation.checks import AnyArray, Complexes
from streamdoa.estimation.kernels import lanes
from streamdoa.estimation.kernels.jit import inlined
from streamdoa.estimation.kernels.tables import padded, table_of

# Past this size a Gram row is computed when its column enters.
MAX_GRAM_BYTES = 64 << 20


class Dictionary(NamedTuple):
    """Unit-norm columns X, shape (sensors, columns).

    Xᴴ·X[:, j] starts at `gram_origin + j * gram_stride` in `gram`'s one row. A Toeplitz matrix
    needs only 2·columns values that way, with a stride of -1. A stride of 0 means no Gram matrix.
    """

    conjugate: AnyArray
    gram: AnyArray
    gram_origin: int
    gram_stride: int
    columns: int


def build_dictionary(
    X: Complexes, dtype: Any, *, toeplitz: bool = False, real_gram: bool = False
) -> Dictionary:
    """`real_gram` says that XᴴX is real, which spares the path three products in four."""

    def flat(gram: Complexes) -> AnyArray:
        return table_of((gram.real if real_gram else gram).reshape(1, -1), dtype)

    columns = X.shape[1]
    width = padded(columns, dtype)
    conjugate = table_of(X.conj(), dtype)
    if toeplitz:
        first = X.conj().T @ X[:, 0]
        diagonals = np.concatenate([first[:0:-1].conj(), first, np.zeros(width - columns)])
        return Dictionary(conjugate, flat(diagonals), columns - 1, -1, columns)
    if 2 * columns * width * np.dtype(dtype).itemsize > MAX_GRAM_BYTES:
        return Dictionary(conjugate, flat(X[0, :1]), 0, 0, columns)
    rows = np.zeros((columns, width), np.complex128)
    rows[:, :columns] = X.T @ X.conj()
    return Dictionary(conjugate, flat(rows), 0, width, columns)


@inlined
def correlation(dictionary: Dictionary, vectors: AnyArray, row: int, at: int) -> Any:
    """Lanes of Xᴴv from column `at` on, for the vector v in a row of a complex table."""
    table = dictionary.conjugate
    summed = lanes.zeros(table)
    for sensor in range(table.shape[0]):
        summed += lanes.load(table, sensor, at) * lanes.entry(vectors, row, sensor)
    return summed


@inlined
def gram_lanes(dictionary: Dictionary, column: int, at: int) -> Any:
    """Lanes of Xᴴ·X[:, column] from column `at` on."""
    if dictionary.gram_stride != 0:
        start = dictionary.gram_origin + column * dictionary.gram_stride
        return lanes.load(dictionary.gram, 0, start + at)
    table = dictionary.conjugate
    summed = lanes.zeros(table)
    for sensor in range(table.shape[0]):
        summed += lanes.load(table, sensor, at) * lanes.entry(table, sensor, column).conjugate()
    return lanes.narrowed(dictionary.gram, summed)
