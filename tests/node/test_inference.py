"""A node without --sensors."""

import signal

import numpy as np
import pytest

from tests.physics import circle, line, snapshots
from tests.services import frame, json_lines, run


@pytest.mark.slow
def test_the_first_good_frame_sets_the_sensors_and_is_not_lost(lab, tmp_path):
    (tmp_path / "a.toml").write_text("radius = 0.4\ndead_channels = [6]\n")
    node = lab.node("--config", tmp_path / "a.toml")
    assert node.status()["settings"]["sensors"] is None
    y, other = snapshots(circle(7, 0.4), [130], 1), snapshots(line(8), [0], 1)
    node.send(frame(y))  # It does not say how many.
    node.send(frame(y[:, :5], sensors=5))  # It has no channel 6.
    for payload in frame(y, sensors=7), frame(other, sensors=8), frame(y):
        node.send(payload)
    np.testing.assert_allclose([each["doa_deg"] for each in node.take(2)], 130, atol=0.5)
    assert node.status(processed=2, rejected=3)["settings"]["sensors"] == 7
    (tmp_path / "a.toml").write_text("radius = 0.4\nmounting_offset_deg = 10\n")
    node.process.popen.send_signal(signal.SIGHUP)
    node.process.expect("reloaded")
    node.send(frame(y))
    np.testing.assert_allclose(node.take(1)[0]["doa_deg"], 140, atol=0.5)


@pytest.mark.slow
def test_a_replayed_file_gives_what_process_gives_with_no_flag_at_all(lab, tmp_path):
    shape = "--sensors", 7, "--radius-m", "30cm", "--frequency", "433.92M", "--snr", 40
    run("generate", "-o", tmp_path / "a.sigmf-meta", "--source", 130, "--count", 20, *shape)
    expected = json_lines(run("process", tmp_path / "a.sigmf-meta").stdout)
    node = lab.node("--lossless", source=(endpoint := lab.free_endpoint()))
    run("replay", tmp_path / "a.sigmf-meta", "--output", endpoint, "--flat-out")
    found = [each["doa_deg"] for each in node.take(20)]
    np.testing.assert_allclose(found, [each["doa_deg"] for each in expected], atol=0.01)
    np.testing.assert_allclose(found, 130, atol=1)
