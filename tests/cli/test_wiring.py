import numpy as np
import pytest

from tests.physics import circle, snapshots, sound
from tests.services import json_lines


@pytest.mark.parametrize("integrate", [1, 50])
def test_an_inverted_channel_is_turned_back(cli, tmp_path, integrate):
    np.save(tmp_path / "a.npy", snapshots(circle(5, 0.36), [40], 50) * [1, 1, -1, 1, 1])
    flags = "--radius", 0.36, "--inverted-channels", 2, "--integrate", integrate
    for result in json_lines(cli("process", tmp_path / "a.npy", *flags).out):
        assert result["doa_deg"] == pytest.approx([40], abs=1) and result["fit"][0] > 0.99


def test_an_inverted_microphone_is_turned_back(cli, tmp_path):
    shape, path = ("--radius-m", "32mm", "--speed", 343, "--sample-rate", 16e3), tmp_path / "a.npy"
    np.save(path, sound(circle(4, 0.032), 40, 32000) * [1, -1, 1, 1])

    def right(*flags):
        results = json_lines(cli("process", path, *shape, *flags).out)
        return np.mean([each["doa_deg"] == pytest.approx([40], abs=2) for each in results])

    assert right("--inverted-channels", 1) > 0.9 and right() < 0.5
