"""Files of results and tables of bearings, as results."""

import json
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from streamdoa.errors import InputError, require
from streamdoa.hunting.columns import (
    TEXTS,
    WANTED,
    Cells,
    columns_in,
    meaning_of,
    require_columns,
    result_of,
)
from streamdoa.inputs.formats.csv.numbers import parse_number
from streamdoa.inputs.formats.csv.table import Row, decimal_mark, rows_of
from streamdoa.logs import log
from streamdoa.paths import STANDARD_INPUT, is_pipe
from streamdoa.text import brief, text_lines
from streamdoa.wire.results import Result, check_result

# The header, and what shows the decimal mark, are sought in this many lines.
HEAD_LINES = 200
BATCH_ROWS = 4096

# Each result comes with its place in the file, such as "line 7".
Found = Iterator[tuple[str, Result]]


def results_in(path: Path) -> Found:
    """Its contents tell the format. A result that a node made has a `stream`."""
    try:
        with _opened(path) as file:
            start = file.read(4)
            file.seek(0)
            if start == b"PAR1":
                yield from _of_parquet(file)
            elif start == b"PK\3\4":
                yield from _of_npz(file)
            else:
                yield from _of_text(text_lines(file), path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    if not is_pipe(path):
        with path.open("rb") as file:
            yield file
        return
    with tempfile.TemporaryFile() as copy:
        if path == STANDARD_INPUT:
            shutil.copyfileobj(sys.stdin.buffer, copy)
        else:
            with path.open("rb") as pipe:
                shutil.copyfileobj(pipe, copy)
        copy.seek(0)
        yield copy


@contextmanager
def at(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _of_text(lines: Iterator[str], path: Path) -> Found:
    head = list(islice(lines, HEAD_LINES))
    first = next((line.strip() for line in head if not _is_remark(line)), None)
    if first is None:
        raise InputError("it is empty")
    if first.startswith("{"):
        return _of_json_lines(chain(head, lines), path)
    if re.match(r"\[\s*(\{|$)", first):
        raise InputError("it is one JSON array: save it as JSON Lines, with an object on each line")
    return _of_csv(head, lines, path)


def _is_remark(line: str) -> bool:
    return not line.strip() or line.lstrip().startswith(("#", "//", "```"))


def _of_json_lines(lines: Iterable[str], path: Path) -> Found:
    for number, line in enumerate(lines, 1):
        if _is_remark(line):
            continue
        with at(where := f"line {number}"):
            try:
                fields = json.loads(line)
            except (ValueError, RecursionError) as error:
                if number > 1 and not line.endswith("\n"):  # As a power cut leaves it.
                    log.warning("%s: skipped the last line, %d, which is cut off", path, number)
                    return
                cause = getattr(error, "msg", "too deep or too long")
                raise InputError(f"each line must be one whole JSON object ({cause})") from None
            result = _of_object(fields)
        yield where, result


def _of_object(fields: Any) -> Result:
    if not isinstance(fields, dict):
        raise InputError(f"expected a JSON object, not {brief(fields)}")
    if "doa_deg" in fields and "source" not in fields:
        check_result(fields)
        return fields
    if "v" in fields or "major_m" in fields:
        raise InputError("this is not a result: save results, and not tracks, status or fixes")
    require_columns(titles := columns_in(fields))
    return result_of({name: fields[title] for name, title in titles.items()}, _parser("."))


def _parser(decimal: str) -> Callable[[str], float | None]:
    def parse(cell: str) -> float | None:
        value = parse_number(cell, decimal, accounting=True)
        return None if value is None or value.imag else value.real

    return parse


def _of_csv(head: list[str], rest: Iterator[str], path: Path) -> Found:
    start, delimiter = _header_in(head)
    rows = rows_of(chain(["\n"] * start, head[start:], rest), delimiter)
    header = next(rows)
    with at(f"line {header.line}"):
        require_columns(titles := columns_in(header.cells))
    places = {name: header.cells.index(title) for name, title in titles.items()}
    if "t_ns" not in places:
        _note_columns(path, header.cells, titles)
    body = (row for row in rows if row.cells != header.cells and not _is_comment(row, header))
    first = list(islice(body, HEAD_LINES))
    numeric = [place for name, place in places.items() if name not in TEXTS]
    if len(first) > 1 and not any(re.search(r"\d", _cell(first[0], place)) for place in numeric):
        del first[0]  # A row of units.
    sample = [Row(row.line, [_cell(row, place) for place in numeric]) for row in first]
    parse = _parser(decimal_mark(sample, delimiter))

    def cells_of(row: Row) -> Cells:
        if len(row.cells) > len(header.cells):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, and the header only "
                f"{len(header.cells)}: put quotes around a cell that holds {delimiter!r}"
            )
        cells = {name: _cell(row, place) for name, place in places.items()}
        # Our own files put a quote before text that a spreadsheet would take for a formula.
        return cells | {n: re.sub(r"^'(?=\s*[-=+@])", "", cells[n]) for n in TEXTS if n in cells}

    return _of_rows(((f"line {row.line}", cells_of(row)) for row in chain(first, body)), parse)


def _cell(row: Row, place: int) -> str:
    return row.cells[place] if place < len(row.cells) else ""


def _is_comment(row: Row, header: Row) -> bool:
    """A node may be called #1."""
    return _is_remark(row.cells[0] or "-") and 2 * len(row.cells) <= len(header.cells)


def _header_in(head: list[str]) -> tuple[int, str]:
    """The line and the delimiter that give the most known titles."""
    known, number, delimiter = max(
        (len({meaning_of(cell) for cell in line[:4000].split(mark)} - {None}), -number, mark)
        for number, line in enumerate(head)
        for mark in " |\t;,"
        if mark != " " or not re.search("[|\t;,]", line)
    )
    if known < 2:
        raise InputError(
            f"it holds neither results nor a table of bearings, whose header names {WANTED}. "
            "For samples, first run `streamdoa process`"
        )
    return -number, delimiter


def _note_columns(path: Path, titles: list[str], used: dict[str, str]) -> None:
    if unused := [brief(title) for title in titles if title and title not in used.values()]:
        log.info("%s: these columns are not used: %s", path, ", ".join(unused[:20]))
    if "time_s" not in used:
        log.info("%s: without time_s, all its bearings count as taken at once", path)


def _of_parquet(file: IO[bytes]) -> Found:
    arrow = require("pyarrow", "parquet", "Parquet")
    try:
        table = require("pyarrow.parquet", "parquet", "Parquet").ParquetFile(file)
        require_columns(titles := columns_in(table.schema_arrow.names))
        batches = table.iter_batches(BATCH_ROWS, columns=list(titles.values()))
        yield from _of_batches(titles, (batch.to_pydict() for batch in batches))
    except arrow.ArrowException as error:
        raise InputError(f"it is not a whole Parquet file: {error}") from None


def _of_npz(file: IO[bytes]) -> Found:
    try:
        with np.load(file) as archive:
            if not (titles := columns_in(archive.files)):
                raise ValueError("it has no known column")
            columns = {title: np.ravel(archive[title]) for title in titles.values()}
        if len(sizes := set(map(len, columns.values()))) > 1:
            raise ValueError("its columns differ in length")
    except (ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"it is not a .npz of results ({error}). Save a spreadsheet as CSV"
        ) from None
    require_columns(titles)
    batches = (
        {title: values[start : start + BATCH_ROWS].tolist() for title, values in columns.items()}
        for start in range(0, sizes.pop(), BATCH_ROWS)
    )
    return _of_batches(titles, batches)


def _of_batches(titles: dict[str, str], batches: Iterable[dict[str, list[Any]]]) -> Found:
    rows = chain.from_iterable(
        zip(*map(b.__getitem__, titles.values()), strict=True) for b in batches
    )
    cells = map(dict, map(partial(zip, titles), rows))
    return _of_rows(((f"row {n}", each) for n, each in enumerate(cells, 1)), _parser("."))


def _of_rows(rows: Iterable[tuple[str, Cells]], parse: Callable[[str], float | None]) -> Found:
    """A table of ours has a row for each source of a result."""
    held: tuple[str, Result] | None = None
    for where, cells in rows:
        with at(where):
            result = result_of(cells, parse)
        if held and result.get("source", 0) > 0 and _are_one(held[1], result):
            for key in result.keys() & {"bearing_deg", "doa_std_deg"}:
                held[1][key] += result[key]
            continue
        if held:
            yield held
        held = where, result
    if held:
        yield held


def _are_one(first: Result, second: Result) -> bool:
    shared = first.keys() - {"source", "bearing_deg", "doa_std_deg"}
    return first.keys() == second.keys() and all(first[key] == second[key] for key in shared)
