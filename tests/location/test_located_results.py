"""A location on its way from settings and frames into results, tables and recordings."""

import csv
import json
import math
import signal
from pathlib import Path

import msgpack
import numpy as np
import pytest

from streamdoa import Publisher, Subscriber, process_file
from streamdoa.inputs.formats.recording import encode_header, encode_record
from streamdoa.offline import table_files
from tests.physics import angle_error, arrivals, circle, line, noise
from tests.services import ANY_PORT, frame, json_lines, wait_until

pytestmark = pytest.mark.usefixtures("in_a_folder")
CIRCLE = "--sensors", 8, "--radius", 0.6
HEARD = np.ravel(arrivals(circle(8, 0.6), 30)) + 0.01 * noise(np.random.default_rng(0), 8)


def recording(*stated, path="a.sdoa", header=None, samples=HEARD):
    """A frame a second, each with its own keys."""
    with Path(path).open("wb") as file:
        file.write(encode_header(header or {}))
        for seq, keys in enumerate(stated):
            file.write(
                encode_record([b"a", frame(samples, **{"seq": seq, "t_ns": seq * 10**9} | keys)], 0)
            )
    return path


def test_a_frames_location_holds_for_three_seconds_and_the_settings_do_not_stand_in(cli):
    path = recording({}, {"location": [50, 8]}, {}, {}, {}, {}, {"location": [51, 8]})
    done = cli("process", path, *CIRCLE, "--location", "1,2", "--heading-deg", 0, "--name", "car")
    results = json_lines(done.out)
    assert [r.get("location") for r in results] == [[1, 2], *[[50, 8]] * 4, None, [51, 8]]
    assert all(("name" in r) == ("location" in r) for r in results) and "stale" in done.err


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"location": [0.0, 0.0]}, "no fix"),
        ({"location": [math.nan, math.nan]}, "no fix"),
        ({"location": [120, 8]}, "[latitude, longitude]"),
        ({"location_m": "here"}, "[east, north]"),
        ({"location": [50, 8], "location_m": [1, 2]}, "both"),
    ],
)
def test_a_bad_location_costs_only_itself(cli, keys, cause):
    done = cli("process", recording({"location": [50, 8]}, keys), *CIRCLE)
    good, bad = json_lines(done.out)
    assert bad["doa_deg"] == good["doa_deg"] and not {"location", "location_m"} & bad.keys()
    assert cause in done.err


def test_without_a_heading_there_is_no_compass_bearing_and_the_log_says_so(cli):
    path = recording({"heading_deg": 90}, {}, {"heading_deg": math.nan}, {})
    done = cli("process", path, *CIRCLE, "--location-m", "0,0")
    assert ["bearing_deg" in r for r in json_lines(done.out)] == [True, True, False, False]
    assert "2 results have a location but no compass bearing" in done.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--location", "0,0"], "without a fix"),
        (["--location", "151.2,-33.9"], "latitude from -90 to 90 and then"),
        (["--location", "50,8", "--location-m", "1,2"], "keep one"),
        (["--location", "50,8", "--gpsd", "localhost:2947"], "keep one"),
        (["--gpsd", "2947"], "localhost:2947"),
    ],
)
def test_bad_places_are_named(cli, flags, cause):
    assert cause in cli("run", *flags, code=2).err


@pytest.mark.parametrize("offset", [0, 25])
def test_a_source_behind_a_line_is_the_mirror_image_about_line_deg(offset):
    behind = arrivals(line(8, 0.5), 140).reshape(1, 8) + 0.001 * noise(np.random.default_rng(0), 8)
    np.save("a.npy", behind.repeat(9, axis=0))
    place = {"location_m": (0, 0), "heading_deg": 70, "mounting_offset_deg": offset}
    found = process_file("a.npy", sensors=8, **place).maps()[0]
    assert angle_error(2 * found["line_deg"] - found["bearing_deg"][0], 70 - offset - 140) < 0.1
    assert process_file(recording({}), sensors=8, radius=0.6, **place)[0].line_deg is None


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("suffix", ["csv", "parquet", "npz"])
def test_a_table_gains_its_columns_when_the_fix_comes_late(cli, monkeypatch, suffix):
    monkeypatch.setattr(table_files, "GROUP_ROWS", 2)
    fix = {"location": [50.5, 8.25], "heading_deg": 90}
    path = recording({}, {}, {}, fix, {"location": [0, 0]})
    cli("process", path, *CIRCLE, "--name", "a, b", "-o", f"out.{suffix}")
    if suffix == "csv":
        with Path("out.csv").open() as file:
            rows = list(csv.DictReader(file))
        table = {key: [row[key] or "nan" * (key != "name") for row in rows] for key in rows[0]}
    elif suffix == "npz":
        table = np.load("out.npz")
    else:
        table = pytest.importorskip("pyarrow.parquet").read_table("out.parquet").to_pydict()
    assert list(table["name"]) == ["", "", "", "a, b", ""]
    np.testing.assert_equal(np.array(table["lon"], float), [np.nan] * 3 + [8.25, np.nan])
    np.testing.assert_allclose(np.array(table["bearing_deg"], float), [np.nan] * 3 + [60] * 2, 0.01)
    columns = process_file(path, sensors=8, radius=0.6, name="a, b").columns()
    np.testing.assert_equal(columns["lat"], [np.nan] * 3 + [50.5, np.nan])
    assert list(columns["name"]) == list(table["name"])


@pytest.mark.slow
def test_a_node_takes_a_location_from_a_reload_and_from_a_publisher(lab, tmp_path):
    config = tmp_path / "a.toml"
    config.write_text("location = [50, 8]\nname = 'roof'")
    with Publisher(ANY_PORT, wait=0) as frames:
        node = lab.node(*CIRCLE, "--config", config, "--packed", source=frames.endpoint)
        frames.wait_for_subscriber(30)
        with Subscriber(node.output) as results:

            def result(**keys):
                frames.send(HEARD, **keys)
                return (results.receive(0.3) or (None, {}))[1]

            first = wait_until(result)
            assert (first["location"], first["name"]) == ([50, 8], "roof")
            wait_until(lambda: result() and "heading" in node.status()["causes"])
            config.write_text("location_m = [3, '40cm']\nheading_deg = 90\nname = 'roof'")
            node.process.popen.send_signal(signal.SIGHUP)
            wait_until(lambda: result().get("location_m") == [3, 0.4])
            wait_until(lambda: result(location=np.array([-33.9, 151.2])).get("location"))
            wait_until(lambda: "location" not in result(location=(0, 0)))
            wait_until(lambda: "no fix" in node.status()["causes"].get("location", ""))


def record(lab, path, *flags, stated=({}, {})):
    sender = lab.sender()
    source = sender.last_endpoint.decode()
    recorder = lab.start("record", path, "--input", source, "--count", len(stated), *flags)
    sender.recv()
    for keys in stated:
        sender.send_multipart([b"a", frame(HEARD, sensors=8, **keys)])
    assert recorder.wait() == 0
    return recorder.log


@pytest.mark.slow
def test_a_recording_keeps_its_place_which_flags_correct_and_replay_sends(lab, cli):
    record(lab, "a.sdoa", "--location", "50,8", "--heading-deg", 90)
    kept = json_lines(cli("process", "a.sdoa", *CIRCLE).out)[0]
    assert kept["location"] == [50, 8] and angle_error(kept["bearing_deg"][0], 60) < 1
    moved = json_lines(cli("process", "a.sdoa", *CIRCLE, "--location-m", "1,2").out)[0]
    assert moved["location_m"] == [1, 2] and "location" not in moved
    listener = lab.listener(endpoint := lab.free_endpoint())
    cli("replay", "a.sdoa", "--output", endpoint)
    sent = msgpack.unpackb(listener.recv_multipart()[1])
    assert (sent["location"], sent["heading_deg"]) == ([50, 8], 90)


@pytest.mark.slow
def test_sigmf_keeps_a_fixed_place_with_the_longitude_first_and_no_moving_one(lab, cli, tmp_path):
    record(lab, "a.sigmf-meta", "--location", "50,8")
    metadata = json.loads((tmp_path / "a.sigmf-meta").read_text())
    assert metadata["global"]["core:geolocation"] == {"type": "Point", "coordinates": [8, 50]}

    def locations(*flags):
        results = json_lines(cli("process", "a.sigmf-meta", *CIRCLE, *flags).out)
        return [result.get("location") for result in results]

    assert locations() == [[50, 8]] * 2 and locations("--location", "1,2") == [[1, 2]] * 2
    metadata["global"]["core:recorder"] = "another program"
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(metadata))
    assert locations() == [None] * 2
    log = record(lab, "b.sigmf-meta", stated=[{"location": [50, 8]}, {"location": [51, 8]}])
    assert "only one" in log and "geolocation" not in (tmp_path / "b.sigmf-meta").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("path", ["a.sdoa", "a.sigmf-meta"])
def test_a_recorder_says_when_it_does_not_keep_the_heading(lab, path):
    assert "give it again" in record(lab, path, "--heading-deg", 77)


def test_a_result_without_a_heading_prints_no_compass():
    found = process_file(recording({}, {"heading_deg": 90}), sensors=8, radius=0.6)
    assert ["compass" in repr(found[row]) for row in range(2)] == [False, True]
