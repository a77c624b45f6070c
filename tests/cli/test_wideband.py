"""Wideband through the commands: files as people have them, and pipes."""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
import obspy
import pytest
import soundfile
from scipy.io import savemat

from streamdoa import SensorArray
from streamdoa.simulation import talkers
from tests.estimation.test_wideband import arriving, hiss
from tests.services import COMMAND, json_lines, wait_until
from tools.trials.rooms import circle

SHAPE = "--radius-m", 0.04, "--speed", 343
RAW = "--dtype", "ri16_le", "--sample-rate", 16_000


@pytest.fixture(scope="module")
def sound():
    """Two talkers for two seconds, as 16-bit samples."""
    return np.round(
        next(talkers.laps(talkers.TALKERS, SensorArray.from_metres(circle(4, 0.04), 343, 343), 0))[
            48_000:80_100
        ]
        * 2**15
    ).astype("<i2")


@pytest.fixture
def wav(sound, tmp_path):
    soundfile.write(tmp_path / "room.wav", sound, 16_000)
    return tmp_path / "room.wav"


@pytest.fixture
def expected(cli, wav):
    return [
        pytest.approx(r["doa_deg"], abs=0.01) for r in json_lines(cli("process", wav, *SHAPE).out)
    ]


def bearings(text):
    return [result["doa_deg"] for result in json_lines(text)]


def as_from_a_pipe(wav):
    """As arecord writes it, not knowing the length."""
    data = wav.read_bytes()
    return data[:40] + (2**31).to_bytes(4, "little") + data[44:]


def test_a_shape_and_a_speed_are_enough(cli, wav):
    done = cli("process", wav, *SHAPE)
    assert "300 to 7000 Hz" in done.err and "0.5 s" in done.err
    assert bearings(done.out) == [pytest.approx([-112, 34], abs=2)] * 4
    assert [result["t_ns"] for result in json_lines(done.out)] == [
        n * 500_000_000 for n in range(4)
    ]
    tracks = json_lines(
        cli("process", wav, *SHAPE, "--tracks", "--band", "500,4000", "--block", 1).out
    )
    assert [len(message["tracks"]) for message in tracks] == [2, 2]


def test_mono_files_a_wider_file_and_matlab(cli, sound, tmp_path, expected):
    for number, channel in enumerate(sound.T):
        soundfile.write(tmp_path / f"mic{number}.flac", channel, 16_000)
    soundfile.write(tmp_path / "six.wav", np.pad(sound[:, ::-1], ((0, 0), (1, 1))), 16_000)
    savemat(tmp_path / "room.mat", {"x": sound, "Fs": 16_000})
    for given in (
        sorted(tmp_path.glob("mic*")),
        [tmp_path / "six.wav", "--channels", "4,3,2,1"],
        [tmp_path / "room.mat"],
    ):
        assert bearings(cli("process", *given, *SHAPE).out) == expected


def test_a_quiet_recording_as_noise(cli, tmp_path, sound):
    machine = 0.1 * arriving(circle(4, 0.04), (150, 0), hiss(0, 2 * len(sound))) + 0.003 * hiss(
        1, 2 * len(sound), 4
    )
    soundfile.write(tmp_path / "quiet.wav", machine[: len(sound)], 16_000, "FLOAT")
    soundfile.write(tmp_path / "loud.wav", machine[len(sound) :] + sound / 2**15, 16_000, "FLOAT")
    found = bearings(
        cli("process", tmp_path / "loud.wav", *SHAPE, "--noise", tmp_path / "quiet.wav").out
    )
    assert found == [pytest.approx([-112, 34], abs=6)] * 4


@pytest.mark.parametrize("kind", ["SAC", "MSEED"])
def test_seismic_files_are_aligned_by_their_times(cli, tmp_path, kind):
    stations = circle(4, 60)
    fine = arriving(stations, (-71, 0), np.convolve(hiss(0, 40_000), np.hanning(60), "same"), 400)
    for number, late in enumerate((0, 403, 1210, 55)):  # In tenths of a sample.
        header = {"station": f"S{number}", "sampling_rate": 40, "starttime": 1.7e9 + late / 400}
        obspy.Trace(fine[late::10, number].astype(np.float32), header).write(
            str(tmp_path / f"{number}.{kind}"), kind
        )
    done = cli(
        "process",
        *sorted(tmp_path.iterdir()),
        "--radius-m",
        60,
        "--speed",
        343,
        "--band",
        "1,5",
        "--block",
        10,
    )
    assert bearings(done.out) == [pytest.approx([-71], abs=0.7)] * 9
    assert json_lines(done.out)[0]["t_ns"] == pytest.approx(1.7e18 + 3.025e9, abs=1e4)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--band 300,9000", "half the sample rate"),
        ("--band 300,3000 --integrate 10", "--integrate"),
        ("--block 0.0005", "too short"),
        ("--channels 0,4", "--channels"),
        ("--channels 1,1,2", "each once"),
    ],
)
def test_refusals(cli, wav, flags, cause):
    assert cause in cli("process", wav, *SHAPE, *flags.split(), code=2).err


def test_a_wide_bandwidth_names_the_band_flag(cli, wav):
    assert (
        "use --band"
        in cli("process", wav, *SHAPE, "--center-offset", 2000, "--bandwidth", 1500).err
    )


def test_process_answers_while_its_pipe_is_open(lab, sound, expected):
    process = lab.start("process", "-", *SHAPE, "--sensors", 4, *RAW, stdin=subprocess.PIPE)
    process.popen.stdin.write(sound.tobytes()[:100_001])
    process.popen.stdin.flush()
    wait_until(lambda: process.output.endswith("\n"))
    process.popen.stdin.write(sound.tobytes()[100_001:-3])
    process.popen.stdin.close()
    assert (
        process.wait() == 0
        and bearings(process.output) == expected
        and "last 5 bytes" in process.log
    )


def test_raw_iq_from_a_pipe_gives_what_its_file_does(cli, tmp_path):
    hiss(0, 300, 16).astype("<f4").tofile(tmp_path / "stdin")
    flags = "--sensors", "8", "--dtype", "cf32_le", "--false-alarm", "0.5"
    piped = subprocess.run(
        [*COMMAND, "process", "-", *flags],
        input=(tmp_path / "stdin").read_bytes(),
        capture_output=True,
        check=True,
    )
    assert (
        piped.stdout.decode()
        == cli("process", tmp_path / "stdin", "--file-format", "raw", *flags).out
    )


@pytest.mark.parametrize("form", ["wav", "raw of six", "fifo"])
def test_a_node_on_a_pipe_gives_the_results_of_process(lab, wav, sound, tmp_path, expected, form):
    os.mkfifo(tmp_path / "fifo")
    wide = (
        ("--channels", "1,2,3,4", "--stream-channels", 6, *RAW)
        if form == "raw of six"
        else ("--sensors", 4)
    )
    source = tmp_path / "fifo" if form == "fifo" else "-"
    node = lab.node(*SHAPE, *wide, "--max-age", 20, source=source, stdin=subprocess.PIPE)
    with source.open("wb") if form == "fifo" else node.process.popen.stdin as pipe:
        pipe.write(
            np.pad(sound, ((0, 0), (1, 1))).tobytes()
            if form == "raw of six"
            else as_from_a_pipe(wav)
        )
    assert [result["doa_deg"] for result in node.take(4)] == expected
    status = node.status(state="stopped")
    assert node.process.wait() == 0 and status["received"] == status["processed"] == 101


@pytest.mark.slow
def test_a_node_on_an_idle_pipe_stops_at_a_signal_and_names_bad_input(lab):
    idle, bad = (
        lab.node(*SHAPE, "--sensors", 4, source="-", stdin=subprocess.PIPE) for _ in range(2)
    )
    assert idle.process.stop() == 0
    bad.process.popen.stdin.write(bytes(100))
    bad.process.popen.stdin.close()
    assert bad.process.wait() == 2 and "--dtype" in bad.process.log


@pytest.mark.slow
def test_replay_sends_a_pipe(lab, wav, expected):
    source = lab.free_endpoint()
    node = lab.node(*SHAPE, "--sensors", 4, "--lossless", source=source)
    with wav.open("rb") as file:
        assert lab.start("replay", "-", "--output", source, "--flat-out", stdin=file).wait() == 0
    assert [result["doa_deg"] for result in node.take(4)] == expected


@pytest.mark.slow
def test_the_demo_shows_a_talker(lab):
    demo = lab.start("demo", "--wideband", "--seconds", 2, "--port", 0)
    assert demo.wait() == 0 and "estimate -11" in demo.output


@pytest.mark.slow
def test_the_manuals_respeaker_line_on_a_real_recording(lab, data):
    root = Path(__file__).parents[2]
    page = (root / "docs/wideband.md").read_text()
    line = re.search(r"^arecord ([^|]*)\|\s*streamdoa run (.*)", page, re.M)
    assert "-t raw -f S16_LE -r 16000 -c 6" in line[1]  # arecord ends a WAV at 2 GiB.
    flags = line[2].replace("--input -", "").replace("docs/", f"{root}/docs/").split()
    samples = soundfile.read(data / "speech" / "1src_50cm.wav", dtype="int16")[0]
    node = lab.node(*flags, "--max-age", 20, source="-", stdin=subprocess.PIPE)
    with node.process.popen.stdin as pipe:
        pipe.write(np.pad(samples, ((0, 0), (1, 1))).astype("<i2").tobytes())
    found = [angle % 360 for result in node.take(11) for angle in result["doa_deg"]]
    assert len(found) >= 8 and found == pytest.approx([180] * len(found), abs=4)
