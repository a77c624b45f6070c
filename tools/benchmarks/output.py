"""`process` against the estimator alone, on one thread."""

import logging
import tempfile
from contextlib import redirect_stderr, suppress
from io import StringIO
from pathlib import Path
from time import process_time

import numpy as np

from benchmarks.common import heading, row, scene_snapshots
from streamdoa import Estimator, SensorArray
from streamdoa.cli.main import main

SNAPSHOTS, ROUNDS = 200_000, 5


def _processor_seconds(work):
    started = process_time()
    with redirect_stderr(StringIO()), suppress(SystemExit):
        work()
    return process_time() - started


def output():
    logging.disable()
    heading("`process`, × `estimate_many`", "Parquet", ".npz", "JSON Lines")
    for sensors in (40, 16, 8):
        Y, estimator = scene_snapshots(SNAPSHOTS, sensors), Estimator(SensorArray.ula(sensors))
        with tempfile.TemporaryDirectory() as folder:
            np.save(source := Path(folder, "a.npy"), Y)
            command = ["process", str(source), "--workers", "1", "--force", "-o"]
            works = [lambda e=estimator, Y=Y: e.estimate_many(Y)] + [
                lambda end=end, command=command: main([*command, f"{folder}/b.{end}"])
                for end in ("parquet", "npz", "jsonl")
            ]
            alone, *costs = np.min([list(map(_processor_seconds, works)) for _ in range(ROUNDS)], 0)
        name = f"A line of {sensors}, at {1e6 * alone / SNAPSHOTS:.1f} µs"
        row(name, *(f"{cost / alone:.2f}" for cost in costs))
    row("Target", "≤ 1.3", "≤ 1.3", "≤ 2")
