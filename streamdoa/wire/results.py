"""Results, status and tracks: what a node publishes. docs/messages.md has the formats."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import msgpack
import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.estimates import FIELDS, Estimates, Field
from streamdoa.wire.locations import PAIR_COLUMNS, PAIRS, is_point
from streamdoa.wire.packing import VERSION, MessageError, bad_field, check_version, unpack_map

DOA, PACKED, STATUS, TRACKS = b"doa", b"packed", b"status", b"tracks"
STARTING = b"starting"
_LABEL_TYPES = {"index": "<u4", "t_ns": "<i8"}
_WIRE_TYPES = {each.name: each.wire_type for each in FIELDS}
_KEYED_FIELDS = [each for each in FIELDS if each.name not in PAIR_COLUMNS]
_FIELDS_BY_KEY = {each.name: each for each in _KEYED_FIELDS}
_REQUIRED = dict.fromkeys(each.name for each in _KEYED_FIELDS if not each.is_optional)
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
    """Estimates, each with its labels. Those with a location also give the node's `name`."""

    labels: Labels
    estimates: Estimates
    name: str | None = None

    @property
    def is_located(self) -> bool:
        return bool(self._location_keys())

    def named(self, name: str | None) -> "Results":
        return replace(self, name=name) if name and self.is_located else self

    def keyed(self) -> list[tuple[str, bool, AnyArray]]:
        """Each key of a message, whether it is a list by source, and its values."""
        found = self.estimates
        keyed = [
            (name, per_source, getattr(found, name))
            for name, per_source, *_ in found.present()
            if name not in PAIR_COLUMNS
        ]
        for key in self._location_keys():
            keyed.append((key, False, np.column_stack([getattr(found, n) for n in PAIRS[key]])))
        return keyed

    def _location_keys(self) -> list[str]:
        return [key for key, pair in PAIRS.items() if getattr(self.estimates, pair[0]) is not None]

    def maps(self) -> list[Result]:
        """As plain values. Invalid snapshots are left out."""
        found, counts = self.estimates, self.estimates.count.tolist()
        maps: list[Result] = [
            {"v": VERSION, "stream": stream, "seq": seq, "index": index, "t_ns": t_ns}
            for stream, seq, index, t_ns in zip(*self.labels, strict=True)
        ]
        widest, fewest = max([0, *counts]), min(counts, default=0)
        for name, per_source, values in self.keyed():
            column = _listed(name, values[:, :widest] if per_source else values)
            if per_source and fewest < widest:
                column = [row[:count] for row, count in zip(column, counts, strict=True)]
            for result, value in zip(maps, column, strict=True):
                result[name] = value
        lacks_a_heading = found.heading_deg is not None and np.isnan(found.heading_deg).any()
        if found.lat is not None or found.x_m is not None or lacks_a_heading:
            for result in maps:
                _finish_located(result, self.name)
        return maps if fewest >= 0 else [result for result in maps if result["count"] >= 0]

    def columns(self, keep_empty: bool) -> dict[str, AnyArray]:
        """As `Estimates.columns`, with the labels but for `stream`, and with each one's `row`."""
        table = self.estimates.columns(keep_empty=keep_empty)
        rows = table.pop("index")
        labels = {
            name: np.asarray(values, kind)[rows]
            for (name, kind), values in zip(_COLUMN_TYPES.items(), self.labels[1:], strict=True)
        }
        if self.name:
            is_lost = np.isnan([table[PAIRS[key][0]] for key in self._location_keys()]).all(axis=0)
            table["name"] = np.where(is_lost, "", self.name)
        return {"row": rows, **labels, **table}

    def packed(self, start: int, stop: int) -> "PackedColumns":
        """Some results of one frame."""
        found, labels, rows = self.estimates, self.labels, slice(start, stop)
        arrays = {
            name: np.array(values[rows], kind)
            for (name, kind), values in zip(_LABEL_TYPES.items(), labels[2:], strict=True)
        }
        width = int(found.count[rows].max())
        for name, per_source, values in self.keyed():
            own = values[rows, :width] if per_source else values[rows]
            arrays[name] = own.astype(_WIRE_TYPES.get(name, "<f8"))
        return PackedColumns(labels.stream[start], labels.seq[start], width, arrays, self.name)


def _finish_located(result: Result, name: str | None) -> None:
    """Where results of several kinds were joined, NaN stands for what one of them lacks."""
    for key in PAIRS:
        if key in result and math.isnan(result[key][0]):
            del result[key]
    if math.isnan(result.get("line_deg", 0)):
        del result["line_deg"]
    if math.isnan(result.get("heading_deg", 0)):
        del result["heading_deg"], result["bearing_deg"]
    if name and not PAIRS.keys().isdisjoint(result):
        result["name"] = name


@dataclass(frozen=True, slots=True)
class PackedColumns:
    """Results of one frame, as small as they go on the wire: a frame may have millions."""

    stream: str
    seq: int
    width: int
    arrays: dict[str, AnyArray]
    name: str | None = None

    def bytes_of(self, name: str, width: int) -> bytes:
        values = self.arrays[name]
        if values.ndim == 2 and width > self.width and name not in PAIRS:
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
    if first.name and not PAIRS.keys().isdisjoint(fields):
        fields["name"] = first.name
    payload: bytes = msgpack.packb(fields)
    return payload


def decode_results(topic: bytes, payload: bytes) -> list[Result]:
    """The results in a `doa` or a `packed` message, checked. Raises MessageError."""
    return decode_last_results(topic, payload, None)[0]


def decode_last_results(topic: bytes, payload: bytes, most: int | None) -> tuple[list[Result], int]:
    """Only the last `most`, and how many came before them."""
    fields = decode_map(payload)
    if topic != PACKED:
        check_result(fields)
        return [fields], 0
    for result in (results := list(_unpacked(fields, most))):
        check_result(result)
    return results, fields["results"] - len(results)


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

    stated = [each for each in _KEYED_FIELDS if each.name in fields or not each.is_optional]
    rows = {name: column(name, kind, size) for name, kind in _LABEL_TYPES.items()}
    rows |= {f.name: column(f.name, f.wire_type, size) for f in stated if not f.per_source}
    rows |= {key: column(key, "<f8", size, 2) for key in PAIRS if key in fields}
    sources = {f.name: column(f.name, f.wire_type, size, width) for f in stated if f.per_source}
    shared = {"v": VERSION, "stream": fields.get("stream"), "seq": fields.get("seq")}
    shared |= {"name": fields["name"]} if "name" in fields else {}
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


def check_result(result: Result) -> None:
    if type(result.get("stream")) is not str:
        raise bad_field("stream", "text", result.get("stream"))
    for name in ("seq", "index", "t_ns", "count"):
        if type(result.get(name)) is not int:
            raise bad_field(name, "a whole number", result.get(name))
    if type(result.get("name", "")) is not str:
        raise bad_field("name", "text", result["name"])
    for key in PAIRS:
        if key in result and not is_point(key, result[key]):
            raise bad_field(key, " and ".join(PAIRS[key]), result[key])
    count = result["count"]
    for name, values in (_REQUIRED | result).items():
        if (field := _FIELDS_BY_KEY.get(name)) and not _is_valid(field, values, count):
            wanted = count if field.per_source else 1
            raise bad_field(name, f"{wanted} numbers from {field.low:g} to {field.high:g}", values)


def _is_valid(field: Field, values: Any, count: int) -> bool:
    name, per_source, _, low, high, _ = field
    try:
        if not per_source:
            return bool(low <= values <= high)
        if type(values) is not list or len(values) != count:
            return False
        for value in values:  # A generator would take three times as long.
            if not ((value is None and name in MAY_BE_NIL) or low <= value <= high):
                return False
    except TypeError:
        return False
    return True
