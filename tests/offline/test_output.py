import csv
import re

import numpy as np
import pytest

from streamdoa import Estimator, SensorArray
from streamdoa.offline.result_lines import result_lines
from streamdoa.plotting import bearings
from streamdoa.plotting import figures as plotting
from streamdoa.wire.results import Labels, Results
from tests.gnuradio import message, number_tag
from tests.physics import arrivals, line, snapshots
from tests.recordings import write_recording
from tests.services import frame, json_lines

WAVE = arrivals(line(8), 20).astype("<c8")


@pytest.fixture
def drawn(cli, tmp_path, monkeypatch):
    """The axes that `process --plot` saves."""
    figures, make = [], plotting.new_figure
    monkeypatch.setattr(
        plotting, "new_figure", lambda *size: figures.append(make(*size)) or figures[-1]
    )

    def plot(*arguments):
        cli("process", *arguments, "--plot", tmp_path / "a.png")
        assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
        return figures[-1].axes[0]

    return plot


def test_the_plot_keeps_the_files_time_and_shows_tracks(drawn, tmp_path):
    np.save(tmp_path / "a.npy", np.vstack([np.zeros((1000, 8)), np.tile(WAVE, (200, 1))]))
    axes = drawn(tmp_path / "a.npy", "--sample-rate", 100, "--tracks")
    times, angles = axes.collections[0].get_offsets().T
    assert (times.min(), times.max()) == pytest.approx((10, 11.99)) and axes.get_xlim()[0] <= 0
    (track,) = axes.lines
    np.testing.assert_allclose([*angles, *track.get_ydata()], 20, atol=0.01)


def test_thinning_keeps_topics_that_take_turns(drawn, tmp_path, monkeypatch):
    monkeypatch.setattr(bearings, "MAX_POINTS", 100)
    turns = [[b"a", frame(WAVE)], [b"b$", frame(WAVE.conj())]] * 500
    axes = drawn(write_recording(tmp_path / "a.sdoa", turns))
    angles = np.concatenate([dots.get_offsets()[:, 1] for dots in axes.collections])
    assert len(angles) <= 100 and min(np.sum(angles > 0), np.sum(angles < 0)) >= 20


@pytest.mark.parametrize("name", ["out.xlsx", "out.mat", "out.csv.gz"])
def test_a_name_that_promises_another_format_is_refused(cli, tmp_path, name):
    np.save(tmp_path / "a.npy", WAVE)
    assert "--format" in cli("process", tmp_path / "a.npy", "-o", tmp_path / name, code=2).err
    assert not (tmp_path / name).exists()


def test_a_topic_stays_one_cell_whatever_the_separator(cli, tmp_path):
    path = write_recording(tmp_path / "a.sdoa", [[b"x;=1+1;", frame(WAVE)]])
    row = cli("process", path, "--format", "csv").out.splitlines()[1]
    assert next(csv.reader([row]))[0] == "x;=1+1;"
    assert not any(re.match("[=+@]", cell) for cell in next(csv.reader([row], delimiter=";")))


def test_a_recording_of_gnuradio_supplies_its_frequency(cli, tmp_path):
    payload = message(0, WAVE, number_tag(0, b"rx_freq", 299_792_458))
    path = write_recording(tmp_path / "a.sdoa", [[payload]], input_format="gnuradio")
    (result,) = json_lines(cli("process", path, "--spacing-m", 0.5).out)
    assert result["doa_deg"] == pytest.approx([20], abs=0.01)


def test_a_settings_files_topic_selects_from_a_recording(cli, tmp_path):
    messages = [
        [b"mast", frame(WAVE[:5], sensors=5)],
        [b"roof", frame(WAVE, sensors=8)],
        [b"roof2", frame(WAVE)],
    ]
    (tmp_path / "a.toml").write_text('topic = "roof"')
    path = write_recording(tmp_path / "a.sdoa", messages, sensors=None)
    done = cli("process", path, "--config", tmp_path / "a.toml")
    assert [r["stream"] for r in json_lines(done.out)] == ["roof"] and "problems: 0" in done.err
    assert "topic cellar" in cli("process", path, "--topic", "cellar", code=2).err


@pytest.mark.parametrize("rows", [[0], [1], [2], [1, 1], [0, 1, 2, 3], [3, 2, 1, 0, 0]])
def test_json_lines_are_the_maps_to_the_last_digit(rows):
    two, one = (snapshots(line(8), angles, 1)[0] for angles in ([-20, 35], [10]))
    Y = np.array([two * 1e-30, np.zeros(8), np.full(8, np.nan), one * 1e30])[rows]
    names = ['a,[null "\u202e\0é', "b"] * len(rows)
    labels = Labels(names[: len(rows)], [2**64 - 1] * len(rows), rows, [-5] * len(rows))
    results = Results(labels, Estimator(SensorArray.ula(8)).estimate_many(Y, mark_invalid=True))
    found = json_lines(result_lines(results).decode("ascii"))
    assert found == results.maps() and list(map(list, found)) == list(map(list, results.maps()))
