"""Frames: snapshots on their way into a node. docs/messages.md has the format."""

import math
import re
from array import array
from dataclasses import dataclass
from enum import Enum
from typing import Any

import msgpack
import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.checks import AnyArray
from streamdoa.limits import MAX_TIME_NS
from streamdoa.text import brief
from streamdoa.wire.locations import DEGREES, HEADING, METRES, Location, stated_location
from streamdoa.wire.packing import VERSION, MessageError, bad_field, check_version, unpack_map
from streamdoa.wire.samples import CF32, SAMPLE_TYPES, Buffer, SampleType, type_of

_NUMPY_TYPE = re.compile(r"[<>|=]?(?:c(?:8|16)|f[48]|[iu][124])")
# What a frame takes beside its samples.
FRAME_OVERHEAD_BYTES = 300
_STREAM_KEYS = frozenset(("sample_rate", "offset", "frequency", "overdrive", "full_scale"))


class Join(Enum):
    """How a frame meets the one before it. The values finish the sentence "there was …"."""

    START = "a new start"
    FOLLOWS = "nothing"
    PAUSE = "a pause"  # Time jumps, and nothing was lost: bursts, or a step of the clock.
    GAP = "a gap"
    CHANGE = "a change of rate, frequency, type or positions"

    @property
    def is_unbroken(self) -> bool:
        return self is Join.FOLLOWS or self is Join.PAUSE


@dataclass(slots=True)
class Frame:
    """A decoded frame. The samples stay as bytes until a whole batch is converted at once."""

    stream: str
    seq: int | None
    t_ns: int
    data: Buffer
    kind: SampleType
    sensors: int
    snapshots: int
    sample_rate: float | None = None
    offset: int | None = None  # The first snapshot's place in a continuous stream.
    frequency: float | None = None
    clocked: bool = False  # Whether `t_ns` comes from the receiver's sample clock.
    next_part: "Frame | None" = None  # The rest of the message, if its tags change within it.
    is_batch: bool = False  # Whether each snapshot counts as a frame, numbered on from `seq`.
    times: "array[int] | None" = None  # Of each frame of a batch that came as messages.
    join: Join = Join.START
    number: int = 0  # Counts the stream's frames as they were admitted, so a dropped one shows.
    arrived: float = 0.0  # On the monotonic clock of a node.
    heading_deg: float | None = None
    overdrive: int = 0  # A bit for each channel that the receiver says was overdriven.
    odd_frequency: Any = None  # The key `frequency`, where it is neither usable nor 0.
    raw_positions: Any = None  # The key `positions_m`, unchecked: most nodes have no use for it.
    positions_m: tuple[tuple[float, ...], ...] | None = None  # Of the sensors, where they are used.
    full_scale: float | None = None  # Of floats that were whole numbers.
    location: Location | None = None
    states_heading: bool = False  # Whether its stream has given a heading, if only NaN.
    heading_trouble: str = ""  # As in a `Place`.

    def parts(self) -> "list[Frame]":
        return [self] if self.next_part is None else [self, *self.next_part.parts()]

    @property
    def messages(self) -> int:
        return 1 if self.times is None else len(self.times)

    @property
    def message_bytes(self) -> int:
        return len(self.data) + (0 if self.next_part is None else self.next_part.message_bytes)

    @property
    def queued_bytes(self) -> int:
        return self.message_bytes + FRAME_OVERHEAD_BYTES * self.messages

    def samples(self) -> AnyArray:
        return self.kind.decode(self.data, self.sensors)


def encode_frame(snapshots: ArrayLike, **fields: Any) -> bytes:
    """The payload for one snapshot, or for rows of them. Fields that are None are left out."""
    samples = checks.numbers("snapshots", snapshots)
    if samples.ndim not in (1, 2) or samples.size == 0:
        raise ValueError(
            f"snapshots must have shape (sensors,) or (snapshots, sensors), not {samples.shape}"
        )
    kind = type_of(samples.dtype)
    if kind is None:
        return encode_frame(
            samples.astype(complex if samples.dtype.kind == "c" else float), **fields
        )
    frame = {"v": VERSION, "dtype": kind.name, "sensors": samples.shape[-1]}
    for key, value in fields.items():
        if value is not None:
            frame[key] = value
    frame["data"] = samples.tobytes()
    payload: bytes = msgpack.packb(frame, default=_plain)
    return payload


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a frame cannot hold {brief(value)}")


def decode_frame(stream: str, payload: bytes, sensors: int | None, arrival_ns: int) -> Frame:
    """Raises MessageError. With `sensors` None, the frame must state its own."""
    fields = unpack_map(payload)
    seq = fields.get("seq")
    numbered = type(seq) is int and seq >= 0
    try:
        check_version(fields)
        if seq is not None and not numbered:
            raise bad_field("seq", "a whole number from 0", seq)
        return _frame(stream, seq, fields, sensors, arrival_ns)
    except MessageError as error:
        error.seq = seq if numbered else None  # A rejected frame is not a missed one.
        raise


def _frame(
    stream: str, seq: int | None, fields: dict[Any, Any], sensors: int | None, arrival_ns: int
) -> Frame:
    data, stated = fields.get("data"), fields.get("sensors")
    if type(data) is bytes:
        kind = _named_type(fields.get("dtype"))
    elif type(data) is dict and data.get(b"nd") is True:
        data, kind, width = _numpy_array(data, sensors)
        stated = stated if width is None else _agreed(stated, width)
    elif "data" in fields:
        raise bad_field("data", "binary or a msgpack-numpy array", data)
    elif "doa_deg" in fields or "received" in fields:
        raise MessageError(
            "field", "expected frames, got what a node publishes: are --input and --output swapped?"
        )
    else:
        raise MessageError("field", f"expected the key 'data', got the keys {brief(list(fields))}")
    if stated != sensors or sensors is None:
        sensors = _agreed(stated, sensors)
    snapshots, extra = divmod(len(data), sensors * kind.size)
    if extra or not snapshots:
        raise MessageError(
            "size",
            f"expected a multiple of {sensors * kind.size} bytes ({sensors} sensors of "
            f"{kind.name}), got {len(data)}",
        )
    t_ns = fields.get("t_ns")
    if t_ns is None:
        t_ns = arrival_ns
    elif type(t_ns) is not int or not 0 <= t_ns <= MAX_TIME_NS:
        raise bad_field("t_ns", "Unix time in whole nanoseconds", t_ns)
    frame = Frame(stream, seq, t_ns, data, kind, sensors, snapshots)
    if not _STREAM_KEYS.isdisjoint(fields):
        _add_stream_fields(frame, fields)
    if HEADING in fields and (heading := stated_heading(fields)) is not None:
        frame.heading_deg, frame.states_heading = None if math.isnan(heading) else heading, True
    if DEGREES in fields or METRES in fields:
        frame.location = stated_location(fields)
    frame.raw_positions = fields.get("positions_m")
    return frame


def stated_heading(fields: dict[Any, Any]) -> float | None:
    """Raises MessageError."""
    heading: float | None = fields.get(HEADING)
    if heading is not None and (type(heading) not in (int, float) or abs(heading) > 720):
        raise bad_field(HEADING, "degrees clockwise from north", heading)
    return heading


def _named_type(name: Any) -> SampleType:
    if name is None:
        return CF32
    if type(name) is not str or name not in SAMPLE_TYPES:
        expected = "a SigMF type such as cf32_le, cf64_le, ci16_le, ci8 or cu8"
        raise MessageError("dtype", f"expected {expected}, got {brief(name)}")
    return SAMPLE_TYPES[name]


def _agreed(stated: Any, sensors: int | None) -> int:
    if stated is None and sensors is not None:
        return sensors
    if stated is None:
        raise MessageError("sensors", "the frame does not state 'sensors': give --sensors")
    if type(stated) is not int or stated < 1 or sensors not in (None, stated):
        raise MessageError(
            "sensors", f"expected {sensors or 'a count of'} sensors, got {brief(stated)}"
        )
    return stated


def _numpy_array(
    array: dict[Any, Any], sensors: int | None
) -> tuple[bytes, SampleType, int | None]:
    """Read msgpack-numpy's map directly, because its own decoder unpickles object arrays."""
    name, shape, data = array.get(b"type"), array.get(b"shape"), array.get(b"data")
    if type(name) is not str or not _NUMPY_TYPE.fullmatch(name) or array.get(b"kind"):
        raise MessageError("dtype", f"expected a numeric NumPy type such as <c8, got {brief(name)}")
    if type(shape) is not list or not all(type(size) is int and size > 0 for size in shape[:4]):
        raise bad_field("shape", "a list of sizes", shape)
    dtype = np.dtype(name)
    paired = dtype.kind != "c" and shape[-1:] == [2] and (len(shape) == 3 or sensors != 2)
    kind, axes = type_of(dtype, paired), shape[: len(shape) - paired]
    if kind is None or not 1 <= len(axes) <= 2:
        raise bad_field("shape", "(sensors,) or (snapshots, sensors)", shape)
    if type(data) is not bytes or len(data) != math.prod(axes) * kind.size:
        raise MessageError("size", f"expected the bytes of a {name} array of shape {shape}")
    return data, kind, axes[-1] if len(axes) == 2 or sensors is None else None


def _add_stream_fields(frame: Frame, fields: dict[Any, Any]) -> None:
    rate, offset, frequency = map(fields.get, ("sample_rate", "offset", "frequency"))
    if rate is not None and (type(rate) not in (int, float) or not 1e-6 <= rate <= 1e13):
        raise bad_field("sample_rate", "a positive number of snapshots a second", rate)
    if offset is not None and (type(offset) is not int or offset < 0):
        raise bad_field("offset", "a whole number from 0", offset)
    frame.sample_rate, frame.offset = rate, offset
    frame.overdrive = fields["overdrive"] if isinstance(fields.get("overdrive"), int) else 0
    if type(scale := fields.get("full_scale", 0)) in (int, float) and 0 < scale < 1e30:
        frame.full_scale = scale
    if isinstance(frequency, int | float) and 0 < frequency < 1e18:
        frame.frequency = frequency
    elif frequency:  # A strange one is no reason to lose the frame.
        frame.odd_frequency = frequency
