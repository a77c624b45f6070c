"""Pieces of separated signals, as a node publishes them. docs/messages.md has the format."""

from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.wire.packing import VERSION, MessageError, bad_field, check_version, unpack_map
from streamdoa.wire.samples import SAMPLE_TYPES

SIGNAL = b"signal"
_TYPES = {"rf32_le": "<f4", "cf32_le": "<c8"}
_REQUIRED = {
    "stream": str,
    "id": int,
    "offset": int,
    "t_ns": int,
    "sample_rate": int | float,
    "doa_deg": int | float,
    "data": bytes,
}


@dataclass(frozen=True, repr=False)
class Signal:
    """One source alone, as the first working sensor hears it. It may be whole, or one piece.

    Attributes:
        stream: The name of the stream that it came from.
        id: The id of its track.
        samples: The samples, in the input's units. They are real only for real wideband input.
        sample_rate: The samples a second.
        offset: The number of its first sample in the stream, counted at `sample_rate`.
        t_ns: The time of that sample, in nanoseconds.
        is_last: True if the signal has faded out. Its track may return later.
        doa_deg, elevation_deg, bearing_deg, fit: Those of its `Track`.
        frequency: The centre frequency of a complex signal in Hz, if it is known.
        full_scale: If the input was whole numbers, the largest value that they could have.
    """

    stream: str
    id: int
    offset: int
    t_ns: int
    sample_rate: float
    samples: AnyArray
    doa_deg: float
    is_last: bool = False
    frequency: float | None = None
    elevation_deg: float | None = None
    bearing_deg: float | None = None
    fit: float | None = None
    full_scale: float | None = None

    @property
    def start_s(self) -> float:
        """The time from the start of the stream to the first sample, in seconds."""
        return self.offset / self.sample_rate

    def __repr__(self) -> str:
        seconds = len(self.samples) / self.sample_rate
        return f"<Signal {self.id} from {self.doa_deg:.1f}°: {seconds:.3g} s>"


def encode_signal(piece: Signal) -> bytes:
    fields = {name: value for name, value in vars(piece).items() if value is not None}
    name = "cf32_le" if np.iscomplexobj(samples := fields.pop("samples")) else "rf32_le"
    data = np.asarray(samples, _TYPES[name]).tobytes()
    payload: bytes = msgpack.packb({"v": VERSION} | fields | {"dtype": name, "data": data})
    return payload


def decode_signal(payload: bytes) -> dict[str, Any]:
    """Its keys, with the array `samples` in place of `data`. Raises MessageError."""
    check_version(fields := unpack_map(payload))
    for key, kind in _REQUIRED.items():
        if not isinstance(fields.get(key), kind):
            raise bad_field(key, "a signal's value", fields.get(key))
    if not 0 < fields["sample_rate"] < np.inf:
        raise bad_field("sample_rate", "a positive number", fields["sample_rate"])
    name, data = fields.get("dtype"), fields.pop("data")
    if type(name) is not str or name not in _TYPES:
        raise bad_field("dtype", " or ".join(_TYPES), name)
    if len(data) % SAMPLE_TYPES[name].size:
        raise MessageError("size", f"expected whole samples of {name}, got {len(data)} bytes")
    return fields | {"samples": np.frombuffer(data, _TYPES[name])}
