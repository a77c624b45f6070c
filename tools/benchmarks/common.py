"""The scene, the clock and the child processes that benchmarks share."""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import psutil

from streamdoa.simulation.scenes import PRESETS, trials

ANY_PORT = "tcp://127.0.0.1:*"
STREAMDOA = [sys.executable, "-m", "streamdoa"]
PATIENCE_S = 90


def scene_snapshots(count, sensors=40):
    """Three off-grid sources at 20 dB."""
    return trials(replace(PRESETS["off-grid"], sensors=sensors), count, 0).snapshots.astype(
        np.complex64
    )


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def best_times(*works, rounds=15):
    """In turns, so that a slow spell of the machine touches all alike."""
    return np.min([[seconds(work) for work in works] for _ in range(rounds)], axis=0)


def heading(*columns):
    print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


@contextmanager
def child(command, ready, **options):
    """A process, and the first group of `ready` once its log shows it."""
    with tempfile.NamedTemporaryFile("r") as log, open(log.name, "a") as sink:  # noqa: PTH123
        process = subprocess.Popen(list(map(str, command)), stderr=sink, **options)
        try:
            deadline, text = time.monotonic() + PATIENCE_S, ""
            while not (found := re.search(ready, text := text + log.read())):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"{command} did not start: {text}")
                time.sleep(0.01)
            yield process, found[1]
        finally:
            process.kill()
            process.wait()


def node(source, *flags, **options):
    command = [*STREAMDOA, "run", "--input", source, "--output", ANY_PORT, *flags]
    return child(command, r"results on (\S+)\n", **options)


def process_cost(*arguments):
    """Of `process`: seconds, and the peak megabytes of the command and its workers together."""
    started, peak = time.perf_counter(), 0
    command = list(map(str, [*STREAMDOA, "process", *arguments]))
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
            time.sleep(0.1)
        assert process.returncode == 0
    return time.perf_counter() - started, peak / 1e6
