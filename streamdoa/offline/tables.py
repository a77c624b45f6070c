"""Results, tracks and events as columns, with the names that CSV has."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.offline.formats import result_columns
from streamdoa.wire.results import Results


class Table(NamedTuple):
    """The column "stream" holds places in `streams`."""

    columns: dict[str, AnyArray]
    streams: list[str]

    def spelt_out(self) -> dict[str, AnyArray]:
        return self.columns | {"stream": np.array(self.streams, str)[self.columns["stream"]]}


def of_results(results: Results, keep_empty: bool = True) -> Table:
    columns, names = results.columns(keep_empty), results.labels.stream
    rows = columns.pop("row")
    if names.count(names[0]) == len(names):
        streams, columns["stream"] = names[:1], np.zeros(len(rows), np.int32)
    else:
        streams, places = _numbered(names)
        columns["stream"] = places[rows]
    wanted = result_columns(results)
    return Table({name: columns[name] for name in wanted if name in columns}, streams)


def of_rows(rows: Sequence[Mapping[str, Any]], names: Iterable[str]) -> Table:
    streams, places = _numbered([row["stream"] for row in rows])
    columns = {
        name: places
        if name == "stream"
        else np.array(
            [row.get(name, np.nan) for row in rows],
            np.int64 if name == "id" or name.endswith("_ns") else np.float64,
        )
        for name in names
    }
    return Table(columns, streams)


def _numbered(names: list[str]) -> tuple[list[str], AnyArray]:
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return list(numbers), np.array([numbers[name] for name in names], np.int32)
