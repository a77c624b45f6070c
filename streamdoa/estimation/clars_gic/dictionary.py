"""The precomputed dictionary and its Gram matrix, as kernels use them."""

from typing import Any, NamedTuple

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined, step
from streamdoa.compiler.tables import padded, table_of
from streamdoa.estimation.checks import AnyArray, Complexes

# Past this size a Gram row is computed when its column enters.
MAX_GRAM_BYTES = 64 << 20


class Dictionary(NamedTuple):
    """Unit-norm columns X, shape (sensors, columns).

    Xᴴ·X[:, j] starts at `gram_origin + j * gram_stride` in `gram`'s one row. A Toeplitz matrix
    needs only 2·columns values that way, with a stride of -1. A stride of 0 means no Gram matrix.

    `parts` is `conjugate` with each real and imaginary part as a row. Where the last sensors mirror
    the first, their responses are the conjugates, and it has only the first half.
    """

    conjugate: AnyArray
    parts: AnyArray
    gram: AnyArray
    gram_origin: int
    gram_stride: int
    columns: int


def is_mirrored(X: Complexes) -> bool:
    return bool(np.abs(X - X[::-1].conj()).max() < 1e-13)


def build_dictionary(
    X: Complexes, dtype: Any, *, toeplitz: bool = False, real_gram: bool = False
) -> Dictionary:
    """`real_gram` says that XᴴX is real, which spares the path three products in four."""

    def flat(gram: Complexes) -> AnyArray:
        return table_of((gram.real if real_gram else gram).reshape(1, -1), dtype)

    columns = X.shape[1]
    width = padded(columns, dtype)
    conjugate = table_of(X.conj(), dtype)
    needed = conjugate[: (len(X) + 1) // 2] if is_mirrored(X) else conjugate
    parts = needed.reshape(-1, width)
    if toeplitz:
        first = X.conj().T @ X[:, 0]
        diagonals = np.concatenate([first[:0:-1].conj(), first, np.zeros(width - columns)])
        return Dictionary(conjugate, parts, flat(diagonals), columns - 1, -1, columns)
    if 2 * columns * width * np.dtype(dtype).itemsize > MAX_GRAM_BYTES:
        return Dictionary(conjugate, parts, flat(X[0, :1]), 0, 0, columns)
    rows = np.zeros((columns, width), np.complex128)
    rows[:, :columns] = X.T @ X.conj()
    return Dictionary(conjugate, parts, flat(rows), 0, width, columns)


@step
def load_probe(dictionary: Dictionary, probe: AnyArray, vectors: AnyArray, row: int) -> None:
    """What multiplies each of `parts`, for the vector v in a row of a complex table."""
    sensors, used = len(dictionary.conjugate), len(dictionary.parts) // 2
    for sensor in range(used):
        own, partner = lanes.entry(vectors, row, sensor), 0j
        if sensors - 1 - sensor >= used:
            partner = lanes.entry(vectors, row, sensors - 1 - sensor)
        both, apart = own + partner, own - partner
        probe[0, 0, 2 * sensor], probe[0, 1, 2 * sensor] = both.real, both.imag
        probe[0, 0, 2 * sensor + 1], probe[0, 1, 2 * sensor + 1] = -apart.imag, apart.real


@inlined
def correlation(dictionary: Dictionary, probe: AnyArray, at: int) -> Any:
    """Lanes of Xᴴv from column `at` on, for the v that `probe` was loaded with."""
    parts = dictionary.parts
    even, odd = lanes.zeros(probe), lanes.zeros(probe)  # One sum would wait for each product.
    for row in range(0, len(parts), 2):
        even += lanes.load(parts, row, at) * lanes.entry(probe, 0, row)
        odd += lanes.load(parts, row + 1, at) * lanes.entry(probe, 0, row + 1)
    return even + odd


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
