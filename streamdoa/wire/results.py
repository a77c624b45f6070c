"""Results, status and tracks: what a node publishes. docs/messages.md has the formats."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgpack
import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.estimates import FIELDS, Estimates
from streamdoa.wire.packing import VERSION, MessageError, bad_field, check_version, unpack_map

DOA, PACKED, STATUS, TRACKS = b"doa", b"packed", b"status", b"tracks"
_LABEL_TYPES = {"index": "<u4", "t_ns": "<i8"}
_COLUMN_TYPES = {"seq": np.uint64, "index": np.int64, "t_ns": np.int64}
# Fields that a source may lack. Arrays then hold NaN, and maps nil.
MAY_BE_NIL = ("range_m", "range_std_m")

Result = dict[str, Any]


class Labels(NamedTuple):
    """Where each result came from."""

    stream: list[str]
    seq: list[int]
    place: list[int]  # The key `index`.
    t_ns: list[int]


@dataclass(frozen=True)
class Results:
    """Estimates, each with its labels."""

    labels: Labels
    estimates: Estimates

    def maps(self) -> list[Result]:
        """As plain values. Invalid snapshots are left out."""
        found, counts = self.estimates, self.estimates.count.tolist()
        maps: list[Result] = [
            {"v": VERSION, "stream": stream, "seq": seq, "index": index, "t_ns": t_ns}
            for stream, seq, index, t_ns in zip(*self.labels, strict=True)
        ]
        widest, fewest = max([0, *counts]), min(counts, default=0)
        for name, per_source, *_ in found.present():
            values = getattr(found, name)
            column = _listed(name, values[:, :widest] if per_source else values)
            if per_source and fewest < widest:
                column = [row[:count] for row, count in zip(column, counts, strict=True)]
            for result, value in zip(maps, column, strict=True):
                result[name] = value
        return maps if fewest >= 0 else [result for result in maps if result["count"] >= 0]

    def columns(self, keep_empty: bool) -> dict[str, AnyArray]:
        """As `Estimates.columns`, with the labels but for `stream`, and with each one's `row`."""
        table = self.estimates.columns(keep_empty=keep_empty)
        rows = table.pop("index")
        labels = {
            name: np.asarray(values, kind)[rows]
            for (name, kind), values in zip(_COLUMN_TYPES.items(), self.labels[1:], strict=True)
        }
        return {"row": rows, **labels, **table}

    def packed(self, start: int, stop: int) -> "PackedColumns":
        """Some results of one frame."""
        found, labels, rows = self.estimates, self.labels, slice(start, stop)
        arrays = {
            name: np.array(values[rows], kind)
            for (name, kind), values in zip(_LABEL_TYPES.items(), labels[2:], strict=True)
        }
        width = int(found.count[rows].max())
        for each in found.present():
            values = getattr(found, each.name)[rows]
            arrays[each.name] = (values[:, :width] if each.per_source else values).astype(
                each.wire_type
            )
        return PackedColumns(labels.stream[start], labels.seq[start], width, arrays)


@dataclass(frozen=True, slots=True)
class PackedColumns:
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


def encode_packed(parts: list[PackedColumns]) -> bytes:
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
        if all(name in part.arrays for part in parts):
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
        return _listed(name, np.frombuffer(data, kind).reshape(shape)[-(most or size) :])

    stated = [each for each in FIELDS if each.name in fields or not each.is_optional]
    rows = {name: column(name, kind, size) for name, kind in _LABEL_TYPES.items()}
    rows |= {f.name: column(f.name, f.wire_type, size) for f in stated if not f.per_source}
    sources = {f.name: column(f.name, f.wire_type, size, width) for f in stated if f.per_source}
    shared = {"v": VERSION, "stream": fields.get("stream"), "seq": fields.get("seq")}
    for row, count in enumerate(rows["count"]):
        yield (
            shared
            | {name: values[row] for name, values in rows.items()}
            | {name: values[row][:count] for name, values in sources.items()}
        )


def _listed(name: str, values: AnyArray) -> Any:
    if name in MAY_BE_NIL:
        values = np.where(np.isnan(values), np.array(None), values)
    return values.tolist()


def _check(result: Result) -> None:
    if type(result.get("stream")) is not str:
        raise bad_field("stream", "text", result.get("stream"))
    for name in ("seq", "index", "t_ns", "count"):
        if type(result.get(name)) is not int:
            raise bad_field(name, "a whole number", result.get(name))
    for name, per_source, is_optional, low, high, _ in FIELDS:
        if is_optional and name not in result:
            continue
        values, wanted = (
            (result.get(name), result["count"]) if per_source else ([result.get(name)], 1)
        )
        is_whole = type(values) is list and len(values) == wanted
        if is_whole and name in MAY_BE_NIL:
            values = [value for value in result[name] if value is not None]
        if not is_whole or not _within(values, low, high):
            raise bad_field(name, f"{wanted} numbers from {low:g} to {high:g}", result.get(name))


def _within(values: Any, low: float, high: float) -> bool:
    try:
        return all(low <= value <= high for value in values)
    except TypeError:
        return False
