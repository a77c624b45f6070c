"""Results and tracks as lines of text."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from streamdoa.errors import InputError
from streamdoa.inputs.registry import FORMATS
from streamdoa.text import csv_cell
from streamdoa.wire.results import SOURCE_FIELDS, Result

OUTPUT_FORMATS = ("jsonl", "csv")
# Names that promise a format which we do not write.
_OTHER_FORMATS = {
    *(".parquet", ".feather", ".arrow", ".h5", ".hdf5", ".nc", ".pkl", ".pickle", ".xml"),
    *(".xlsx", ".xls", ".ods", ".db", ".sqlite", ".gz", ".xz", ".bz2", ".zst", ".zip", ".tsv"),
    *(".png", ".pdf", ".svg", ".jpg", ".jpeg", ".html", ".msgpack", ".yaml", ".yml"),
    *(end for name, each in FORMATS.items() if name not in ("csv", "raw") for end in each.suffixes),
}
_RESULT_FIELDS = ("seq", "index", "t_ns", "count", "noise_power")
TRACK_FIELDS = ("id", "doa_deg", "doa_std_deg", "rate_deg_s", "power", "age_s")
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False, default=repr).encode


def format_for(output: Path | None) -> str:
    suffix = output.suffix.lower() if output else ""
    if suffix in _OTHER_FORMATS:
        raise InputError(
            f"results cannot be written as {suffix}: end the name in .jsonl or .csv, "
            "or give --format"
        )
    return "csv" if suffix == ".csv" else "jsonl"


def json_lines(messages: Iterable[dict[str, Any]]) -> str:
    return "".join([_to_json(message) + "\n" for message in messages])


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    """Of numbers, names of ours, and cells from `csv_cell`."""
    return "".join([",".join(map(str, row)) + "\n" for row in rows])


def header(output_format: str, tracks: bool) -> str:
    if output_format != "csv":
        return ""
    fields = ("t_ns", *TRACK_FIELDS) if tracks else (*_RESULT_FIELDS, "source", *SOURCE_FIELDS)
    return csv_lines([("stream", *fields)])


def result_lines(results: list[Result], output_format: str) -> str:
    """CSV has a row for each source, and one with empty cells for a result that has none."""
    if output_format != "csv":
        return json_lines(results)
    rows = []
    for result in results:
        shared = [csv_cell(result["stream"]), *(result[name] for name in _RESULT_FIELDS)]
        columns = [result.get(name, [""] * result["count"]) for name in SOURCE_FIELDS]
        sources = [[number, *values] for number, values in enumerate(zip(*columns, strict=True))]
        rows += [shared + source for source in sources or [[""] * (1 + len(SOURCE_FIELDS))]]
    return csv_lines(rows)


def track_lines(messages: list[dict[str, Any]], output_format: str) -> str:
    if output_format != "csv":
        return json_lines(messages)
    return csv_lines(
        [csv_cell(message["stream"]), message["t_ns"], *(track[name] for name in TRACK_FIELDS)]
        for message in messages
        for track in message["tracks"]
    )
