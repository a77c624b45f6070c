"""Wide matrices, with no word on which axis is the sensors."""

import numpy as np
import pytest
import scipy.io

from streamdoa.inputs.files import open_file
from streamdoa.inputs.hints import Hints
from tests.physics import arrivals, circle, line, noise, snapshots
from tests.services import json_lines


@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.csv"])
def test_a_row_for_each_sensor(cli, tmp_path, name):
    matrix = snapshots(line(8), [25], 200).T
    np.save(tmp_path / "a.npy", matrix)
    scipy.io.savemat(tmp_path / "a.mat", {"X": matrix})
    np.savetxt(tmp_path / "a.csv", matrix, delimiter=",")
    done = cli("process", tmp_path / name, "--integrate", 200)
    assert [result["doa_deg"] for result in json_lines(done.out)] == [pytest.approx([25], abs=0.1)]
    assert "8 rows as sensors" in done.err


@pytest.mark.parametrize("noise_rms", [0.01, 1])
@pytest.mark.parametrize(
    ("sensors", "count"),
    [(4, 50), (8, 24), (2, 200), (16, 5000), (40, 20), (86, 1), (86, 2), (128, 10), (8, 5)],
)
def test_the_values_show_the_line(load, tmp_path, sensors, count, noise_rms):
    for seed in range(5):
        wanted = snapshots(line(sensors), [25], count, noise_rms, seed)
        np.save(tmp_path / "a.npy", wanted.T if sensors < count else wanted)
        np.testing.assert_array_equal(load(tmp_path / "a.npy")[0], wanted)


@pytest.mark.parametrize(
    ("xy", "count"), [(line(8), 200), (line(40), 20), (circle(5, 0.3), 64), (circle(24, 2), 4)]
)
def test_a_tone_leaves_it_to_the_sizes(tmp_path, xy, count):
    wanted = np.outer(np.exp(0.7j * np.arange(count)), arrivals(xy, 25))
    wanted += 0.05 * noise(np.random.default_rng(0), *wanted.shape)
    np.save(tmp_path / "a.npy", wanted.T if len(xy) < count else wanted)
    assert open_file(tmp_path / "a.npy", Hints(is_line=not xy[:, 0].any())).sensors == len(xy)


def test_few_snapshots_of_very_many_sensors_get_a_warning(cli, tmp_path):
    np.save(tmp_path / "a.npy", np.exp(1j * np.add.outer(1.3 * np.arange(4), 0.9 * np.arange(90))))
    assert "only 4 snapshots of 90 sensors" in cli("process", tmp_path / "a.npy").err
