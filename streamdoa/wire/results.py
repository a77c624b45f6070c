"""Results, status and tracks: what a node publishes. docs/messages.md has the formats."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgpack
import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.estimates import Estimates
from streamdoa.wire.packing import VERSION, MessageError, bad_field, check_version, unpack_map

DOA, PACKED, STATUS, TRACKS = b"doa", b"packed", b"status", b"tracks"
SOURCE_FIELDS = ("doa_deg", "power", "magnitude", "doa_std_deg")
# The columns of a packed message that have one value for each result.
_ROW_TYPES = {"index": "<u4", "t_ns": "<i8", "count": "<u2", "noise_power": "<f8"}

Result = dict[str, Any]


class Labels(NamedTuple):
    """Where each result came from."""

    stream: list[str]
    seq: list[int]
    place: list[int]  # The key `index`.
    t_ns: list[int]


@dataclass(frozen=True)
class Results:
    """Estimates, each with its label: stream, seq, index and t_ns."""

    labels: Labels
    estimates: Estimates

    def maps(self) -> list[Result]:
        """As plain values. Invalid snapshots are left out."""
        found = self.estimates
        counts = found.count.tolist()
        widest = max([0, *counts])
        angles, powers = found.doa_deg[:, :widest].tolist(), found.power[:, :widest].tolist()
        magnitudes = found.magnitude[:, :widest].tolist()
        maps = [
            {
                "v": VERSION,
                "stream": stream,
                "seq": seq,
                "index": index,
                "t_ns": t_ns,
                "count": count,
                "doa_deg": angle[:count],
                "power": power[:count],
                "magnitude": magnitude[:count],
                "noise_power": noise,
            }
            for stream, seq, index, t_ns, count, angle, power, magnitude, noise in zip(
                *self.labels,
                counts,
                angles,
                powers,
                magnitudes,
                found.noise_power.tolist(),
                strict=True,
            )
        ]
        if found.doa_std_deg is not None:
            for result, spread in zip(maps, found.doa_std_deg[:, :widest].tolist(), strict=True):
                result["doa_std_deg"] = spread[: result["count"]]
        return maps if min(counts, default=0) >= 0 else [m for m in maps if m["count"] >= 0]

    def columns(self, start: int, stop: int) -> "Columns":
        """Some results of one frame."""
        streams, seqs, indices, times = self.labels
        found, rows = self.estimates, slice(start, stop)
        plain = indices[rows], times[rows], found.count[rows], found.noise_power[rows]
        arrays = {
            name: np.array(values, kind)
            for (name, kind), values in zip(_ROW_TYPES.items(), plain, strict=True)
        }
        width = int(arrays["count"].max())
        for name in SOURCE_FIELDS:
            if (values := getattr(found, name)) is not None:
                arrays[name] = values[rows, :width].astype("<f8")
        return Columns(streams[start], seqs[start], width, arrays)


@dataclass(frozen=True, slots=True)
class Columns:
    """Results of one frame, as small as they go on the wire: a frame may have millions."""

    stream: str
    seq: int
    width: int
    arrays: dict[str, AnyArray]

    def bytes_of(self, name: str, width: int) -> bytes:
        values = self.arrays[name]
        if values.ndim == 2 and width > self.width:
            values = np.hstack([values, np.full((len(values), width - self.width), np.nan, "<f8")])
        return values.tobytes()


def encode_packed(parts: list[Columns]) -> bytes:
    """One frame's results, which may have been estimated in several parts."""
    first, width = parts[0], max(part.width for part in parts)
    fields = {
        "v": VERSION,
        "stream": first.stream,
        "seq": first.seq,
        "results": sum(len(part.arrays["count"]) for part in parts),
        "width": width,
    }
    for name in first.arrays:
        fields[name] = b"".join([part.bytes_of(name, width) for part in parts])
    payload: bytes = msgpack.packb(fields)
    return payload


def decode_results(topic: bytes, payload: bytes) -> list[Result]:
    """The results in a `doa` or a `packed` message, checked. Raises MessageError."""
    return decode_last_results(topic, payload, None)[0]


def decode_last_results(topic: bytes, payload: bytes, most: int | None) -> tuple[list[Result], int]:
    """Only the last `most`, and how many came before them."""
    fields = decode_map(payload)
    results = list(_unpacked(fields, most)) if topic == PACKED else [fields]
    for result in results:
        _check(result)
    return results, fields["results"] - len(results) if topic == PACKED else 0


def decode_map(payload: bytes) -> dict[str, Any]:
    fields = unpack_map(payload)
    check_version(fields)
    return fields


def _unpacked(fields: dict[str, Any], most: int | None) -> Iterator[Result]:
    size, width = fields.get("results"), fields.get("width")
    if type(size) is not int or type(width) is not int or size < 1 or width < 0:
        raise MessageError("field", "expected the whole numbers 'results' and 'width'")

    def column(name: str, kind: str, *shape: int) -> Any:
        data = fields.get(name)
        if type(data) is not bytes or len(data) != math.prod(shape) * np.dtype(kind).itemsize:
            raise bad_field(name, f"a binary column of shape {shape}", data)
        return np.frombuffer(data, kind).reshape(shape)[-(most or size) :].tolist()

    rows = {name: column(name, kind, size) for name, kind in _ROW_TYPES.items()}
    sources = {name: column(name, "<f8", size, width) for name in SOURCE_FIELDS if name in fields}
    shared = {"v": VERSION, "stream": fields.get("stream"), "seq": fields.get("seq")}
    for row, count in enumerate(rows["count"]):
        yield (
            shared
            | {name: values[row] for name, values in rows.items()}
            | {name: values[row][:count] for name, values in sources.items()}
        )


def _check(result: Result) -> None:
    if type(result.get("stream")) is not str:
        raise bad_field("stream", "text", result.get("stream"))
    for name in ("seq", "index", "t_ns", "count"):
        if type(result.get(name)) is not int:
            raise bad_field(name, "a whole number", result.get(name))
    if not _within([result.get("noise_power")], 0):
        raise bad_field("noise_power", "a power", result.get("noise_power"))
    for name in SOURCE_FIELDS if "doa_std_deg" in result else SOURCE_FIELDS[:-1]:
        values = result.get(name)
        low, high = (-360, 360) if name == "doa_deg" else (0, 1e300)
        if (
            type(values) is not list
            or len(values) != result["count"]
            or not _within(values, low, high)
        ):
            raise bad_field(name, f"{result['count']} finite numbers", values)


def _within(values: list[Any], low: float, high: float = 1e300) -> bool:
    try:
        return all(low <= value <= high for value in values)
    except TypeError:
        return False
