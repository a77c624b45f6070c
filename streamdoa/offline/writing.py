"""Results, tracks or events as text, as they come."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from streamdoa.logs import LimitedLog
from streamdoa.offline import formats
from streamdoa.offline.result_lines import result_lines
from streamdoa.wire.results import Results


class TextWriter:
    """The file is made only when there is something to write, so bad input leaves none."""

    def __init__(self, path: Path | None, output_format: str) -> None:
        self._path, self._is_csv = path, output_format == "csv"
        self._files, self._log = ExitStack(), LimitedLog(3600)
        self._target: IO[str] | None = None
        self._columns: tuple[str, ...] = ()

    def write_results(self, results: Results) -> None:
        if not self._is_csv:
            return self._write(result_lines(results).decode())
        columns = self._header(formats.result_columns(results.estimates))
        return self._write(formats.result_rows(results.maps(), columns))

    def write_tracks(self, messages: list[dict[str, Any]], results: Results) -> None:
        if not self._is_csv:
            return self._write(formats.json_lines(messages))
        columns = self._header(formats.track_columns(results.estimates))
        return self._write(formats.csv_rows(formats.track_rows(messages), columns))

    def write_events(self, events: list[dict[str, Any]], results: Results) -> None:
        if not self._is_csv:
            return self._write(formats.json_lines(events))
        return self._write(
            formats.csv_rows(events, self._header(formats.event_columns(results.estimates)))
        )

    def close(self) -> None:
        self._files.close()

    def _header(self, wanted: tuple[str, ...]) -> tuple[str, ...]:
        if not self._columns:
            self._columns = wanted
            self._write(formats.csv_lines([wanted]))
        if lacking := [name for name in wanted if name not in self._columns]:
            advice = "write JSON Lines, or each file on its own"
            self._log.warning(
                "columns", f"the CSV has no column for {', '.join(lacking)}: {advice}"
            )
        return self._columns

    def _write(self, text: str) -> None:
        if self._target is None and self._path is not None:
            self._target = self._files.enter_context(self._path.open("w", encoding="utf-8"))
        target = self._target or sys.stdout
        target.write(text)
        target.flush()
