"""Results, tracks or events as text, as they come."""

import csv
import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from streamdoa.offline import formats
from streamdoa.offline.result_lines import result_lines
from streamdoa.wire.results import Results


class TextWriter:
    """The file is made only when there is something to write, so bad input leaves none."""

    def __init__(self, path: Path | None, output_format: str) -> None:
        self._path, self._is_csv = path, output_format == "csv"
        self._files, self._columns = ExitStack(), formats.Columns()
        self._target: IO[str] | None = None

    def write_results(self, results: Results) -> None:
        if not self._is_csv:
            return self._write(result_lines(results).decode())
        columns = self._header(formats.result_columns(results), results)
        return self._write(formats.result_rows(results.maps(), columns))

    def write_tracks(self, messages: list[dict[str, Any]], results: Results) -> None:
        if not self._is_csv:
            return self._write(formats.json_lines(messages))
        columns = self._header(formats.track_columns(results.estimates), results)
        return self._write(formats.csv_rows(formats.track_rows(messages), columns))

    def write_events(self, events: list[dict[str, Any]], results: Results) -> None:
        if not self._is_csv:
            return self._write(formats.json_lines(events))
        columns = self._header(formats.event_columns(results.estimates), results)
        return self._write(formats.csv_rows(events, columns))

    def close(self) -> None:
        self._files.close()

    def _header(self, wanted: tuple[str, ...], results: Results) -> tuple[str, ...]:
        if not self._columns.names:
            self._write(formats.csv_lines([wanted]))
        is_file = self._path is not None and self._path.is_file()
        if added := self._columns.admit(wanted, results, can_widen=is_file):
            self._widen(added)
        return self._columns.names

    def _widen(self, added: list[str]) -> None:
        assert self._path is not None and self._target is not None
        with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as narrow:
            with self._path.open(encoding="utf-8", newline="") as written:
                shutil.copyfileobj(written, narrow)
            narrow.seek(0)
            self._target.seek(0)
            rows, wide = csv.reader(narrow), csv.writer(self._target, lineterminator="\n")
            wide.writerow(next(rows) + added)
            wide.writerows(row + [""] * len(added) for row in rows)
            self._target.truncate()

    def _write(self, text: str) -> None:
        if self._target is None and self._path is not None:
            self._target = self._files.enter_context(self._path.open("w", encoding="utf-8"))
        target = self._target or sys.stdout
        target.write(text)
        target.flush()
