"""Results, tracks or events as Parquet or .npz, in bounded memory."""

import shutil
import tempfile
import zipfile
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import require
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.spool import Spool
from streamdoa.offline import formats, tables
from streamdoa.wire.results import Results

GROUP_ROWS = 1 << 17


class TableWriter(ABC):
    """The file is made only when there is something to write, so bad input leaves none."""

    def __init__(self, path: Path) -> None:
        self._path, self._columns = path, formats.Columns()
        self._streams: dict[str, int] = {}
        self._waiting: list[dict[str, AnyArray]] = []
        self._waiting_rows = 0
        self._types: dict[str, np.dtype[Any]] = {}

    def write_results(self, results: Results) -> None:
        self._add(tables.of_results(results), results)

    def write_tracks(self, messages: list[dict[str, Any]], results: Results) -> None:
        names = formats.track_columns(results.estimates)
        self._add(tables.of_rows(formats.track_rows(messages), names), results)

    def write_events(self, events: list[dict[str, Any]], results: Results) -> None:
        self._add(tables.of_rows(events, formats.event_columns(results.estimates)), results)

    def close(self) -> None:
        if self._columns.names:
            self._flush()
            self._finish()

    @abstractmethod
    def _write(self, columns: dict[str, AnyArray]) -> None:
        """ "stream" holds the numbers of `_streams`."""

    @abstractmethod
    def _widen(self, added: list[str]) -> None:
        """Give these columns to the rows that are written."""

    @abstractmethod
    def _finish(self) -> None: ...

    def _add(self, table: tables.Table, results: Results) -> None:
        self._types = {name: values.dtype for name, values in table.columns.items()} | self._types
        if added := self._columns.admit(table.columns, results):
            self._widen(added)
        numbers = [self._streams.setdefault(name, len(self._streams)) for name in table.streams]
        streams = np.array(numbers, np.int32)[table.columns["stream"]]
        self._waiting.append(table.columns | {"stream": streams})
        self._waiting_rows += len(streams)
        if self._waiting_rows >= GROUP_ROWS or len(self._waiting) >= GROUP_ROWS // 32:
            self._flush()

    def _flush(self) -> None:
        parts, self._waiting, self._waiting_rows = self._waiting, [], 0
        if parts:
            self._write({name: self._joined(name, parts) for name in self._columns.names})

    def _joined(self, name: str, parts: list[dict[str, AnyArray]]) -> AnyArray:
        return np.concatenate(
            [p[name] if name in p else self._blank(name, len(p["stream"])) for p in parts]
        )

    def _blank(self, name: str, rows: int) -> AnyArray:
        return np.zeros(rows, self._types[name]) if name == "name" else np.full(rows, np.nan)


class ParquetWriter(TableWriter):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._arrow = require("pyarrow", "parquet", "Parquet")
        self._parquet = require("pyarrow.parquet", "parquet", "Parquet")
        self._file: Any = None

    def _write(self, columns: dict[str, AnyArray]) -> None:
        arrow = self._arrow
        arrays = {name: self._without_copy(values) for name, values in columns.items()}
        names = [name.encode() for name in self._streams]
        ends = np.cumsum([0, *map(len, names)], dtype=np.int32)
        buffers = [None, arrow.py_buffer(ends), arrow.py_buffer(b"".join(names))]
        streams = arrow.Array.from_buffers(arrow.string(), len(names), buffers)
        arrays["stream"] = arrow.DictionaryArray.from_arrays(arrays["stream"], streams)
        self._write_group(arrow.Table.from_arrays(list(arrays.values()), list(arrays)))

    def _widen(self, added: list[str]) -> None:
        if self._file is None:
            return
        self._file.close()
        self._file = None
        with tempfile.TemporaryFile() as copy:
            with self._path.open("rb") as written:
                shutil.copyfileobj(written, copy)
            narrow = self._parquet.ParquetFile(copy)
            for group in map(narrow.read_row_group, range(narrow.num_row_groups)):
                for name in added:
                    blank = self._without_copy(self._blank(name, len(group)))
                    group = group.append_column(name, blank)
                self._write_group(group)

    def _write_group(self, table: Any) -> None:
        # Measured floats neither repeat nor compress, and trying would take most of the time.
        labels = [name for name in table.column_names if self._types[name].kind != "f"]
        self._file = self._file or self._parquet.ParquetWriter(
            self._path,
            table.schema,
            use_dictionary=["stream"],
            compression={
                name: "snappy" if name in labels else "none" for name in table.column_names
            },
            write_statistics=[name for name in labels if name.endswith("_ns")],
        )
        self._file.write_table(table)

    def _without_copy(self, values: AnyArray) -> Any:
        """`pyarrow.array` would import pandas, if that is installed."""
        if values.dtype.kind == "U":
            return self._arrow.array(values.tolist(), self._arrow.string())
        kind = self._arrow.from_numpy_dtype(values.dtype)
        return self._arrow.Array.from_buffers(
            kind, len(values), [None, self._arrow.py_buffer(values)]
        )

    def _finish(self) -> None:
        self._file.close()


class NpzWriter(TableWriter):
    """An archive holds each column whole, so they wait in spools until the end."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._spools: dict[str, Spool] = {}

    def _write(self, columns: dict[str, AnyArray]) -> None:
        for name, values in columns.items():
            self._spools.setdefault(name, Spool(values.dtype, 1)).append(values)

    def _widen(self, added: list[str]) -> None:
        rows = self._spools["stream"].rows if self._spools else 0
        for start in range(0, rows, GROUP_ROWS):
            self._write({name: self._blank(name, min(GROUP_ROWS, rows - start)) for name in added})

    def _finish(self) -> None:
        streams = np.array(list(self._streams), str)
        with zipfile.ZipFile(self._path, "w") as archive:
            for name, spool in self._spools.items():
                kind = streams.dtype if name == "stream" else spool.dtype
                header = {"descr": kind.str, "fortran_order": False, "shape": (spool.rows,)}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    for start in range(0, spool.rows, GROUP_ROWS):
                        values = spool.array()[start : start + GROUP_ROWS, 0]
                        member.write((streams[values] if name == "stream" else values).data)
