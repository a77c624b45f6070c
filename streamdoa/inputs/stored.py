"""A saved array, and its values as floats."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.wire.samples import zero_level

_PART_NAMES = ({"real": 0, "imag": 1}, {"re": 0, "im": 1}, {"r": 0, "i": 1}, {"i": 0, "q": 1})


@dataclass(frozen=True)
class Stored:
    """An array that may be too large to load. `take` indexes it."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    take: Callable[[tuple[Any, ...]], AnyArray]

    @classmethod
    def of(cls, array: AnyArray) -> "Stored":
        return cls(array.shape, array.dtype, array.__getitem__)

    def whole(self) -> AnyArray:
        return np.asarray(self.take((slice(None),) * len(self.shape)))

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or _part_fields(self.dtype) is not None


def _part_fields(dtype: np.dtype[Any]) -> list[str] | None:
    """The names of the real and the imaginary field, if `dtype` is such a pair."""
    names = dtype.names or ()
    for order in _PART_NAMES:
        if {name.lower() for name in names} == order.keys() and all(
            dtype[n].kind in "iuf" for n in names
        ):
            return sorted(names, key=lambda name: order[name.lower()])
    return None


def native(values: AnyArray, is_iq: bool = True) -> AnyArray:
    """A copy in single precision if that loses nothing, else in double."""
    if fields := _part_fields(values.dtype):
        return joined(native(values[fields[0]]), native(values[fields[1]]))
    size, kind = values.dtype.itemsize, values.dtype.kind
    if kind == "c":
        return np.array(values, np.complex64 if size == 8 else np.complex128)
    floats: AnyArray = np.array(
        values, np.float32 if size <= (4 if kind == "f" else 2) else np.float64
    )
    if kind == "u" and size <= 4:  # Offset binary, as on the wire.
        floats -= zero_level(size, is_iq)
    return floats


def joined(real: AnyArray, imaginary: AnyArray) -> AnyArray:
    values = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    values.real, values.imag = real, imaginary
    return values
