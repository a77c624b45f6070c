"""What the commands say when the set-up or the input is wrong."""

import signal
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.io import wavfile

from tests.physics import circle, line, noise, snapshots, sound
from tests.services import COMMAND, json_lines

Y = snapshots(line(8), [20], 400, 0.05)
CLIPPED = np.clip(Y.real, -0.6, 0.6) + 1j * np.clip(Y.imag, -0.6, 0.6)


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--radius-m 45mm", "for sound, give --speed 343"),
        ("--radius-m 45mm --speed 343 --integrate 20", "for sound, leave out --integrate."),
        ("--radius-m 45mm --speed 343 --frequency 2k", "for sound, leave out --frequency."),
        ("--radius 0.4", "give the shape in metres"),
    ],
)
def test_sound_with_the_wrong_flags_names_the_one_to_change(cli, tmp_path, flags, remedy):
    wavfile.write(tmp_path / "a.wav", 16000, sound(circle(4, 0.045), 40, 8000).astype("f4") / 8)
    assert remedy in cli("process", tmp_path / "a.wav", *flags.split(), code=2).err


def test_a_mistyped_command_gets_a_suggestion(cli):
    assert "Did you mean 'process'?" in cli("proces", code=2).err


@pytest.mark.parametrize(
    ("samples", "flags", "cause", "problems"),
    [
        (0 * Y, [], "Every sample is zero", 1),
        (Y * (np.arange(8) == 5), ["--dead-channels", 5], "Every sample is zero", 1),
        (Y * (np.arange(8) != 2), [], "Silent: channel 2.", 1),
        (np.where(np.arange(8) == 3, CLIPPED, Y), [], "Clipping: channel 3.", 1),
        (noise(np.random.default_rng(0), 400, 8), [], "No signal stands above", 0),
        (Y * np.exp(0.6j * (-1) ** (np.arange(8) // 2)), ["--max-sources", 1], "fit stays poor", 0),
    ],
)
def test_process_names_the_causes_that_a_node_does(cli, tmp_path, samples, flags, cause, problems):
    np.save(tmp_path / "a.npy", samples)
    log = cli("process", tmp_path / "a.npy", *flags).err
    assert cause in log and f"problems: {problems}" in log


def test_a_healthy_file_that_starts_in_silence_gets_no_warning(cli, tmp_path):
    heard = np.vstack([np.zeros((8000, 4)), sound(circle(4, 0.045), 40, 16000) / 8])
    wavfile.write(tmp_path / "a.wav", 16000, heard.astype("f4"))
    log = cli("process", tmp_path / "a.wav", "--radius-m", "45mm", "--speed", 343).err
    assert "warning" not in log and "0.09 m across" in log


def test_a_tilted_plane_says_which_side_is_searched_and_its_remedy_works(cli, tmp_path):
    tilted = 0.033 * np.array([[1, -0.6, -0.8], [1, 0.6, 0.8], [-1, 0.6, 0.8], [-1, -0.6, -0.8]])
    np.savetxt(tmp_path / "tilt.csv", tilted)
    wavfile.write(tmp_path / "a.wav", 16000, sound(tilted, 70, 8000).astype("f4") / 8)
    flags = tmp_path / "a.wav", "--positions-m", tmp_path / "tilt.csv", "--speed", 343
    log = cli("process", *flags).err
    assert "azimuth -90°, elevation 37° is searched" in log and "--elevation-deg=-5,5" in log
    (result,) = json_lines(cli("process", *flags, "--elevation-deg=-5,5").out)
    assert result["doa_deg"] == pytest.approx([70], abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.npz", "a.parquet"])
def test_sigterm_ends_a_piped_process_as_ctrl_c_does(tmp_path, name):
    flags = "-", "--dtype", "cf32_le", "--sensors", "8", "-o", tmp_path / name
    samples = np.tile(Y, (50, 1)).astype("<c8").tobytes()
    with subprocess.Popen([*COMMAND, "process", *flags], stdin=subprocess.PIPE) as process:
        for _ in range(4):  # A pipe holds far less, so most of this has been estimated.
            process.stdin.write(samples)
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 143
    table = np.load(tmp_path / name) if name == "a.npz" else pd.read_parquet(tmp_path / name)
    assert len(table["doa_deg"]) > 20_000 and np.median(table["doa_deg"]) == pytest.approx(20, 0.01)
