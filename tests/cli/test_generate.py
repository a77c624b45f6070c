"""Example files, read back by other people's readers and by the command that is suggested."""

import re
import shlex
import time

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

from streamdoa.wire.frames import decode_frame
from tests.services import json_lines

RADIO = ["--sensors", 7, "--radius-m", "30cm", "--frequency", "433.92M", "--snr", 40]


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("a.npy", ["--sensors", 8, "--snr", 40]),
        ("a.npy", RADIO),
        ("a.sigmf-meta", RADIO),
        ("a.sigmf-meta", ["--positions=0,0;0.4,0;0,0.4;-0.3,0.2;0.2,-0.4", "--snr", 40]),
        ("a.wav", ["--seconds", 3]),
        ("a.wav", ["--seconds", 3, "--sensors", 4, "--spacing-m", "4cm"]),
        ("a.npy", ["--seconds", 3, "--sensors", 4, "--radius-m", "4cm", "--speed", 343]),
        ("a.sigmf", ["--seconds", 3, "--sensors", 4, "--radius-m", "4cm", "--speed", 343]),
    ],
)
def test_the_suggested_command_finds_the_printed_truth(cli, tmp_path, name, shape):
    said = cli("generate", "-o", tmp_path / name, "--source=-37", "--seed", 1, *shape).out
    assert "truth: -37°" in said
    results = json_lines(cli(*shlex.split(re.search("next: streamdoa (.*)", said)[1])).out)
    assert np.mean([each["count"] == 1 for each in results]) > 0.9
    assert np.median([each["doa_deg"][0] for each in results]) == pytest.approx(-37, abs=1)


def test_other_programs_read_the_files(cli, tmp_path):
    for name in ("a.npy", "a.sigmf-meta", "a.wav"):
        cli("generate", "-o", tmp_path / name, "--seed", 1, "--seconds", 3, *RADIO)
    recording = sigmf.sigmffile.fromfile(str(tmp_path / "a.sigmf-meta"))
    recording.validate()
    assert np.load(tmp_path / "a.npy").shape == (300, 7)
    np.testing.assert_array_equal(recording.read_samples(), np.load(tmp_path / "a.npy"))
    rate, sound = wavfile.read(tmp_path / "a.wav")
    assert rate == 16_000 and sound.shape == (48_000, 7) and 1000 < sound.max() < 2**15 - 1


def test_nothing_is_replaced_or_misnamed(cli, tmp_path):
    (tmp_path / "a.sigmf-data").write_text("precious")
    assert "--force" in cli("generate", "-o", tmp_path / "a.sigmf-meta", code=2).err
    assert ".wav" in cli("generate", "-o", tmp_path / "a.xlsx", code=2).err
    assert "metres" in cli("generate", "-o", tmp_path / "a.wav", "--radius", 0.4, code=2).err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_it_never_replaces_the_positions_that_it_reads(cli, tmp_path):
    np.save(path := tmp_path / "positions.npy", square := [[0, 0], [0, 0.4], [0.4, 0], [0.4, 0.4]])
    assert (
        "also an input" in cli("generate", "--positions", path, "-o", path, "--force", code=2).err
    )
    assert np.load(path).tolist() == square


@pytest.mark.slow
@pytest.mark.parametrize("flags", [("--speed", 343, "--radius-m", 0.045), ("--frame-size", 50)])
def test_no_sample_is_sent_before_its_time(lab, flags):
    listener = lab.listener(output := lab.free_endpoint())
    lab.start("generate", "--sensors", 6, "--output", output, "--count", 40, *flags)
    for _ in range(40):
        sent = decode_frame("", listener.recv_multipart()[1], 6, 0)
        last_ns = sent.t_ns + 1e9 * (sent.snapshots - 1) / sent.sample_rate
        assert last_ns < time.time_ns() + 2e6
