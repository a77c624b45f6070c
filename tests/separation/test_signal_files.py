"""`process --separate`, read back by other programs."""

import csv
import json

import numpy as np
import pytest
import sigmf
import soundfile
from scipy.io import wavfile

from streamdoa import process_file
from streamdoa.offline import signals as whole_signals
from tests.separation.pieces import error_db
from tests.separation.test_talkers import two_talkers
from tools.trials.rooms import RATE
from tools.trials.transmitters import Scene, sent

SOUND = "--radius-m", 0.05, "--speed", 343
RADIO = "--radius", 0.35, "--integrate", 250
pytestmark = pytest.mark.usefixtures("in_a_folder")


def index_of(folder):
    with open(f"{folder}/index.csv") as file:  # noqa: PTH123
        return sorted(csv.DictReader(file), key=lambda row: float(row["doa_deg"]))


@pytest.fixture
def talkers():
    samples, heard = two_talkers(3.2, second_from=1.55)
    scale = 0.5 / np.abs(samples).max()
    soundfile.write("room.wav", scale * samples, RATE)
    np.rint(2**15 * scale * samples).astype("<i2").tofile("room.raw")
    return scale * np.array(heard)


@pytest.mark.parametrize(
    "given",
    [["room.wav"], ["room.raw", "--dtype", "ri16_le", "--sensors", 6, "--sample-rate", RATE]],
)
def test_each_talker_gets_a_wav_in_step_with_the_input(cli, talkers, given):
    plain = cli("process", *given, *SOUND).out
    assert cli("process", *given, *SOUND, "--separate", "a/b").out == plain
    for row, talker, doa_deg in zip(index_of("a/b"), talkers, (20, 130), strict=True):
        rate, samples = wavfile.read(f"a/b/{row['file']}")
        assert rate == RATE and float(row["doa_deg"]) == pytest.approx(doa_deg, abs=3)
        assert error_db(samples, talker[round(float(row["start_s"]) * RATE) :]) < -12
        assert soundfile.info(f"a/b/{row['file']}").duration == float(row["duration_s"])


def test_ids_are_those_of_the_tracks_and_the_library_gives_the_same(cli, talkers):
    last = json.loads(
        cli("process", "room.wav", *SOUND, "--tracks", "--separate", "a").out.splitlines()[-1]
    )
    assert [row["id"] for row in index_of("a")] == [str(track["id"]) for track in last["tracks"]]
    process_file("room.wav", radius_m=0.05, speed=343, separate="b")
    assert index_of("b") == index_of("a")
    for signal in process_file("room.wav", radius_m=0.05, speed=343, separate=True).signals:
        assert np.array_equal(signal.samples, wavfile.read(f"a/track-{signal.id}.wav")[1])


def test_a_recording_with_a_gap_gives_sigmf_with_silence_there(cli, tmp_path):
    samples, wanted, bearings = sent(Scene(), 1, 20_000)
    info = {"core:version": "1.2.0", "core:datatype": "cf32_le", "core:num_channels": 5}
    first = {"core:sample_start": 0, "core:frequency": 434e6, "core:global_index": 5000}
    second = first | {"core:sample_start": 8000, "core:global_index": 17_000}
    first["core:datetime"] = "2026-01-02T03:04:05Z"
    metadata = {"global": info | {"core:sample_rate": 25e3}, "captures": [first, second]}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(metadata | {"annotations": []}))
    np.delete(samples, np.s_[8000:12_000], 0).astype("<c8").tofile("a.sigmf-data")
    cli("process", "a.sigmf-meta", *RADIO, "--separate", "out", "--heading-deg", 90)
    wanted[:, 8000:12_000] = 0
    for row in (rows := index_of("out")):
        (recording := sigmf.fromfile(f"out/{row['file']}")).validate()
        nearest = np.abs((bearings - float(row["doa_deg"]) + 180) % 360 - 180).argmin()
        assert error_db(recording.read_samples(), wanted[nearest]) < -25 and len(rows) == 2
        assert recording.get_captures()[0]["core:frequency"] == float(row["frequency"]) == 434e6
        assert recording.get_captures()[0]["core:datetime"].startswith("2026-01-02T03:04:05.0")
        assert float(row["bearing_deg"]) == pytest.approx((90 - float(row["doa_deg"])) % 360)


def test_two_inputs_and_a_signal_that_is_too_long_get_files_of_their_own(cli, monkeypatch):
    for name in "ab":
        np.save(name, sent(Scene((0,), (0,)), 0, 10_000)[0])
    monkeypatch.setattr(whole_signals, "MOST_SAMPLES", 7000)
    flags = "--sample-rate", "25k", "--separate", "out", "-o", "out/results.csv"
    cli("process", "a.npy", "b.npy", *RADIO, *flags)
    rows = index_of("out")
    assert len({row["file"] for row in rows}) == 4
    assert {(row["stream"], float(row["start_s"])) for row in rows} == {
        (name, start_s) for name in ("a.npy", "b.npy") for start_s in (0, 0.25)
    }


def test_old_signals_are_replaced_only_by_force_and_by_good_input(cli, talkers, tmp_path):
    (tmp_path / "out").mkdir()
    for name in "track-9.wav", "notes.txt":
        (tmp_path / "out" / name).write_text("old")
    flags = *SOUND, "--separate", "out"
    assert "give --force" in cli("process", "room.wav", *flags, code=2).err
    assert "also an input" in cli("process", "out/track-9.wav", *flags, "--force", code=2).err
    cli("process", "missing.wav", *flags, "--force", code=2)
    assert (tmp_path / "out/track-9.wav").exists()
    cli("process", "room.wav", *flags, "--force")
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert names == {"index.csv", "notes.txt", "track-1.wav", "track-2.wav"}


def test_what_cannot_be_separated_says_why(cli):
    samples = sent(Scene(), 0, 1000)[0]
    np.save("a.npy", samples)
    np.save("covariance.npy", samples.T @ samples.conj())
    np.save("noise.npy", sent(Scene(levels_db=(-200, -200)), 0, 1000)[0])
    timed = *RADIO, "--sample-rate", "25k"
    for flags, cause in (
        (["a.npy", *RADIO, "--separate", "out"], "give --sample-rate"),
        (["covariance.npy", *timed, "--separate", "out"], "a covariance holds none"),
        (["a.npy", *timed, "--separate", "--tracks"], "a folder for the signals"),
        (["a.npy", *timed, "--separate", "out", "-o", "out/index.csv"], "choose another name"),
        (["a.npy", *timed, "--separate", "a.npy"], "needs a folder"),
        (["a.npy", *timed, "--separate", "out", "--scheduler", "127.0.0.1:9"], "--scheduler"),
    ):
        assert cause in cli("process", *flags, code=2).err
    assert "no source got a track" in cli("process", "noise.npy", *timed, "--separate", "out").err
    assert index_of("out") == []
