"""Results, status and tracks: what a node publishes. docs/messages.md has the formats."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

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


@dataclass(frozen=True)
class Results:
    """Estimates, each with its label: stream, seq, index and t_ns."""

    labels: list[tuple[str, int, int, int]]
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
            for (stream, seq, index, t_ns), count, angle, power, magnitude, noise in zip(
                self.labels,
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

    def rows(self, start: int, stop: int) -> "Results":
        columns = (None if c is None else c[start:stop] for c in vars(self.estimates).values())
        return Results(self.labels[start:stop], Estimates(*columns))  # type: ignore[arg-type]


def encode_packed(parts: list[Results]) -> bytes:
    """One frame's results, which may have been estimated in several parts."""
    labels = [label for part in parts for label in part.labels]

    def joined(name: str) -> AnyArray:
        return np.concatenate([getattr(part.estimates, name) for part in parts])

    streams, seqs, indices, times = zip(*labels, strict=True)
    rows: dict[str, Any] = {
        "index": indices,
        "t_ns": times,
        "count": joined("count"),
        "noise_power": joined("noise_power"),
    }
    width = int(np.max(rows["count"]))
    fields = {
        "v": VERSION,
        "stream": streams[0],
        "seq": seqs[0],
        "results": len(labels),
        "width": width,
    }
    fields |= {name: np.asarray(rows[name], kind).tobytes() for name, kind in _ROW_TYPES.items()}
    for name in SOURCE_FIELDS:
        if getattr(parts[0].estimates, name) is not None:
            fields[name] = joined(name)[:, :width].astype("<f8").tobytes()
    payload: bytes = msgpack.packb(fields)
    return payload


def decode_results(topic: bytes, payload: bytes) -> list[Result]:
    """The results in a `doa` or a `packed` message, checked. Raises MessageError."""
    fields = decode_map(payload)
    results = list(_unpacked(fields)) if topic == PACKED else [fields]
    for result in results:
        _check(result)
    return results


def decode_map(payload: bytes) -> dict[str, Any]:
    fields = unpack_map(payload)
    check_version(fields)
    return fields


def _unpacked(fields: dict[str, Any]) -> Iterator[Result]:
    size, width = fields.get("results"), fields.get("width")
    if type(size) is not int or type(width) is not int or size < 1 or width < 0:
        raise MessageError("field", "expected the whole numbers 'results' and 'width'")

    def column(name: str, kind: str, *shape: int) -> Any:
        data = fields.get(name)
        if type(data) is not bytes or len(data) != math.prod(shape) * np.dtype(kind).itemsize:
            raise bad_field(name, f"a binary column of shape {shape}", data)
        return np.frombuffer(data, kind).reshape(shape).tolist()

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
