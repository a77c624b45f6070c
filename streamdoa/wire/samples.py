"""SigMF's sample types."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from streamdoa.estimation.checks import AnyArray

Buffer = bytes | memoryview


@dataclass(frozen=True, eq=False)
class SampleType:
    name: str
    scalar: np.dtype[Any]
    is_complex: bool
    size: int

    @property
    def full_scale(self) -> float | None:
        """Of whole numbers."""
        return None if self.scalar.kind == "f" else 2.0 ** (8 * self.scalar.itemsize - 1)

    def decode(self, data: Buffer, channels: int) -> AnyArray:
        """Shape (snapshots, channels), in input units."""
        return self.from_scalars(np.frombuffer(data, self.scalar)).reshape(-1, channels)

    def from_scalars(self, scalars: AnyArray) -> AnyArray:
        """Native floats, or complex numbers made of pairs along the last axis.

        Unsigned types lose their `zero_level`. Nothing is scaled.
        """
        single = self.scalar.itemsize <= (4 if self.scalar.kind == "f" else 2)
        values: AnyArray = np.ascontiguousarray(scalars, np.float32 if single else np.float64)
        if self.scalar.kind == "u":
            values -= zero_level(self.scalar.itemsize, self.is_complex)
        return values.view(np.complex64 if single else np.complex128) if self.is_complex else values

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)  # Types are compared by identity, in any process.


def zero_level(size: int, is_iq: bool) -> float:
    """Of unsigned values of `size` bytes: half their range, but 127.5 for an RTL-SDR's I and Q."""
    return 127.5 if size == 1 and is_iq else float(2 ** (8 * size - 1))


def _all_types() -> dict[str, SampleType]:
    types = {}
    for code in ("f4", "f8", "i1", "i2", "i4", "u1", "u2", "u4"):
        width = int(code[1])
        for suffix, order in {"": "|"}.items() if width == 1 else {"_le": "<", "_be": ">"}.items():
            for prefix, parts in (("c", 2), ("r", 1)):
                name = f"{prefix}{code[0]}{8 * width}{suffix}"
                types[name] = SampleType(name, np.dtype(order + code), parts == 2, parts * width)
    return types


SAMPLE_TYPES = _all_types()
CF32 = SAMPLE_TYPES["cf32_le"]
_BY_SCALAR = {(kind.scalar, kind.is_complex): kind for kind in SAMPLE_TYPES.values()}


def _named(name: str) -> SampleType:
    return SAMPLE_TYPES[name]


@lru_cache(maxsize=64)
def type_of(dtype: np.dtype[Any], paired: bool = False) -> SampleType | None:
    """The type of a NumPy array's values; `paired` if its last axis is I and Q."""
    if dtype.kind == "c":
        return _BY_SCALAR.get((np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}"), True))
    return _BY_SCALAR.get((dtype, paired))
