"""`process` on files of 200 MB and 2 GB. It needs 2 GB of temporary space."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import heading, process_cost, row, scene_snapshots
from streamdoa.inputs.formats.recording import encode_header, encode_record
from streamdoa.wire.frames import encode_frame

BLOCK = 6250  # 2 MB of snapshots.


def _write(path, blocks):
    Y = scene_snapshots(BLOCK)
    chunk, target = Y.tobytes(), path
    if path.suffix == ".sigmf-meta":
        info = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:num_channels": 40}
        path.write_text(json.dumps({"global": info, "captures": [], "annotations": []}))
        target = path.with_suffix(".sigmf-data")
    with target.open("wb") as file:
        if path.suffix == ".npy":
            header = {"descr": "<c8", "fortran_order": False, "shape": (blocks * BLOCK, 40)}
            np.lib.format.write_array_header_1_0(file, header)
        elif path.suffix == ".sdoa":
            file.write(encode_header({}))
            chunk = b"".join(encode_record([encode_frame(rows)], 0) for rows in np.split(Y, 625))
        for _ in range(blocks):
            file.write(chunk)


def _run(path, *flags):
    return process_cost(path, "--method", "grid", *flags)


def files():
    heading("`process --method grid`", "200 MB", "2 GB", "Time ratio", "Memory ratio")
    for name in ("a.sdoa", "a.npy", "a.sigmf-meta"):
        figures = []
        for blocks in (100, 1000):
            with tempfile.TemporaryDirectory() as folder:
                _write(Path(folder) / name, blocks)
                figures.append(_run(Path(folder) / name))
        ratios = [f"{large / small:.2f}" for small, large in zip(*figures, strict=True)]
        row(f"`{Path(name).suffix}`", *(f"{s:.1f} s, {mb:.0f} MB" for s, mb in figures), *ratios)


def large_units():
    """Files whose single frames, or whose text, are far larger than a batch."""
    heading("`process --method grid`", "Time", "Peak memory", "Target")
    with tempfile.TemporaryDirectory() as folder:
        recording, table = Path(folder, "a.sdoa"), Path(folder, "a.csv")
        record = encode_record([encode_frame(np.tile(scene_snapshots(1024, 5), (1024, 1)))], 0)
        recording.write_bytes(encode_header({}) + 4 * record)
        text = "".join(",".join(map(str, y)) + "\n" for y in scene_snapshots(1000, 8).tolist())
        table.write_text(text * (200_000_000 // len(text) + 1))
        for name, path in (("Four frames of 40 MiB", recording), ("A CSV of 200 MB", table)):
            seconds, megabytes = _run(path)
            row(name, f"{seconds:.0f} s", f"{megabytes:.0f} MB", "< 800 MB")
