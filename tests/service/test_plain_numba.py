"""A Numba whose private parts have changed costs only time."""

import subprocess
import sys

import numpy as np
import pytest

from streamdoa import Estimator, SensorArray
from tests.physics import line, snapshots
from tests.services import frame

NOTICE = "compiles the kernels the ordinary way"
# Numba itself goes on working after each of these.
CHANGES = {
    "a class is gone": "del numba.core.codegen.JITCodeLibrary",
    "a method is gone": "del numba.core.caching.IndexDataCacheFile._dump",
    "a method does something else": "numba.core.compiler.Compiler.compile_extra = lambda *_: None",
}


def python_with(change, script):
    return [sys.executable, "-c", f"import numba.core.caching\n{change}\n{script}"]


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("change", ["pass", *CHANGES.values()], ids=["none", *CHANGES])
def test_the_probe_notices_a_change(change):
    script = "from streamdoa.compiler import cache; cache.cache_folder = lambda: None\n"
    command = python_with(change, script + "import streamdoa.compiler.jit")
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (NOTICE in done.stderr) == (change != "pass")


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_a_node_without_the_hooks_gives_the_same_results(lab):
    command = python_with(CHANGES["a class is gone"], "from streamdoa.cli.main import main; main()")
    subprocess.run([*command, "warm", "--sensors", "8"], check=True, capture_output=True)
    node = lab.node("--sensors", 8, command=command)
    Y = snapshots(line(8), [-31.4, 12.7], 200, 0.05).astype(np.complex64)
    node.send(frame(Y))
    expected = Estimator(SensorArray.ula(8)).estimate_many(Y)
    for result, estimate in zip(node.take(len(Y)), expected, strict=True):
        assert result["doa_deg"] == pytest.approx(estimate.doa_deg, abs=0.02)
    assert node.stop()["processed"] == 1 and NOTICE in node.process.log
