"""Many results as msgpack at once. Those of one stream and count differ only in their numbers."""

import msgpack
import numpy as np

from streamdoa.estimation.checks import AnyArray, Integers
from streamdoa.wire.locations import PAIRS
from streamdoa.wire.packing import VERSION
from streamdoa.wire.results import MAY_BE_NIL, Result, Results

# A kind of result repays its template from about this many on.
LEAST_OF_A_KIND = 16
# msgpack's marks for numbers of eight bytes.
_MARKS = {">u8": b"\xcf", ">i8": b"\xd3", ">f8": b"\xcb"}


def encode_results(results: Results, maps: list[Result] | None = None) -> list[bytes]:
    """A payload for each of `results.maps()`, which a caller that has them may give."""
    counts, streams = results.estimates.count, results.labels.stream
    is_bulk = len(counts) >= LEAST_OF_A_KIND and streams.count(streams[0]) == len(streams)
    is_bulk = is_bulk and counts.min() >= 0
    # A template has no room for nil.
    is_bulk = is_bulk and all(getattr(results.estimates, name) is None for name in MAY_BE_NIL)
    if not is_bulk or len(counts) < LEAST_OF_A_KIND * len(kinds := np.unique(counts)):
        return list(map(msgpack.Packer(buf_size=4096).pack, maps or results.maps()))
    labels = zip(("seq", "index", "t_ns"), results.labels[1:], (">u8", ">u8", ">i8"), strict=True)
    columns = {name: np.array(values, kind) for name, values, kind in labels}
    columns |= {name: values for name, _, values in results.keyed()}
    shared = {"v": VERSION, "stream": streams[0]} | ({"name": results.name} if results.name else {})
    payloads = np.empty(len(counts), object)
    for count in kinds.tolist():
        rows = np.flatnonzero(counts == count)
        payloads[rows] = _of_one_kind(shared, count, columns, rows)
    return list(payloads.tolist())


def _of_one_kind(
    shared: Result, count: int, columns: dict[str, AnyArray], rows: Integers
) -> AnyArray:
    packer = msgpack.Packer(buf_size=1024)
    template = packer.pack_map_header(len(shared) + len(columns))
    template += b"".join(packer.pack(key) + packer.pack(value) for key, value in shared.items())
    slots = []
    for name, values in columns.items():
        template += packer.pack(name)
        if name == "count":
            template += packer.pack(count)
            continue
        kind = f">{values.dtype.kind}8"
        width = 1 if values.ndim == 1 else 2 if name in PAIRS else count
        template += packer.pack_array_header(width) if values.ndim == 2 else b""
        slots.append((len(template) + 1, kind, values.reshape(len(values), -1)[rows, :width]))
        template += (_MARKS[kind] + bytes(8)) * width
    table = bytearray(template * len(rows))
    for offset, kind, values in slots:
        if values.size:
            np.ndarray(values.shape, kind, table, offset, (len(template), 9))[:] = values
    return np.frombuffer(table, f"V{len(template)}").astype(object)
