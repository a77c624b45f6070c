"""Results and tracks as lines of text."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from streamdoa.errors import InputError
from streamdoa.estimation.estimates import FIELDS, Estimates
from streamdoa.inputs.registry import FORMATS
from streamdoa.logs import LimitedLog
from streamdoa.text import csv_cell
from streamdoa.tracking.events import COLUMNS, OPTIONAL_COLUMNS
from streamdoa.tracking.tracker import Track
from streamdoa.wire.locations import PAIRS
from streamdoa.wire.results import MAY_BE_NIL, Result, Results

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


class Columns:
    """A table's columns are those of its first rows, and those that come with a location.

    A drive often starts before its receiver has a fix or a heading.
    """

    def __init__(self) -> None:
        self.names: tuple[str, ...] = ()
        self._log, self._is_located = LimitedLog(3600), False

    def admit(self, wanted: Collection[str], results: Results, can_widen: bool = True) -> list[str]:
        """Returns the columns that the rows so far must gain."""
        self.names = self.names or tuple(wanted)
        lacking = [name for name in wanted if name not in self.names]
        self._is_located |= results.is_located
        if self._is_located and can_widen:
            self.names += tuple(lacking)
            return lacking
        if lacking:
            other = "to a file with --output" if self._is_located else "each file on its own"
            missing = f"the table has no column for {', '.join(lacking)}"
            self._log.warning("columns", f"{missing}: write JSON Lines, or {other}")
        return []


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


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    """Of numbers, names of ours, and cells from `csv_cell`."""
    return "".join([",".join(map(str, row)) + "\n" for row in rows])


def result_columns(results: Results) -> tuple[str, ...]:
    own = [each.name for each in results.estimates.present()] + ["name"] * bool(results.name)
    return tuple(dict.fromkeys([*_FIRST_COLUMNS, *own]))


def result_rows(results: list[Result], columns: Sequence[str]) -> str:
    """A row for each source, and one with empty cells for a result that has none."""
    rows: list[Iterable[Any]] = []
    for result in results:
        size = max(result["count"], 1)
        cells = result | {"stream": csv_cell(result["stream"]), "source": range(result["count"])}
        for key in PAIRS.keys() & result.keys():
            cells.update(
                zip(PAIRS[key], result[key], strict=True), name=csv_cell(result.get("name", ""))
            )
        for name in MAY_BE_NIL:
            if name in result:
                cells[name] = list(map(_empty_if_nil, result[name]))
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
    names = ["stream", "t_ns", *(each.name for each in fields(Track))]
    names.insert(names.index("fit"), "frequency")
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
    return csv_lines([_empty_if_nil(each.get(name)) for name in columns] for each in cells)


def _empty_if_nil(value: Any) -> Any:
    return "" if value is None else value
