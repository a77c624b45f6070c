"""This checkout against a release, which comes from git's history."""

import io
import os
import shutil
import subprocess
import tarfile
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from benchmarks.common import ANY_PORT, heading, node, row

LAST_RELEASE, ROOT = "7caf15f", Path(__file__).parents[2]
STARTS = (
    "--sensors 40 --method grid",
    "--sensors 40",
    "--sensors 8",
    "--sensors 5 --radius 0.36 --bandwidth 25e3 --integrate 250",
    "--sensors 8 --radius 0.6",
    "--sensors 8 --integrate 100",
    "--sensors 6 --radius-m 45mm --speed 343 --sample-rate 16k",
)


@contextmanager
def trees(release):
    """A process that starts in one of these imports its streamdoa."""
    archive = subprocess.check_output(["git", "archive", release, "streamdoa"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        released, ours = Path(folder, "released"), Path(folder, "ours")
        tar.extractall(released, filter="data")
        # A copy, since a new cache would inherit the checkout's kernels.
        uncompiled = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "streamdoa", ours / "streamdoa", ignore=uncompiled)
        yield released, ours


def _seconds_to_ready(tree, flags):
    """Without the cache, and then with it."""
    times = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            started, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
            with node(ANY_PORT, "--input-bind", *flags.split(), env=environment, cwd=tree):
                times.append(time.perf_counter() - started)
    return times


def start():
    heading("Start to ready", "First", "The release's", "Ratio", "Later")
    with trees(LAST_RELEASE) as both:
        for flags in STARTS:
            (before, _), (first, later) = (_seconds_to_ready(tree, flags) for tree in both)
            figures = f"{first:.1f} s", f"{before:.1f} s", f"{first / before:.2f}", f"{later:.1f} s"
            row(f"`{flags}`", *figures)
