"""Distance, from the generator to every output."""

import csv
import re
import shlex
import signal

import msgpack
import numpy as np
import pyarrow.parquet
import pytest
import soundfile
from rich.console import Console

from streamdoa import Subscriber, plot_bearings, process_file
from streamdoa.cli import display
from streamdoa.monitor.board import Board
from tests.physics import circle, line, noise, sound
from tests.services import json_lines

RATE, RING = 16_000, circle(8, 0.25)
SHAPE = "--radius-m", 0.25, "--speed", 343
RANGE = "--range-m", "20cm,inf"


def paths_m(xy, doa_deg, range_m):
    turn = np.radians(doa_deg)
    place = xy.mean(axis=0) + range_m * np.array([np.cos(turn), np.sin(turn)])
    return np.linalg.norm(place - xy, axis=1)


@pytest.fixture(scope="module")
def samples():
    """A second from -60° at 0.8 m, and then one from afar at 100°."""
    rng, paths = np.random.default_rng(0), paths_m(RING, -60, 0.8)
    delays = np.exp(-2j * np.pi * np.fft.rfftfreq(RATE, 1 / RATE)[:, None] * paths / 343)
    near = np.fft.irfft(np.fft.rfft(rng.normal(size=RATE))[:, None] * delays / paths, axis=0)
    near += 0.03 * rng.normal(size=near.shape)
    return (0.1 * np.vstack([near, sound(RING, 100, RATE)])).astype("<f4")


@pytest.fixture
def wav(samples, tmp_path):
    soundfile.write(tmp_path / "a.wav", samples, RATE, "FLOAT")
    return tmp_path / "a.wav"


@pytest.mark.slow
@pytest.mark.parametrize("kind", [(), ("--tracks",), ("--events",)])
def test_every_table_has_the_distance_or_a_gap(cli, wav, tmp_path, kind):
    def written(name):
        cli("process", wav, *SHAPE, *RANGE, *kind, "-o", tmp_path / name)
        return tmp_path / name

    text, table = written("a.jsonl").read_text(), pyarrow.parquet.read_table(written("a.parquet"))
    assert "NaN" not in text and "null" in text
    rows = [row for each in json_lines(text) for row in each.get("tracks", [each])]
    cells = list(csv.DictReader(written("a.csv").read_text().splitlines()))
    is_near = table["doa_deg"].to_numpy() < 0
    assert is_near.any() and not is_near.all()
    for name in ("range_m", "range_std_m"):
        values = table[name].to_numpy()
        assert np.array_equal(np.isfinite(values), is_near)
        np.testing.assert_equal(np.array([row[name] for row in rows], float).ravel(), values)
        assert [row[name] for row in cells] == ["" if np.isnan(v) else str(v) for v in values]
    assert table["range_m"].to_numpy()[is_near] == pytest.approx(0.8, rel=0.05)
    assert "range" not in cli("process", wav, *SHAPE, *kind, "--format", "csv").out


def test_the_library_the_plot_the_terminal_and_the_page_show_it(wav):
    found = process_file(wav, radius_m=0.25, speed=343, range_m=(0.2, np.inf), tracks=True)
    assert found[0].range_m == pytest.approx([0.8], rel=0.05) and np.isnan(found[3].range_m).all()
    assert "Distance (m)" in [axes.get_ylabel() for axes in plot_bearings(found).axes]
    board, screen = Board(), Console(width=100, record=True)
    for result in found.maps():
        board.add("doa", result)
        screen.print(display.source_table(result))
    screen.print(display.track_table(found.tracks[-1]))
    text, view = screen.export_text(), board.view(None, 15)
    assert len(re.findall(r"0\.[78]\d+ ± 0\.0*[1-9]\d* m", text)) == text.count("–") == 3
    assert view["has_range"]
    assert [track["range_m"] for track in view["tracks"]] == [pytest.approx(0.8, rel=0.05), None]


@pytest.mark.slow
def test_a_reload_brings_it_to_packed_results(lab, samples, tmp_path):
    (config := tmp_path / "a.toml").write_text("sensors = 8\nradius_m = 0.25\nspeed = 343\n")
    node = lab.node("--config", config, "--packed", "--lossless")
    config.write_text(config.read_text() + 'range_m = ["20cm", inf]')
    node.process.popen.send_signal(signal.SIGHUP)
    assert node.process.expect("reloaded")
    with Subscriber(node.output, ("doa", "status")) as subscriber:
        subscriber.receive(20)
        node.send(
            msgpack.packb({"data": samples.tobytes(), "dtype": "rf32_le", "sample_rate": RATE})
        )
        results = (message for message in subscriber if "count" in message)
        ranges = [next(results)["range_m"] for _ in range(4)]
    assert ranges == [pytest.approx([0.8], rel=0.05)] * 2 + [[None]] * 2
    assert node.status(processed=1)["settings"]["range_m"] == [0.2, "inf"]


@pytest.mark.parametrize("given", ["5", "5,1", "-1,2", "inf,inf", "1,nan", "1,2,3", "1,2kg"])
def test_wrong_ranges_are_refused(cli, wav, given):
    assert "--range-m must be" in cli("process", wav, *SHAPE, f"--range-m={given}", code=2).err


def test_one_frequency_is_refused(cli, tmp_path):
    np.save(tmp_path / "a.npy", noise(np.random.default_rng(0), 10, 8))
    assert "--range-m is for wideband" in cli("process", tmp_path / "a.npy", *RANGE, code=2).err
    assert "--range-m is for wideband" in cli("run", "--sensors", 8, *RANGE, code=2).err
    assert "metres" in cli("generate", "-o", tmp_path / "b.npy", "--source=5,range=2", code=2).err


@pytest.mark.parametrize("tuning", [(), ("--frequency", 2000)])
def test_a_generated_source_has_the_travel_times_and_levels_of_its_place(cli, tmp_path, tuning):
    shape = "--sensors", 6, "--spacing-m", 0.1, "--speed", 343, *tuning
    cli("generate", "-o", tmp_path / "a.npy", "--source=30,range=70cm", "--snr", 200, *shape)
    heard, paths = np.load(tmp_path / "a.npy"), paths_m(line(6, 0.1), 30, 0.7)
    hertz = 2000
    if not tuning:
        hertz, heard = np.fft.rfftfreq(len(heard), 1 / RATE)[:, None], np.fft.rfft(heard, axis=0)
    expected = np.exp(-2j * np.pi * hertz * (paths - paths[0]) / 343) * paths[0] / paths
    assert np.linalg.norm(heard - heard[:, :1] * expected) < 1e-3 * np.linalg.norm(heard)


def test_the_suggested_command_finds_a_generated_distance(cli, tmp_path):
    scene = "--source=-37,range=0.9", "--seconds", 2, "--seed", 1, "--sensors", 8
    said = cli("generate", "-o", tmp_path / "a.wav", *scene, *SHAPE[:4]).out
    assert "0.9 m away" in said
    results = json_lines(cli(*shlex.split(re.search("next: streamdoa (.*)", said)[1])).out)
    assert np.median([each["range_m"][0] for each in results]) == pytest.approx(0.9, rel=0.05)
