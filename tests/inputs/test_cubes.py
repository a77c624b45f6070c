"""Arrays of many axes, magnitudes and phases, and covariances."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from streamdoa import Estimator, SensorArray
from streamdoa.errors import InputError
from tests.physics import arrivals, circle, line, noise, snapshots
from tests.services import json_lines

Y = snapshots(line(8), [-31.4], 60)
CUBE = Y.reshape(3, 4, 5, 8)


@pytest.mark.parametrize("axis", range(4))
@pytest.mark.parametrize("order", "CF")
def test_the_sensors_axis_is_found_by_its_size_or_named(load, tmp_path, axis, order):
    np.save(tmp_path / "a.npy", np.array(np.moveaxis(CUBE, 3, axis), order=order))
    values, file = load(tmp_path / "a.npy", 8)
    np.testing.assert_array_equal(values, Y)
    np.testing.assert_array_equal(load(tmp_path / "a.npy", sensor_axis=(axis - 4,))[0], Y)
    for start, stop in np.sort(np.random.default_rng(axis).choice(61, (15, 2), replace=False)):
        np.testing.assert_array_equal(file.read(start, stop), Y[start:stop])


def test_cubes_as_radars_and_matlab_save_them(load, tmp_path):
    np.save(tmp_path / "mimo.npy", Y.reshape(6, 10, 2, 4).transpose(0, 2, 3, 1))
    np.testing.assert_array_equal(load(tmp_path / "mimo.npy", sensor_axis=(1, 2))[0], Y)
    parts = np.stack([CUBE.real, CUBE.imag])
    np.save(tmp_path / "last.npy", np.moveaxis(parts, 0, -1))
    np.testing.assert_array_equal(load(tmp_path / "last.npy", 8)[0], Y)
    np.save(tmp_path / "first.npy", parts)
    np.testing.assert_array_equal(load(tmp_path / "first.npy", 8, iq="pairs")[0], Y)
    savemat(tmp_path / "old.mat", {"csi": CUBE.swapaxes(2, 3), "fs": 10})
    with h5py.File(tmp_path / "new.mat", "w") as file:
        file["csi"] = CUBE.swapaxes(2, 3).T
    for name in ("old.mat", "new.mat"):
        np.testing.assert_array_equal(load(tmp_path / name, 8)[0], Y)
    np.save(tmp_path / "square.npy", Y[:8].T)
    np.testing.assert_array_equal(load(tmp_path / "square.npy", sensor_axis=(0,))[0], Y[:8])


@pytest.mark.parametrize(
    ("shape", "kind", "sensors", "axes", "cause"),
    [
        ((3, 4, 5), complex, None, None, "--sensors, or --sensor-axis"),
        ((4, 5, 4), complex, 4, None, "axes 0 and 2"),
        ((5, 2, 4), complex, 8, None, "--sensor-axis 1,2"),
        ((5, 2, 4), complex, None, (3,), "from 0 to 2"),
        ((5, 2, 4), complex, 5, (2,), "4 channels"),
        ((2, 5, 4), float, 4, None, "--iq pairs if axis 0"),
    ],
)
def test_a_doubtful_cube_is_asked_about(load, tmp_path, shape, kind, sensors, axes, cause):
    np.save(tmp_path / "a.npy", np.ones(shape, kind))
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "a.npy", sensors, sensor_axis=axes)


LINEAR, DB, POWER = np.abs(Y), 20 * np.log10(np.abs(Y)), np.abs(Y) ** 2
RAD, DEG = np.angle(Y), np.angle(Y, deg=True)


@pytest.mark.parametrize(
    ("names", "sizes", "phases", "polar"),
    [
        (("mag{}", "phase{}"), LINEAR, RAD, None),
        (("amp_{}", "angle_{}"), LINEAR, DEG % 360, None),
        (("mag{}_dB", "phase{}_deg"), DB, DEG, None),
        (("Ant {} Level (dBm)", "Ant {} Phase (rad)"), DB, np.unwrap(RAD), None),
        (("S{}1 (dB)", "S{}1 (°)"), DB, DEG, None),
        (("power{}", "ph{}"), POWER, RAD, None),
        (("mag{}", "phase{}"), DB, np.unwrap(DEG, period=360), ("db", "deg")),
    ],
)
@pytest.mark.parametrize("in_blocks", [False, True])
def test_magnitudes_and_phases(load, tmp_path, names, sizes, phases, polar, in_blocks):
    header = np.array([[name.format(m + 1) for m in range(8)] for name in names])
    order = np.arange(16) if in_blocks else np.arange(16).reshape(2, 8).T.ravel()
    table = np.column_stack([np.arange(60), np.hstack([sizes, phases])[:, order]])
    text = ",".join(["angle", *header.ravel()[order]])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=text, comments="", encoding="utf-8")
    np.testing.assert_allclose(load(tmp_path / "a.csv", polar=polar)[0], Y, atol=1e-9)


def test_polar_values_without_a_header_and_a_sample_a_row(load, tmp_path):
    np.savetxt(tmp_path / "a.csv", np.hstack([DB, DEG]), delimiter=",")
    found = load(tmp_path / "a.csv", polar=("db", "deg"), iq="blocks")[0]
    np.testing.assert_allclose(found, Y, atol=1e-9)
    with pytest.raises(InputError, match="--polar db"):
        load(tmp_path / "a.csv", polar=("deg",), iq="blocks")
    rows = "".join(f"{m},{DB[0, m]},{DEG[0, m]}\n" for m in range(8))
    (tmp_path / "b.csv").write_text("Element,Magnitude (dB),Phase (deg)\n" + rows)
    np.testing.assert_allclose(load(tmp_path / "b.csv")[0], Y[:1], atol=1e-9)


def covariances(angles):
    rng = np.random.default_rng(1)
    waves = [noise(rng, 200, 1) * arrivals(circle(5, 0.36), angle) for angle in angles]
    return np.array([(y := each + noise(rng, 200, 5)).T @ y.conj() / 200 for each in waves])


def test_covariance_files(cli, tmp_path):
    R, shape = covariances([130, -40, 75]), ("--radius", 0.36)
    estimator = Estimator(SensorArray.uca(5, 0.36))
    expected = [estimator.estimate_covariance(each, 200).doa_deg for each in R]
    np.testing.assert_allclose(expected, [[130], [-40], [75]], atol=2)
    np.save(tmp_path / "stack.npy", R.astype(np.complex64))
    savemat(tmp_path / "last.mat", {"R": R.transpose(1, 2, 0), "n_snapshots": 200})
    np.savetxt(tmp_path / "one.csv", R[0].view(float), delimiter=",")
    for name, flags in {
        "stack.npy": ["--integrate", 200],
        "last.mat": [],
        "one.csv": ["--integrate", 200, "--iq", "pairs"],
    }.items():
        found = json_lines(cli("process", tmp_path / name, *shape, *flags).out)
        assert [each["seq"] for each in found] == [0, 1, 2][: 1 if "csv" in name else 3]
        np.testing.assert_allclose([f["doa_deg"] for f in found], expected[: len(found)], atol=1e-3)
    assert "--integrate" in cli("process", tmp_path / "stack.npy", *shape, code=2).err
    assert "needs snapshots" in cli("replay", tmp_path / "stack.npy", code=2).err
    assert "needs snapshots" in cli("noise", tmp_path / "stack.npy", code=2).err


def test_a_bad_covariance_or_channel_costs_only_itself(cli, tmp_path):
    R = covariances([130, -40, 75])
    R[1], R[:, 2], R[:, :, 2] = -R[1], np.nan, np.nan
    np.save(tmp_path / "a.npy", R)
    flags = "--radius", 0.36, "--integrate", 200, "--dead-channels", 2, "--sample-rate", 400
    shown = cli("process", tmp_path / "a.npy", *flags)
    found = json_lines(shown.out)
    assert "skipped matrix 1" in shown.err and [f["t_ns"] for f in found] == [0, 10**9]
    np.testing.assert_allclose([f["doa_deg"] for f in found], [[130], [75]], atol=3)


def test_equal_snapshots_are_no_covariance(load, tmp_path):
    np.save(tmp_path / "a.npy", np.ones((8, 8), complex))
    assert not load(tmp_path / "a.npy")[1].covariance_rows


def test_a_covariance_with_a_hole_is_not_taken_for_snapshots(cli, tmp_path):
    R = covariances([130])[0]
    R[0, 3] = np.nan
    np.save(tmp_path / "a.npy", R)
    assert "skipped matrix 0" in cli("process", tmp_path / "a.npy", "--integrate", 200, code=2).err
