"""The messages of GNU Radio's ZMQ PUB Sink, as frames."""

import struct
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from streamdoa.limits import MAX_TIME_NS
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError
from streamdoa.wire.pmt import PmtReader
from streamdoa.wire.samples import CF32

_HEADER = struct.Struct("<HBQQ")
_MAGIC = struct.pack("<HB", 0x5FF0, 1)
_USEFUL_TAGS = (b"rx_time", b"rx_rate", b"rx_freq")
# Lost messages can make vectors look short, but hardly this often from the very start.
SHORT_VECTORS_TO_REFUSE = 3
# A message is cut where its tags change, at most this often.
MAX_CUTS = 32


@dataclass
class _Message:
    """Offsets count items, which are snapshots or single samples: the sink does not say which."""

    offset: int | None
    tags: list[tuple[bytes, int, list[Any]]]
    data: bytes


class GnuRadioStream:
    """Turns one key's messages into frames of whole snapshots, one frame a message.

    A frame's `seq` counts messages, and skips as many as a gap in the stream offset suggests.
    """

    def __init__(self, sensors: int, items: str, sample_rate: float | None) -> None:
        self._sensors, self._items, self._set_rate = sensors, items, sample_rate
        self._item_samples = {"vector": sensors, "interleaved": 1}.get(items)
        self._seq, self._tagged = -1, False
        self._previous: tuple[int, int] | None = None  # The last offset and sample count.
        self._short_vectors: int | None = 0  # None once a message has followed on.
        self._held: _Message | None = None
        self._partial = b""
        self._clock: tuple[int, int] | None = None  # A sample's place in the stream, and its time.
        self._rate = sample_rate
        self._frequency: float | None = None

    def decode(self, stream: str, payload: bytes, arrival_ns: int) -> Frame:
        message = self._parse(payload)
        self._seq += 1
        if message.offset is None:
            return self._frame(stream, self._whole_snapshots(message.data), arrival_ns)
        samples = len(message.data) // CF32.size
        self._check_vector_length(message.offset, samples)
        self._learn_item_size(message.offset, samples)
        continuous = self._follows_on(message.offset, samples)
        held, self._held = self._held, None
        if held is not None and continuous:
            message = _Message(held.offset, held.tags + message.tags, held.data + message.data)
        assert message.offset is not None
        if self._item_samples is None and message.offset % self._sensors:
            self._held = message  # Where its snapshots start depends on the item size.
            return self._frame(stream, b"", arrival_ns)
        first = message.offset * (self._item_samples or self._sensors)
        if continuous and held is None and len(self._partial) == first % self._sensors * CF32.size:
            start, data = first - first % self._sensors, message.data
        else:
            skipped, self._partial = -first % self._sensors, b""
            start, data = first + skipped, message.data[skipped * CF32.size :]
        return self._tagged_frames(stream, start, self._whole_snapshots(data), message, arrival_ns)

    def _parse(self, payload: bytes) -> _Message:
        message = _Message(None, [], payload)
        if payload.startswith(_MAGIC) and len(payload) >= _HEADER.size:
            try:
                message = _with_tags(payload)
            except MessageError:
                if self._tagged or len(payload) % CF32.size:
                    raise  # Otherwise samples just happened to begin like a header.
        unit = CF32.size * (self._sensors if self._items == "vector" else 1)
        if len(message.data) % unit or not payload:
            raise MessageError(
                "size", f"expected complex64 items of {unit} bytes, got {len(message.data)} bytes"
            )
        self._tagged = message.offset is not None
        return message

    def _check_vector_length(self, offset: int, samples: int) -> None:
        """The offset counts items, so its advance gives away vectors that are not snapshots."""
        if self._previous is None or offset <= self._previous[0]:
            self._short_vectors = 0
            return
        length, rest = divmod(self._previous[1], offset - self._previous[0])
        if rest or length == 0:
            return
        if length in (1, self._sensors):
            self._short_vectors = None
        elif self._short_vectors is not None:
            self._short_vectors += 1
        if length > self._sensors or (self._short_vectors or 0) >= SHORT_VECTORS_TO_REFUSE:
            self._previous, self._held, self._partial = (offset, samples), None, b""
            detail = f"expected vectors of {self._sensors} samples (--sensors), got {length}"
            raise MessageError("sensors", detail)

    def _learn_item_size(self, offset: int, samples: int) -> None:
        if self._items != "auto":
            return
        if self._previous is not None and offset < self._previous[0]:
            self._item_samples = None  # It may be another flowgraph.
        if samples % self._sensors:
            self._item_samples = 1
        elif self._item_samples is None and self._previous is not None and self._previous[1]:
            advance = offset - self._previous[0]
            sizes = [size for size in (1, self._sensors) if advance * size == self._previous[1]]
            self._item_samples = sizes[0] if sizes else None

    def _follows_on(self, offset: int, samples: int) -> bool:
        previous, self._previous = self._previous, (offset, samples)
        if previous is None:
            return False
        gap = (offset - previous[0]) * (self._item_samples or self._sensors) - previous[1]
        if gap > 0:
            self._seq += min(max(1, round(gap / max(previous[1], 1))), 2**32)
        elif gap < 0:  # The flowgraph restarted.
            self._seq, self._clock = 0, None
        return gap == 0

    def _tagged_frames(
        self, stream: str, start: int, data: bytes, message: _Message, arrival_ns: int
    ) -> Frame:
        """A frame from sample `start` on, with a further part from each tag that lies within it."""
        item, row = self._item_samples or self._sensors, self._sensors * CF32.size
        tags = deque(sorted((at * item, key, values) for key, at, values in message.tags))
        places = {-(-(sample - start) // self._sensors) for sample, _, _ in tags}
        cuts = sorted(place for place in places if 0 < place < len(data) // row)[:MAX_CUTS]
        self._foresee(tags)
        frames = []
        for first, stop in pairwise([0, *cuts, len(data) // row]):
            sample = start + first * self._sensors
            while tags and tags[0][0] <= sample:
                self._take_tag(*tags.popleft())
            t_ns = self._time_of(sample)
            frames.append(self._frame(stream, data[first * row : stop * row], arrival_ns))
            if t_ns is not None and 0 <= t_ns <= MAX_TIME_NS:
                frames[-1].t_ns, frames[-1].clocked = t_ns, bool(self._rate)
        for tag in tags:
            self._take_tag(*tag)
        if not self._rate:  # Then a stamp dates only its own message.
            self._clock = None
        for frame, next_part in pairwise(frames):
            frame.next_part = next_part
        return frames[0]

    def _foresee(self, tags: Iterable[tuple[int, bytes, list[Any]]]) -> None:
        """The first tag of its kind also speaks for the samples before it."""
        for sample, key, values in tags:
            known = {b"rx_time": self._clock, b"rx_rate": self._rate, b"rx_freq": self._frequency}
            if known[key] is None:
                self._take_tag(sample, key, values)

    def _take_tag(self, sample: int, key: bytes, values: list[Any]) -> None:
        if key == b"rx_time" and len(values) == 2:
            self._clock = sample, int(values[0]) * 10**9 + round(values[1] * 1e9)
        elif key == b"rx_rate" and values[0] >= 1e-6:
            if self._rate and (t_ns := self._time_of(sample)) is not None:
                self._clock = sample, t_ns  # The old rate holds up to here.
            self._rate = self._set_rate or values[0]
        elif key == b"rx_freq":
            self._frequency = values[0] or None

    def _time_of(self, sample: int) -> int | None:
        if self._clock is None:
            return None
        stamped, t_ns = self._clock
        return t_ns + (
            round((sample - stamped) / self._sensors * 1e9 / self._rate) if self._rate else 0
        )

    def _whole_snapshots(self, data: bytes) -> bytes:
        data = self._partial + data
        end = len(data) - len(data) % (self._sensors * CF32.size)
        self._partial = data[end:]
        return data[:end]

    def _frame(self, stream: str, data: bytes, t_ns: int) -> Frame:
        snapshots = len(data) // (self._sensors * CF32.size)
        frame = Frame(stream, self._seq, t_ns, data, CF32, self._sensors, snapshots, self._rate)
        frame.frequency = self._frequency
        return frame


def _with_tags(payload: bytes) -> _Message:
    _, _, offset, count = _HEADER.unpack_from(payload)
    reader, tags = PmtReader(payload, _HEADER.size), []
    for _ in range(count):
        at = reader.number("<Q")
        key, value, _source = (reader.leaves() for _ in range(3))
        plausible = value and all(type(v) in (int, float) and 0 <= v < 1e13 for v in value)
        if key and key[0] in _USEFUL_TAGS and plausible:
            tags.append((key[0], at, value))
    return _Message(offset, tags, payload[reader.position :])
