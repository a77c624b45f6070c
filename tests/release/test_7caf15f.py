"""What release 7caf15f promised. Add to these tests; never edit them, or their files, to pass."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import streamdoa
from tests.physics import circle, snapshots
from tests.release import test_release as checks
from tests.services import frame, http_get, json_lines, wait_until

RELEASED = json.loads(Path(__file__).with_name("surface_7caf15f.json").read_text())
STORED = Path(__file__).with_name("stored_7caf15f")
BEGAN_NS, WAVELENGTH = 1_790_000_000 * 10**9, 299_792_458 / 433.92e6


@pytest.fixture(autouse=True)
def the_first_releases_checks_hold_this_surface(monkeypatch):
    monkeypatch.setattr(checks, "RELEASED", RELEASED)


@pytest.mark.parametrize("name", RELEASED["library"])
def test_the_library_takes_every_released_call(name):
    checks.test_the_library_takes_every_released_call(name)


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_commands_keep_their_flags(command):
    checks.test_commands_keep_their_flags(command)


def test_messages_routes_and_metrics(lab):
    checks.test_messages_routes_and_metrics(lab)


def test_packed_columns(lab):
    checks.test_packed_columns(lab)


def test_messages_with_every_optional_key(lab):
    flags = "--elevation-deg=0,90", "--heading-deg", 10, "--integrate", 32, "--metrics-port", 0
    node = lab.node("--positions-m", STORED / "mast.csv", "--tracks", *flags)
    heard = snapshots(circle(6, 0.22 / WAVELENGTH), [20], 64)

    def status_with_a_beam():
        node.send(frame(heard, sample_rate=100, frequency=433.92e6))
        status = node.status()
        return status if status["signal"] and "beam_db" in status["signal"][0] else None

    status = wait_until(status_with_a_beam)
    checks.assert_holds(status["signal"][0], "full.signal")
    checks.assert_holds(status["settings"], "full.settings")
    checks.assert_holds(node.take(1)[0], "full.doa")
    tracks = node.take(1, b"tracks")[0]
    checks.assert_holds(tracks, "full.tracks")
    checks.assert_holds(tracks["tracks"][0], "full.track")
    metrics = http_get(node.process.expect(r"metrics on (\S+)")[1])[1]
    assert set(RELEASED["causes"]) <= set(re.findall(r'streamdoa_cause\{cause="(\w+)"', metrics))


@pytest.mark.parametrize("kind", RELEASED["csv"])
def test_csv_columns_keep_their_places(cli, kind):
    flags = "--config", STORED / "mast.toml", *[f"--{kind}"] * (kind != "results")
    header = cli("process", STORED / "mast.sdoa", "--format", "csv", *flags).out.splitlines()[0]
    assert f"{header},".startswith(RELEASED["csv"][kind] + ",")


def test_events_and_tables_in_the_library():
    found = streamdoa.process_file(STORED / "mast.sdoa", config=STORED / "mast.toml", events=True)
    checks.assert_holds(found.events[0], "event")
    assert found.problems == [] and found.tracks is None and len(found) == len(found.maps()) == 4
    assert set(RELEASED["csv"]["events"].split(",")) <= set(found.columns())


@pytest.mark.parametrize("name", ["mast.sdoa", "mast.sigmf-meta"])
def test_stored_samples_settings_calibration_and_noise_open_whole(cli, name):
    done = cli("process", STORED / name, "--config", STORED / "mast.toml")
    results = json_lines(done.out)
    # The source was at -112° and 30° up, and +x pointed to 350°.
    for key, truth, margin in (
        ("doa_deg", -112, 1),
        ("bearing_deg", 102, 1),
        ("elevation_deg", 30, 2),
    ):
        assert [r[key] for r in results] == [pytest.approx([truth], abs=margin)] * 4
    assert [r["t_ns"] - BEGAN_NS for r in results] == [ms * 10**6 for ms in (8, 24, 40, 56)]
    assert "problems: 0" in done.err


def test_the_stored_noise_is_used(cli):
    pairs = np.array(json.loads((STORED / "noise.json").read_text())["covariance"])
    given = {"config": STORED / "mast.toml"}
    stored, same, white = (
        streamdoa.process_file(STORED / "mast.sdoa", **given, **more).estimates.noise_power
        for more in ({}, {"noise": pairs @ [1, 1j]}, {"noise": np.eye(6)})
    )
    assert np.array_equal(stored, same) and not np.allclose(stored, white, rtol=0.01, atol=0)


def test_a_stored_wideband_recording_opens_whole(cli):
    results = json_lines(cli("process", STORED / "room.sdoa", "--config", STORED / "room.toml").out)
    assert [r["doa_deg"] for r in results] == [pytest.approx([40], abs=1.5)] * 2
