"""What holds of a stream's place as it moves, turns, loses its heading and restarts."""

import math

import numpy as np
import pytest

from streamdoa.pipeline.intake import Intake
from streamdoa.recorder.from_gpsd import GpsdStamper
from streamdoa.wire.journey import Aid
from streamdoa.wire.locations import Location
from tests.location.test_located_results import CIRCLE, HEARD, recording
from tests.services import frame, json_lines, wait_until

pytestmark = pytest.mark.usefixtures("in_a_folder")
NAN = math.nan


def at(east, heading=None):
    return {"location_m": [east, 0]} | ({} if heading is None else {"heading_deg": heading})


def column(done, key):
    return [result.get(key) for result in json_lines(done.out)]


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize(
    ("stated", "headings"),
    [
        ([at(0, NAN), at(0, 90), at(0, NAN)], [0, 90, None]),
        ([at(0, NAN), at(50, NAN), at(0, NAN)], [0, None, None]),
        ([at(0, 90), *map(at, [10, 20, 30, 40]), at(50, 80)], [90, 90, 90, 90, None, 80]),
        ([at(0, 90), *map(at, [1, 0, 1, 0, 1])], [90] * 6),
        ([{"heading_deg": 90}, {"heading_deg": NAN}], [90, 0]),
    ],
)
def test_the_flag_does_not_stand_in_for_the_heading_of_a_drive(cli, stated, headings):
    path = recording(*stated)
    assert column(cli("process", path, *CIRCLE, "--heading-deg", 0), "heading_deg") == headings
    log = cli("process", path, *CIRCLE).err
    assert "--heading-deg" not in log and ("no compass bearing" in log) == (None in headings)


def test_a_recording_that_never_had_a_fix_takes_the_flags(cli):
    path = recording(*[{"location": [NAN, NAN], "heading_deg": NAN}] * 2)
    assert "give --location" in cli("process", path, *CIRCLE).err
    done = cli("process", path, *CIRCLE, "--location", "1,2", "--heading-deg", 5)
    assert column(done, "location") == [[1, 2]] * 2 and column(done, "heading_deg") == [5, 5]
    assert "warning" not in done.err


@pytest.mark.parametrize("other_sender", [{"seq": 0}, {"t_ns": 10**12}])
def test_a_restarted_stream_starts_afresh(cli, other_sender):
    path = recording(at(9, 90), at(9, 90), other_sender)
    done = cli("process", path, *CIRCLE, "--location-m", "1,2", "--heading-deg", 5)
    assert column(done, "location_m")[-1] == [1, 2] and column(done, "heading_deg")[-1] == 5


def test_without_a_location_a_heading_outlasts_a_restart(cli):
    path = recording({"heading_deg": 90}, {}, {"seq": 0})
    assert column(cli("process", path, *CIRCLE), "heading_deg") == [90] * 3


def test_gpsd_takes_over_from_a_stale_or_unknown_heading_in_a_node_and_in_a_recording():
    node, reader, stamper, live, recorded = Intake(8), Intake(8), GpsdStamper(), [], []
    node.outside.is_located = True
    for second, heading in enumerate([0, None, None, None, None, 10, NAN]):
        aid = Aid(Location("location", (50, 8 + second / 5000)), 90.0, "", None)
        node.outside.gpsd = aid
        parts = [b"a", frame(HEARD, t_ns=second * 10**9, heading_deg=heading)]
        live.append(node.frame(parts, 0).heading_deg)
        recorded.append(reader.frame(stamper.stamped(parts, aid), 0).heading_deg)
    assert live == recorded == [0, 0, 0, 0, 90, 10, 90]


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 3, 25])
def test_a_window_is_placed_at_its_middle_and_has_no_heading_across_a_corner(cli, lab, size):
    """A metre a snapshot, with a corner after 75 of them."""
    firsts = range(0, 150, size)
    rows = np.tile(HEARD, (size, 1))
    stated = [at(first, 359 + first % 2 if first < 75 else 90) for first in firsts]
    path = recording(*stated, samples=rows)
    done = cli("process", path, *CIRCLE, "--integrate", 10)
    middles = [[(10 * window + 5) // size * size, 0] for window in range(15)]
    assert column(done, "location_m") == middles and "turns by over" in done.err
    assert [each is None for each in column(done, "bearing_deg")] == [w == 7 for w in range(15)]
    node = lab.node(*CIRCLE, "--integrate", 10, "--lossless")
    for seq, keys in enumerate(stated):
        node.send(frame(rows, seq=seq, **keys))
    live = node.take(15)
    for key in ("location_m", "heading_deg", "seq", "index"):
        assert [result.get(key) for result in live] == column(done, key)
    wait_until(lambda: "turns by over" in node.status()["causes"].get("heading", ""))


@pytest.mark.parametrize(("header", "keys"), [({"location_m": [1, 2]}, {}), ({}, at(0))])
def test_a_replay_does_not_carry_a_heading_into_the_next_recording(lab, cli, header, keys):
    first = recording(at(0, 90))
    second = recording(keys | {"seq": 1}, path="b.sdoa", header=header)
    listener, intake = lab.listener(endpoint := lab.free_endpoint()), Intake(8)
    cli("replay", first, second, "--output", endpoint)
    frames = [intake.frame(listener.recv_multipart(), 0) for _ in range(2)]
    assert [each.heading_deg for each in frames] == [90, None]
    assert frames[1].location.point == tuple((header | keys)["location_m"])


@pytest.mark.slow
def test_frames_that_overrule_a_flag_are_named_once(cli, lab):
    flags = *CIRCLE, "--location-m", "0,0", "--heading-deg", 5
    assert "wins" not in cli("process", recording(at(0, 5)), *flags).err
    stated = [at(10, 90), at(20, 80)]
    node = lab.node(*flags, "--lossless")
    for keys in stated:
        node.send(frame(HEARD, **keys))
    node.take(2)
    node.stop()
    for log in (node.process.log, cli("process", recording(*stated), *flags).err):
        assert log.count("wins over --location-m") == log.count("wins over --heading-deg") == 1


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("kind", ["--tracks", "--events"])
@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_tracks_and_events_gain_the_compass_when_the_heading_comes_late(cli, kind, suffix):
    stated = [at(0, NAN if n < 10 else 90) | {"t_ns": n * 10**7} for n in range(40)]
    done = cli("process", recording(*stated), *CIRCLE, kind, "-o", f"out.{suffix}")
    if suffix == "csv":
        table = np.genfromtxt("out.csv", delimiter=",", names=True, ndmin=1)
    else:
        table = np.load("out.npz")
    assert table["bearing_deg"][-1] == pytest.approx(60, abs=1) and "column" not in done.err
