import pickle

import h5py
import numpy as np
import pytest
import scipy.io

from streamdoa.errors import InputError
from tests.physics import line, snapshots

Y = np.round(100 * snapshots(line(8), [-31.4, 12.7], 20))
IQ = np.stack([Y.real, Y.imag], axis=-1)
FIELDS = np.dtype([("real", "f8"), ("imag", "f8")])


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            stored = np.ascontiguousarray(np.atleast_2d(value).T)
            file[name] = stored.astype("c16").view(FIELDS) if np.iscomplexobj(stored) else stored
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_npy(path, variables):
    with path.open("wb") as file:
        np.save(file, variables["y"])


SAVERS = {
    "a.NPY": save_npy,
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "a.MAT": lambda path, variables: scipy.io.savemat(path, variables, appendmat=False),
    "v73.mat": save_v73,
}
LAYOUTS = {
    "plain": (Y, None, Y),
    "big-endian": (Y.astype(">c8"), None, Y),
    "fortran": (np.asfortranarray(Y), 8, Y),
    "sensors in rows": (Y.T, 8, Y),
    "I and Q": (IQ.astype(">i2"), None, Y),
    "I and Q, sensors in rows": (IQ.transpose(1, 0, 2), 8, Y),
    "I and Q columns": (IQ.reshape(20, 16), 8, Y),
    "vector": (Y[0], None, Y[:1]),
    "column": (Y[0, :, None], None, Y[:1]),
    "vector of I and Q": (IQ[0], None, Y[:1]),
    "interleaved": (Y.ravel(), 8, Y),
}


@pytest.mark.slow(sample=4)
@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(load, tmp_path, name, layout):
    saved, sensors, expected = LAYOUTS[layout]
    SAVERS[name](tmp_path / name, {"fs": 1e6, "y": saved})
    np.testing.assert_array_equal(load(tmp_path / name, sensors)[0], expected)


@pytest.mark.parametrize("name", list(SAVERS)[1:])
def test_other_variables(load, tmp_path, name):
    path = tmp_path / name
    SAVERS[name](path, {"angles": np.arange(8.0), "y": Y, "positions": line(8)})
    values, file = load(path)
    np.testing.assert_array_equal(values, Y)
    assert "--positions" in file.notes[-1]
    SAVERS[name](path, {"y": Y, "clean": 2 * Y})
    with pytest.raises(InputError, match=r"--variable.*clean \(20, 8\)"):
        load(path)
    np.testing.assert_array_equal(load(path, variable="clean")[0], 2 * Y)


def test_a_matlab_struct(load, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"note": "roof", "iq": Y}})
    np.testing.assert_array_equal(load(tmp_path / "a.mat")[0], Y)


def test_a_mat_file_that_would_crash_its_reader(load, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"y": Y})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[176] = 0  # The type of the real part.
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        load(tmp_path / "a.mat")


def test_a_square_array_says_what_it_assumes(load, tmp_path):
    np.save(tmp_path / "a.npy", Y[:8].T)
    assert "--sensors-in" in load(tmp_path / "a.npy", 8)[1].notes[0]
    np.testing.assert_array_equal(load(tmp_path / "a.npy", sensors_in="rows")[0], Y[:8])


@pytest.mark.parametrize(
    ("saved", "sensors", "cause"),
    [
        (Y, 5, "--sensors 5"),
        (Y.real, None, "--iq"),
        (np.hstack([Y.real, Y.imag]), 8, "--iq blocks"),
        (np.zeros(2000, complex), None, "--sensors"),
        (np.zeros((3, 4, 5), complex), None, "shape"),
        (np.zeros((0, 8), complex), None, "no snapshots"),
        (np.array(["a", "b"]), None, "not numbers"),
        (Y.astype(object), None, "never unpickled"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(load, tmp_path, monkeypatch, saved, sensors, cause):
    np.save(tmp_path / "a.npy", saved)
    monkeypatch.setattr(pickle, "load", pytest.fail)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "a.npy", sensors)


def test_a_truncated_npy_keeps_its_whole_rows(load, tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, Y)
    path.write_bytes(path.read_bytes()[:-200])
    values, file = load(path)
    np.testing.assert_array_equal(values, Y[:18])
    assert "18 of 20" in file.faults[0]


def test_raw_files(load, tmp_path):
    (tmp_path / "a.CS16").write_bytes(IQ.astype("<i2").tobytes() + b"xyz")
    values, file = load(tmp_path / "a.CS16", 8)
    np.testing.assert_array_equal(values, Y)
    assert "3 bytes" in file.faults[0]
    noisy = snapshots(line(8), [5], 20).astype(">c8")
    noisy.tofile(tmp_path / "a.iq")
    np.testing.assert_array_equal(load(tmp_path / "a.iq", 8, dtype="cf32_be")[0], noisy)
    with pytest.raises(InputError, match="byte order"):
        load(tmp_path / "a.iq", 8, dtype="cf32_le")
    with pytest.raises(InputError, match="--sensors and --dtype"):
        load(tmp_path / "a.iq")
