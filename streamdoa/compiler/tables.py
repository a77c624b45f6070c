"""The padded, aligned arrays that kernels read and write in lanes."""

import ctypes
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined
from streamdoa.compiler.lanes import LANES_BY_BITS, REGISTER_LANES
from streamdoa.compiler.views import OneVectorWide

Table = NDArray[Any]
CACHE_LINE_BYTES, WORTH_ALIGNING_BYTES = 64, 20_000


def padded(width: int, dtype: Any) -> int:
    count = LANES_BY_BITS[np.dtype(dtype).itemsize * 8]
    return -(-width // count) * count


def real_table(rows: int, width: int, dtype: Any) -> Table:
    return _aligned_zeros((rows, padded(width, dtype)), dtype)


def complex_table(rows: int, width: int, dtype: Any) -> Table:
    return _aligned_zeros((rows, 2, padded(width, dtype)), dtype)


def register_table(rows: int, *, is_complex: bool = False) -> Table:
    """In single precision, and one register wide. Only a pinned one loads as such."""
    shape = (rows, 2, REGISTER_LANES) if is_complex else (rows, REGISTER_LANES)
    return _aligned_zeros(shape, np.float32).view(OneVectorWide)


def table_of(values: Table, dtype: Any) -> Table:
    """A real or complex matrix as a table."""
    rows, width = values.shape
    if np.iscomplexobj(values):
        table = complex_table(rows, width, dtype)
        table[:, 0, :width], table[:, 1, :width] = values.real, values.imag
    else:
        table = real_table(rows, width, dtype)
        table[:, :width] = values
    return table


def empty_table(*shape: int) -> Table:
    """In single precision, for a kernel that fills all of it. A small one is not worth aligning."""
    if 4 * math.prod(shape) < WORTH_ALIGNING_BYTES:
        return np.empty(shape, np.float32)
    return _aligned(np.empty, shape, np.dtype(np.float32))


def _aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Table:
    return _aligned(np.zeros, shape, np.dtype(dtype))


def _aligned(allocate: Callable[..., Table], shape: tuple[int, ...], dtype: np.dtype[Any]) -> Table:
    """Lanes that straddle cache lines would slow the kernels."""
    memory = allocate(math.prod(shape) * dtype.itemsize + CACHE_LINE_BYTES, np.uint8)
    # NumPy's own way to the address takes several times as long.
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
    return np.ndarray(shape, dtype, memory, -address % CACHE_LINE_BYTES)


@inlined
def abs2(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def scaled(value: complex, factor: float) -> complex:
    """`value * factor` without Numba's detour through a complex product."""
    return complex(value.real * factor, value.imag * factor)


@inlined
def inner(left: Table, left_row: int, right: Table, right_row: int) -> complex:
    """leftᴴ·right, for rows of complex tables."""
    summed = lanes.zeros(left)
    for at in range(0, left.shape[2], lanes.lane_count(left)):
        summed += lanes.conj(lanes.load(left, left_row, at)) * lanes.load(right, right_row, at)
    return complex(lanes.total(summed))


@inlined
def scale_row(table: Table, row: int, factor: complex) -> None:
    for at in range(0, table.shape[2], lanes.lane_count(table)):
        lanes.store(table, row, at, lanes.load(table, row, at) * factor)
