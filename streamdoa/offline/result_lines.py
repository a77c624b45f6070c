"""Results as JSON Lines, without a Python object for each number.

All the numbers are written as one list. Then each comma becomes the text that belongs there.
"""

import json

import numpy as np
import orjson

from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.estimates import Estimates
from streamdoa.wire.packing import VERSION
from streamdoa.wire.results import Results

_COMMA, _END, _FIRST_MARK = ord(","), ord("\n"), 128


def result_lines(results: Results) -> bytes:
    """A line for each of `results.maps()`."""
    found, labels = results.estimates, results.labels
    starts = {
        s: f'{{"v":{VERSION},"stream":{json.dumps(s)},"seq":'.encode() for s in {*labels.stream}
    }
    wholes = [0] * (4 * len(found))
    for place, column in enumerate([*labels[1:], found.count.tolist()]):
        wholes[place::4] = column
    keys = [b',"index":', b',"t_ns":', b',"count":']
    marks = np.tile(np.array([*range(_FIRST_MARK, _FIRST_MARK + 3), _END], np.uint8), len(found))
    cells = [b"}\n"] * (4 * len(found))
    cells[0::4] = map(starts.__getitem__, labels.stream)
    cells[1::4] = _spelt(orjson.dumps(wholes), marks, keys, b"").split(b"\n")[:-1]
    cells[2::4] = _measured(found).split(b"\n")[:-1]
    for row in np.flatnonzero(found.count < 0).tolist():
        cells[4 * row : 4 * row + 4] = [b""] * 4
    return b"".join(cells)


def _measured(found: Estimates) -> bytes:
    """A line for each result, with the fields after its count."""
    sizes, fields = np.maximum(found.count, 1)[:, None], found.present()[1:]
    places = np.arange(sizes.max())
    values, kept, marks, keys, closing = [], [], [], [], ""
    for number, (name, per_source, *_) in enumerate(fields, 1):
        keys.append(f'{closing},"{name}":{"[" * per_source}'.encode())
        closing, following = "]" * per_source, np.uint8(_FIRST_MARK + number)
        own = (places, sizes) if per_source else (places[:1], np.ones_like(sizes))
        values.append(getattr(found, name).reshape(len(found), -1)[:, : len(own[0])])
        kept.append(own[0] < own[1])
        marks.append(np.where(own[0] == own[1] - 1, following, np.uint8(_COMMA)))
    is_kept = np.hstack(kept)
    text = orjson.dumps(np.hstack(values)[is_kept], option=orjson.OPT_SERIALIZE_NUMPY)
    after_the_last = f"{closing}\n".encode() + keys[0]
    text = _spelt(text, np.hstack(marks)[is_kept], [*keys, after_the_last], keys[0])
    return text.replace(b"[null]", b"[]") if found.count.min() < 1 else text


def _spelt(listed: bytes, marks: AnyArray, texts: list[bytes], start: bytes) -> bytes:
    """The values of a JSON list, each followed by its mark, or by the text that this numbers."""
    text = bytearray(listed)
    characters = np.frombuffer(text, np.uint8)
    characters[-1] = _COMMA
    characters[np.flatnonzero(characters == _COMMA)] = marks
    spelt = start + memoryview(text)[1:]
    for number, replacement in enumerate(texts):
        spelt = spelt.replace(bytes([_FIRST_MARK + number]), replacement)
    return spelt
