"""Turns, as people see them: in a terminal and in a picture."""

import json
import signal
import subprocess

import numpy as np
import pytest
from matplotlib.colors import to_hex

from streamdoa import plot_bearings, process_file
from tests.physics import line, noise, snapshots
from tests.services import COMMAND, ON_A_TERMINAL, json_lines

# A second at 40°, a second at -20°, and 40° again. Half a second of noise follows each.
TURNS = (40, -20, 40)
SETTINGS = {"sample_rate": 1000, "integrate": 50}


@pytest.fixture
def file(tmp_path):
    quiet = 0.1 * noise(np.random.default_rng(1), 500, 8)
    turns = [np.vstack([snapshots(line(8), [angle], 1000, 0.1), quiet]) for angle in TURNS]
    np.save(tmp_path / "turns.npy", np.vstack(turns))
    return tmp_path / "turns.npy"


def test_a_terminal_gets_a_table_unless_a_format_is_named(lab, file):
    flags = "process", file, "--events", "--sample-rate", 1000, "--integrate", 50
    table = lab.start(*flags, "--heading-deg", 10, command=ON_A_TERMINAL)
    lines = lab.start(*flags, "--format", "jsonl", command=ON_A_TERMINAL)
    assert table.wait() == lines.wait() == 0
    header, *rows = [row.split() for row in table.output.splitlines() if "streamdoa" not in row]
    assert header == ["Track", "Start", "End", "Compass", "Bearing", "Power", "Fit"]
    numbers = [[float(row[column].rstrip("°")) for column in (0, 1, 3, 5, 6)] for row in rows]
    expected = [[1, 0, 1, 330, 40], [2, 1.5, 2.5, 30, -20], [1, 3, 4, 330, 40]]
    np.testing.assert_allclose(numbers, expected, atol=0.25)
    events = [json.loads(row) for row in lines.output.splitlines() if row.startswith("{")]
    assert [event["id"] for event in events] == [1, 2, 1]


@pytest.mark.parametrize(
    ("settings", "seconds", "angles"),
    [
        (SETTINGS, 1, TURNS),
        (SETTINGS | {"heading_deg": 10, "acceleration": 1}, 1, (330, 30, 330)),
        ({"integrate": 10}, 100, TURNS),  # Without times, the axis counts results.
    ],
)
def test_the_picture_has_a_line_and_a_bar_for_each_turn(file, settings, seconds, angles):
    bearings, turns = plot_bearings(process_file(file, events=True, **settings)).axes
    drawn = sorted(bearings.lines, key=lambda each: each.get_xdata()[0])
    assert [np.median(each.get_ydata()) for each in drawn] == pytest.approx(angles, abs=0.5)
    assert sorted(text.get_text() for text in bearings.texts) == ["1", "1", "2"]
    assert [label.get_text() for label in turns.get_yticklabels()] == ["1", "2"]
    bars = sorted(
        (*bar.get_extents().intervalx / seconds, to_hex(lane.get_facecolor()[0]))
        for lane in turns.collections
        for bar in lane.get_paths()
    )
    np.testing.assert_allclose([bar[:2] for bar in bars], [[0, 1], [1.5, 2.5], [3, 4]], atol=0.11)
    colours = [each.get_color() for each in drawn]
    assert [bar[2] for bar in bars] == colours and colours[0] == colours[2] != colours[1]


def test_ctrl_c_keeps_the_turn_in_progress_and_the_picture(lab, file, tmp_path):
    flags = "--dtype", "cf32", "--sensors", 8, "--sample-rate", 1000, "--integrate", 50
    flags += "--plot", (picture := tmp_path / "turns.png")
    process = lab.start("process", "-", "--events", *flags, stdin=subprocess.PIPE)
    with process.popen.stdin as pipe:
        pipe.write(np.load(file)[:2400].astype(np.complex64).tobytes())
        pipe.flush()
        process.expect('"id":1')
        assert process.stop(signal.SIGINT) == 130
    assert [event["id"] for event in json_lines(process.output)] == [1, 2]
    assert picture.read_bytes().startswith(b"\x89PNG") and "until the stop" in process.log


def test_a_reader_that_leaves_does_not_cost_the_picture(file, tmp_path):
    command = [*COMMAND, "process", file, "--plot", tmp_path / "a.png"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert b"until the stop" in process.stderr.read() and process.wait() == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_picture_says_what_it_takes(file):
    found = process_file(file, events=True, **SETTINGS)
    assert "events: 3" in repr(found)
    for wrong in (found.events, [found[0]], found.maps()[0]):
        with pytest.raises(ValueError, match="what process_file"):
            plot_bearings(wrong)
