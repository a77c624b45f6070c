import itertools
import json
import math
import os
import random
import shutil
import signal
import socket
from contextlib import closing, suppress
from datetime import UTC, datetime
from functools import reduce
from operator import xor

import pytest

from streamdoa.inputs.devices.gpsd import Gpsd
from streamdoa.inputs.devices.navigation import Navigator
from tests.location.test_located_results import CIRCLE, HEARD
from tests.physics import angle_error
from tests.services import frame, json_lines, wait_until

METRES_A_DEGREE = 111_229  # Of latitude, at 50°.


class Drive:
    def __init__(self):
        self.navigator, self.now, self.north_m = Navigator(), 0, 0

    def go(self, seconds, speed, track=0, **keys):
        for _ in range(seconds):
            self.now, self.north_m = self.now + 1, self.north_m + speed
            place = {
                "class": "TPV",
                "mode": 3,
                "lat": 50 + self.north_m / METRES_A_DEGREE,
                "lon": 8,
            }
            self.navigator.take(place | keys, self.now)
            self.navigator.take(place | {"speed": speed, "track": track} | keys, self.now)
        return self.navigator.reading(self.now)


def test_the_track_is_a_heading_only_where_it_can_be_believed():
    drive = Drive()
    assert "2 m/s" in drive.go(9, 0.1, track=123).heading_trouble
    assert drive.go(2, 10).heading_deg is None
    assert drive.go(2, 20, track=2).heading_deg == 2
    assert drive.go(60, 0, track=123).heading_deg == 2  # At a red light.
    assert drive.go(1, 5, track=3).heading_deg == 2
    assert drive.go(4, 10, track=3).heading_deg == 3
    assert "bend" in drive.go(1, 10, track=40).heading_trouble
    assert drive.go(1, 10, track=41).heading_deg == 41
    assert drive.go(20, 1, track=41).heading_deg is None  # It may have parked any way round.
    assert drive.go(4, 10).heading_deg == 0
    assert "no fix" in drive.go(1, 0, mode=1).location.trouble
    assert drive.go(1, 0).heading_deg is None


def readings(*legs, hz=1, noise_deg=0.0, slow_track=True):
    """Legs are seconds, speed and degrees a second. Parked, the receiver jitters."""
    navigator, rng, found = Navigator(), random.Random(0), []
    east = north = heading = 0.0
    for seconds, speed, rate in legs:
        for _ in range(seconds * hz):
            midway, heading = math.radians(heading + rate / hz / 2), heading + rate / hz
            east, north = (
                east + speed * math.sin(midway) / hz,
                north + speed * math.cos(midway) / hz,
            )
            x, y = (each + (not speed) * rng.gauss(0, 1.5) for each in (east, north))
            report = {"class": "TPV", "mode": 3, "lat": 50 + y / METRES_A_DEGREE}
            report |= {"lon": 8 + x / 71_700, "speed": speed or abs(rng.gauss(0, 0.3))}
            if slow_track or speed > 2:
                report["track"] = rng.gauss(heading, noise_deg if speed else 999) % 360
            navigator.take(report, now := len(found) / hz)
            found.append(navigator.reading(now))
    return found


@pytest.mark.parametrize("hz", [1, 10])
@pytest.mark.parametrize("slow_track", [True, False])
@pytest.mark.parametrize(
    ("creep", "heading"), [((5, 1.7, 18), None), ((10, 1.7, 18), None), ((5, 1.7, 0), 0)]
)
def test_a_car_that_parks_keeps_its_heading_unless_it_turned(hz, slow_track, creep, heading):
    parked = readings((10, 10, 0), creep, (600, 0, 0), hz=hz, slow_track=slow_track)[-1]
    assert parked.heading_deg == heading and "--heading-deg" not in parked.heading_trouble


@pytest.mark.parametrize("hz", [1, 5, 10])
def test_a_noisy_track_is_no_bend_at_any_rate(hz):
    found = readings((120, 12, 0), (3, 12, 15), hz=hz, noise_deg=1)
    assert sum(each.heading_deg is None for each in found[5 * hz : 120 * hz]) < hz
    assert all("bend" in each.heading_trouble for each in found[121 * hz :])


def test_a_vague_or_frozen_fix_is_none():
    drive = Drive()
    assert drive.go(1, 0, eph=30).location.key
    assert "200 m" in drive.go(1, 0, eph=5000).location.trouble
    assert drive.go(3, 0, time="2026-01-01T00:00:00Z").location.key
    assert "stale" in drive.go(3, 0, time="2026-01-01T00:00:00Z").location.trouble
    assert drive.go(1, 0, time="2026-01-01T00:00:01Z").location.key


def test_a_compass_wins_while_it_reports_and_does_not_cost_the_fix():
    drive = Drive()
    drive.go(5, 10, track=10)
    drive.navigator.take({"class": "ATT", "device": "compass", "heading": 25.5}, drive.now)
    reading = drive.go(1, 0, mode=0, device="compass")
    assert reading.heading_deg == 25.5 and reading.location.key == "location"
    assert drive.go(3, 10, track=10).heading_deg == 10
    assert "stale" in drive.navigator.reading(drive.now + 4).location.trouble


def test_a_fixed_heading_is_not_believed_of_an_array_that_has_driven_off():
    drive = Drive()
    assert drive.go(5, 3).aid(has_fixed_heading=True).settled.key
    drive.go(20, 10)
    assert "--heading-deg" in drive.go(5, 0).aid(has_fixed_heading=True).settled.trouble


@pytest.mark.parametrize("odd", [None, 0, "x", [], math.nan, 10**400])
def test_odd_values_give_no_location(odd):
    keys = dict.fromkeys(["lat", "lon", "speed", "time"], odd)
    navigator = Navigator()
    navigator.take({"class": "TPV", "mode": 3} | keys, 0)
    assert navigator.reading(0).location.trouble


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        listening.settimeout(30)
        yield listening, f"127.0.0.1:{listening.getsockname()[1]}"


def test_another_service_on_that_port_is_named(server):
    with closing(Gpsd(server[1])) as gpsd, server[0].accept()[0] as peer:
        peer.sendall(b"HTTP/1.1 400 Bad Request\r\n")
        wait_until(lambda: "not gpsd" in gpsd.reading().location.trouble)


@pytest.mark.slow
def test_a_reload_with_a_new_heading_settles_an_array_that_drove_off(lab, server, tmp_path):
    (config := tmp_path / "a.toml").write_text("heading_deg = 0")
    node = lab.node(*CIRCLE, "--gpsd", server[1], "--config", config)
    seconds = itertools.count()

    def result_at(lat, speed):
        time = datetime.fromtimestamp(1.7e9 + next(seconds), UTC).isoformat()
        fix = {"class": "TPV", "mode": 3, "lat": lat, "lon": 8, "time": time}
        peer.sendall(json.dumps(fix | {"speed": speed, "track": 0}).encode() + b"\n")
        node.send(frame(HEARD))
        return node.take(1)[0]

    with server[0].accept()[0] as peer:
        wait_until(lambda: "location" in result_at(50, 0))
        wait_until(lambda: "location" not in result_at(50.01, 10))
        result_at(50.01, 0)
        config.write_text("heading_deg = 135")
        node.process.popen.send_signal(signal.SIGHUP)
        wait_until(lambda: result_at(50.01, 0).get("heading_deg") == 135)
        assert result_at(50.01, 0)["location"] == [50.01, 8]


def test_a_recorder_adds_what_gpsd_says(lab, cli, server, tmp_path):
    sender, path = lab.sender(), tmp_path / "a.sdoa"
    recorder = lab.start(
        "record", path, "--input", sender.last_endpoint.decode(), "--gpsd", server[1]
    )
    sender.recv()

    def recorded_after(*reports):
        peer.sendall("".join(json.dumps(each) + "\r\n" for each in reports).encode())
        size = path.stat().st_size
        sender.send_multipart([b"a", frame(HEARD)])
        wait_until(lambda: path.stat().st_size > size)
        return json_lines(cli("process", path, *CIRCLE).out)[-1]

    fix = {"class": "TPV", "mode": 2, "lat": 50.5, "lon": -8.25}
    with server[0].accept()[0] as peer:
        assert not {"location", "bearing_deg"} & recorded_after().keys()
        wait_until(lambda: recorded_after(fix).get("location") == [50.5, -8.25])
        wait_until(
            lambda: recorded_after(fix, {"class": "ATT", "heading": 90}).get("heading_deg") == 90
        )
        wait_until(lambda: "location" not in recorded_after(fix | {"mode": 1}))
    assert recorder.stop() == 0
    assert ".sdoa" in cli("record", tmp_path / "a.sigmf-meta", "--gpsd", server[1], code=2).err


def nmea_of_a_drive_north(lon, compass_deg=None):
    """Ten minutes at 10 m/s from 50° north, as a receiver sends them."""
    sentences = []
    for second in range(600):
        time, minutes = f"12{second // 60:02}{second % 60:02}.00", 600 * second / METRES_A_DEGREE
        place = f"50{minutes:08.5f},N,{lon:03}00.00000,E"
        sentences += [f"GPGGA,{time},{place},1,08,0.9,100.0,M,47.0,M,,"]
        sentences += [f"GPRMC,{time},A,{place},19.44,0.0,010624,,,A"]
        sentences += [f"GPHDT,{compass_deg},T"] * (compass_deg is not None)
    return "".join(f"${each}*{reduce(xor, each.encode()):02X}\r\n" for each in sentences)


@pytest.fixture
def gpsfake(lab, tmp_path):
    if not shutil.which("gpsfake"):
        pytest.skip("gpsfake is not installed")
    groups = []

    def start(port, nmea):
        (path := tmp_path / f"{len(groups)}.nmea").write_text(nmea)
        flags = "-1", "-q", "-c", 0.03, "-P", port, path
        # Debian's own Python has its module, and gpsd is in sbin.
        env = {"PATH": "/usr/bin:/usr/sbin:" + os.environ["PATH"], "TMPDIR": str(tmp_path)}
        fake = lab.start(*flags, command=["gpsfake"], env=env, start_new_session=True)
        groups.append(fake.popen.pid)
        return lambda: os.killpg(fake.popen.pid, signal.SIGKILL)

    yield start
    for group in groups:
        with suppress(ProcessLookupError):
            os.killpg(group, signal.SIGKILL)


@pytest.mark.slow
def test_a_real_gpsd_moves_a_node_and_may_start_late_die_and_return(lab, gpsfake):
    port = lab.free_endpoint().rpartition(":")[2]
    node = lab.node(*CIRCLE, "--gpsd", f"127.0.0.1:{port}", "--name", "car")

    def result_that(is_wanted):
        def attempt():
            node.send(frame(HEARD))
            return is_wanted(result := node.take(1)[0]) and result

        return wait_until(attempt)

    def expect_no_location():
        assert "name" not in result_that(lambda r: "location" not in r and "bearing_deg" not in r)
        node.messages[b"status"].clear()
        wait_until(lambda: "Cannot read gpsd" in node.status()["causes"].get("location", ""))

    expect_no_location()
    kill = gpsfake(port, nmea_of_a_drive_north(8))
    first = result_that(lambda r: "bearing_deg" in r)
    assert first["name"] == "car" and angle_error(first["bearing_deg"][0], -30) < 1
    later = result_that(lambda r: r["location"][0] > first["location"][0] + 50 / METRES_A_DEGREE)
    assert 50 < later["location"][0] < 50.06 and later["location"][1] == pytest.approx(8)
    kill()
    expect_no_location()
    gpsfake(port, nmea_of_a_drive_north(9, compass_deg=12.5))
    back = result_that(lambda r: "location" in r and r.get("heading_deg") == 12.5)
    assert back["location"][1] == pytest.approx(9)
    wait_until(lambda: not {"location", "heading"} & node.status()["causes"].keys())
    node.stop()
