"""What release 8591376 promised. Add to these tests; never edit them, or their files, to pass."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import streamdoa
from tests.physics import arrivals, circle, line, snapshots
from tests.release.surface import surface
from tests.services import frame, http_get, json_lines, wait_until

RELEASED = json.loads(Path(__file__).with_name("surface.json").read_text())
STORED = Path(__file__).with_name("stored")
Y = snapshots(line(8), [20], 20)


def assert_holds(message, kind):
    """Every released key is there, with its type. Nil stands for a figure not yet known."""
    for key, type_name in RELEASED["messages"][kind].items():
        found = type(message[key]).__name__
        assert found == type_name or "NoneType" in (found, type_name), (kind, key)


@pytest.mark.parametrize("name", RELEASED["library"])
def test_the_library_takes_every_released_call(name):
    now = surface()["library"][name]
    for member, released in RELEASED["library"][name].items():
        assert member in now
        if released is None:
            continue
        positional = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[member][: len(positional)] == positional, member
        assert all(each in now[member] for each in released), member
        added = [each for each in now[member] if each not in released]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), member


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_commands_keep_their_flags(command):
    assert RELEASED["commands"][command].items() <= surface()["commands"][command].items()


def test_library_objects_keep_their_shapes():
    array = streamdoa.SensorArray.uca(5, 0.4).mounted(10).wired([4, 3, 2, 1, 0], [2])
    assert array.positions.shape == (5, 2) and array.live_positions.shape == (4, 2)
    assert array.steering([1, 2, 3]).shape == (5, 3)
    estimator = streamdoa.Estimator(streamdoa.SensorArray.ula(8))
    assert (estimator.method, estimator.integrate, estimator.max_sources) == ("refined", 1, 4)
    assert estimator.sector_deg == (-90, 90) and estimator.grid_deg.ndim == 1
    many = estimator.estimate_many(Y)
    assert many.doa_deg.shape == many.doa_std_deg.shape == (20, 4) and many.count.shape == (20,)
    assert type(many[0].count) is int and type(many[0].noise_power) is float
    assert streamdoa.Estimator(estimator.array, "grid").estimate(Y[0]).doa_std_deg is None


def test_messages_routes_and_metrics(lab):
    node = lab.node("--sensors", 8, "--tracks", "--metrics-port", 0)
    monitor = lab.start("monitor", "--input", node.output, "--port", 0)
    page = monitor.expect(r"(http://\S+/)")[1]
    metrics = re.search(r"metrics on (\S+)/metrics", node.process.log)[1]

    def view():
        node.send(frame(Y, sample_rate=100))
        shown = json.loads(http_get(page + "api/view?span=15&stream=array")[1])
        return shown if shown["rows"] and shown["tracks"] and shown["node"]["received"] else None

    shown = wait_until(view)
    assert_holds(shown, "view")
    assert_holds(shown["node"], "view.node")
    assert_holds(shown["rows"][0], "view.row")
    assert_holds(shown["tracks"][0], "view.track")
    assert "<html" in http_get(page)[1]
    assert_holds(node.take(1)[0], "doa")
    tracks = node.take(1, b"tracks")[0]
    assert_holds(tracks, "tracks")
    assert_holds(tracks["tracks"][0], "track")
    status = node.status(stale=False)
    assert_holds(status, "status")
    for part in ("rejected_by_cause", "dropped_by_cause", "settings"):
        assert_holds(status[part], part)
    for route in ("/health", "/healthz"):
        assert_holds(json.loads(http_get(metrics + route)[1]), "health")
    for route in ("/", "/metrics"):
        names = re.findall(r"^(streamdoa_\w+)", http_get(metrics + route)[1], re.MULTILINE)
        assert set(RELEASED["metrics"]) <= set(names)


def test_packed_columns(lab):
    node = lab.node("--sensors", 8, "--packed")
    node.send(frame(Y, seq=3, t_ns=7))
    packed = node.take(1, b"packed")[0]
    assert_holds(packed, "packed")
    assert (packed["v"], packed["seq"], packed["results"], packed["width"]) == (1, 3, 20, 1)
    assert np.frombuffer(packed["index"], "<u4").tolist() == list(range(20))
    assert np.frombuffer(packed["t_ns"], "<i8").tolist() == [7] * 20
    assert np.frombuffer(packed["count"], "<u2").tolist() == [1] * 20
    assert np.frombuffer(packed["doa_deg"], "<f8") == pytest.approx([20] * 20, abs=0.2)
    assert np.frombuffer(packed["power"], "<f8") == pytest.approx([1] * 20, abs=0.05)


@pytest.mark.parametrize(("kind", "flags"), [("results", []), ("tracks", ["--tracks"])])
def test_csv_columns_keep_their_places(cli, kind, flags):
    header = cli("process", STORED / "roof.sdoa", "--format", "csv", *flags).out.splitlines()[0]
    assert f"{header},".startswith(RELEASED["csv"][kind] + ",")


@pytest.mark.parametrize("names", [["roof_0001.sdoa", "roof.sdoa"], ["roof.sigmf-meta"]])
def test_stored_samples_settings_and_calibration_open_whole(cli, names):
    done = cli("process", *(STORED / name for name in names), "--config", STORED / "roof.toml")
    results = json_lines(done.out)
    # The sources were at -112° and then 57°, and the settings turn the array by 30°.
    assert [r["doa_deg"] for r in results] == [
        pytest.approx([angle], abs=0.3) for angle in [-82] * 4 + [87] * 4
    ]
    assert [r["t_ns"] - 1_700_000_000 * 10**9 for r in results] == [
        milliseconds * 10**6 for milliseconds in (0, 4, 8, 12, 32, 36, 40, 44)
    ]
    assert "problems: 0" in done.err


def test_stored_settings_run_a_node_and_a_monitor(lab):
    node = lab.node("--config", STORED / "roof.toml")
    pairs = np.array(json.loads((STORED / "calibration.json").read_text())["gains"])
    wave = arrivals(circle(5, 0.25) * [1, -1], 40, 299_792_458 / 433.92e6) * (pairs @ [1, 1j])
    node.send(frame(np.tile(wave, (4, 1))), b"mast2")
    assert node.take(1)[0]["doa_deg"] == pytest.approx([70], abs=0.01)
    assert lab.start(
        "monitor", "--config", STORED / "roof.monitor.toml", "--input", node.output
    ).expect("http://")
