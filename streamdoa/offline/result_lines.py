"""Results as JSON Lines. Whole columns are turned into text, which is far quicker than maps."""

import json
from itertools import compress

import numpy as np
import orjson

from streamdoa.estimation.checks import AnyArray
from streamdoa.wire.packing import VERSION
from streamdoa.wire.results import MAY_BE_NIL, Results


def result_lines(results: Results) -> bytes:
    """A line for each of `results.maps()`."""
    found, (streams, *numbers) = results.estimates, results.labels
    names = {stream: json.dumps(stream).encode() for stream in set(streams)}
    line = f'{{"v":{VERSION},"stream":%b,"seq":%d,"index":%d,"t_ns":%d'
    columns, widest = [map(names.get, streams), *numbers], found.count.max(initial=1)
    for name, per_source, values in results.keyed():
        line += f',"{name}":[%b]' if values.ndim == 2 else f',"{name}":%b'
        if name in MAY_BE_NIL:
            columns.append(_cells_with_null(values, found.count))
        else:
            columns.append(_cells(values[:, :widest] if per_source else values))
    if results.name:
        line += ',"name":' + json.dumps(results.name).replace("%", "%%")
    rows = compress(zip(*columns, strict=False), (found.count >= 0).tolist())
    return b"".join(map((line + "}\n").encode().__mod__, rows))


def _cells_with_null(values: AnyArray, counts: AnyArray) -> list[bytes]:
    rows = zip(values.tolist(), counts.tolist(), strict=True)
    return [orjson.dumps(row[:count])[1:-1] for row, count in rows]


def _cells(values: AnyArray) -> list[bytes]:
    """The text of each row, without the NaN that follows its sources."""
    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    if values.ndim == 1:
        return text[1:-1].split(b",")
    return text.replace(b",null", b"").replace(b"null", b"")[2:-2].split(b"],[")
