import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.physics import line, snapshots
from tests.services import json_lines, run


@pytest.fixture
def snapshot_file(tmp_path):
    np.save(tmp_path / "a.npy", snapshots(line(8), [20], 1, 0.1))
    return tmp_path / "a.npy"


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def zero_a_page(path):
    with path.open("r+b") as file:
        file.seek(4096)
        file.write(bytes(4096))


@pytest.mark.slow
@pytest.mark.parametrize(("damage", "pattern"), [(cut_short, "*.nb?"), (zero_a_page, "*.nbc")])
def test_a_damaged_kernel_cache_is_compiled_again(tmp_path, snapshot_file, damage, pattern):
    from streamdoa.compiler.cache import cache_folder

    copy = Path(shutil.copytree(cache_folder(), tmp_path / cache_folder().name))
    for path in copy.rglob(pattern):
        damage(path)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    for compiles in (True, False):
        output = run("process", snapshot_file, "--method", "grid", env=environment).stdout
        assert ("data saved" in output) == compiles
        assert 20 in json_lines(output.splitlines()[-1])[0]["doa_deg"]


def test_numba_without_its_compiler_gets_a_message(snapshot_file):
    done = run("process", snapshot_file, code=1, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert "NUMBA_DISABLE_JIT" in done.stderr


@pytest.mark.slow
def test_kernels_warmed_at_installation_serve_a_user_with_a_cache_of_their_own(
    tmp_path, snapshot_file
):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    assert "__pycache__" in run("warm", "--method", "grid", env=environment).stderr
    environment |= {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    output = run("process", snapshot_file, "--method", "grid", env=environment).stdout
    assert f"data loaded from '{tmp_path}" in output and "data saved" not in output
