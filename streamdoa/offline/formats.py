"""Results and tracks as lines of text."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from streamdoa.errors import InputError
from streamdoa.estimation.estimates import FIELDS, Estimates
from streamdoa.inputs.registry import FORMATS
from streamdoa.text import csv_cell
from streamdoa.tracking.events import COLUMNS, OPTIONAL_COLUMNS
from streamdoa.tracking.tracker import Track
from streamdoa.wire.packing import VERSION
from streamdoa.wire.results import Result, Results

OUTPUT_FORMATS = ("jsonl", "csv", "parquet", "npz")
_BY_SUFFIX = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet", ".npz": "npz"}
# Names that promise a format which we do not write.
_OTHER_FORMATS = {
    *(".feather", ".arrow", ".h5", ".hdf5", ".nc", ".pkl", ".pickle", ".xml"),
    *(".xlsx", ".xls", ".ods", ".db", ".sqlite", ".gz", ".xz", ".bz2", ".zst", ".zip", ".tsv"),
    *(".png", ".pdf", ".svg", ".jpg", ".jpeg", ".html", ".msgpack", ".yaml", ".yml"),
    *(end for name, each in FORMATS.items() if name not in ("csv", "raw") for end in each.suffixes),
}
# New columns come after these, so that none of them moves.
_FIRST_COLUMNS = (
    "stream",
    "seq",
    "index",
    "t_ns",
    "count",
    "noise_power",
    "source",
    "doa_deg",
    "power",
    "magnitude",
    "doa_std_deg",
)
_PER_SOURCE = {"source", *(each.name for each in FIELDS if each.per_source)}
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False, default=repr).encode


def format_for(output: Path | None) -> str:
    suffix = output.suffix.lower() if output else ""
    if suffix in _OTHER_FORMATS - _BY_SUFFIX.keys():
        raise InputError(
            f"results cannot be written as {suffix}: end the name in .jsonl, .csv, .parquet or "
            ".npz, or give --format"
        )
    return _BY_SUFFIX.get(suffix, "jsonl")


def json_lines(messages: Iterable[dict[str, Any]]) -> str:
    return "".join([_to_json(message) + "\n" for message in messages])


def result_lines(results: Results) -> bytes:
    """JSON Lines of `results.maps()`, made column by column, which takes a fifth of the time."""
    found, names = results.estimates, results.labels.stream
    streams = {name: f'{{"v":{VERSION},"stream":{_to_json(name)}'.encode() for name in {*names}}
    columns = [list(map(streams.__getitem__, names))]
    for key, labels in zip(("seq", "index", "t_ns"), results.labels[1:], strict=True):
        columns.append(_cells(key, orjson.dumps(labels)[1:-1], b",", b""))
    widest = max(int(found.count.max()), 0)
    for name, per_source, *_ in found.present():
        values = getattr(found, name)
        values = np.ascontiguousarray(values[:, :widest] if per_source else values)
        text = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
        if per_source and found.count.min() < widest:  # NaN pads the shorter rows.
            text = text.replace(b",null", b"").replace(b"null", b"")
        columns.append(_cells(name, text, *((b",[", b"[") if per_source else (b",", b""))))
    columns.append([b"}\n"] * len(names))
    cells = [b""] * (len(columns) * len(names))
    for place, column in enumerate(columns):
        cells[place :: len(columns)] = column
    for row in np.flatnonzero(found.count < 0).tolist():
        cells[row * len(columns) : (row + 1) * len(columns)] = [b""] * len(columns)
    return b"".join(cells)


def _cells(key: str, text: bytes, between: bytes, opening: bytes) -> list[bytes]:
    """Each value of a JSON array's inside, with its key before it."""
    lead = f',"{key}":'.encode()
    return (lead + text.replace(between, b"\0" + lead + opening)).split(b"\0")


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    """Of numbers, names of ours, and cells from `csv_cell`."""
    return "".join([",".join(map(str, row)) + "\n" for row in rows])


def result_columns(estimates: Estimates) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*_FIRST_COLUMNS, *(each.name for each in estimates.present())]))


def result_rows(results: list[Result], columns: Sequence[str]) -> str:
    """A row for each source, and one with empty cells for a result that has none."""
    rows: list[Iterable[Any]] = []
    for result in results:
        size = max(result["count"], 1)
        cells = result | {"stream": csv_cell(result["stream"]), "source": range(result["count"])}
        rows += zip(
            *(
                (cells.get(name) or [""] * size)
                if name in _PER_SOURCE
                else [cells.get(name, "")] * size
                for name in columns
            ),
            strict=True,
        )
    return csv_lines(rows)


def track_columns(estimates: Estimates) -> tuple[str, ...]:
    names = ["stream", "t_ns", *(each.name for each in fields(Track)), "frequency"]
    absent = [name for name in OPTIONAL_COLUMNS if getattr(estimates, name) is None]
    return tuple(
        name for name in names if not name.startswith(tuple(a.removesuffix("deg") for a in absent))
    )


def event_columns(estimates: Estimates) -> tuple[str, ...]:
    return (*COLUMNS, *(name for name in OPTIONAL_COLUMNS if getattr(estimates, name) is not None))


def track_rows(messages: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [message | track for message in messages for track in message["tracks"]]


def csv_rows(rows: list[dict[str, Any]], columns: Sequence[str]) -> str:
    cells = (row | {"stream": csv_cell(row["stream"])} for row in rows)
    return csv_lines([each.get(name, "") for name in columns] for each in cells)
