"""Seismic files hold more, less and other than the array's traces."""

import json

import numpy as np
import obspy
import pytest

from streamdoa.errors import InputError
from streamdoa.inputs.files import open_file
from streamdoa.inputs.hints import FileSettings, Hints

PLACES = {"A1": (0, 0), "A2": (75, 15), "A3": (-25, 65), "A4": (-45, -60), "A5": (30, -50)}
RATE, SECONDS, SPEED = 20.0, 40, 343
HERTZ, PHASES = np.random.default_rng(0).uniform([1, 0], [5, 2 * np.pi], (300, 2)).T


def wave(station, doa_deg=40, rate=RATE, seconds=SECONDS):
    lead = np.dot(PLACES[station], [np.cos(np.radians(doa_deg)), np.sin(np.radians(doa_deg))])
    times = np.arange(round(seconds * rate)) / rate + lead / SPEED
    return np.cos(2 * np.pi * np.outer(times, HERTZ) + PHASES).sum(axis=1).astype(np.float32)


def trace(station, channel="BHZ", data=None, rate=RATE, **header):
    header = {"network": "XX", "station": station, "channel": channel, **header}
    data = wave(station, rate=rate) if data is None else data
    return obspy.Trace(data, {"sampling_rate": rate, "starttime": 1.7e9, **header})


def whole(**changed):
    return [changed.get(station) or trace(station) for station in PLACES]


def three_components():
    angles = {"BHE": -100, "BHN": 160, "BHZ": 40}
    return [trace(s, code, wave(s, angles[code])) for s in PLACES for code in angles]


@pytest.fixture
def saved(tmp_path):
    def save(traces):
        with (tmp_path / "a.mseed").open("wb") as file:
            for each in traces:
                each.write(file, "MSEED")
        return tmp_path / "a.mseed"

    return save


@pytest.fixture
def opened(saved):
    def call(traces, component=None, **hints):
        file = open_file(saved(traces), Hints(FileSettings(component=component), **hints))
        return file, file.read(0, file.snapshots), "\n".join(file.notes + file.faults)

    return call


@pytest.fixture
def process(cli, saved, tmp_path):
    def call(traces, *flags):
        rows = "".join(f"{name},{x},{y}\n" for name, (x, y) in PLACES.items())
        (tmp_path / "p.csv").write_text("station,x,y\n" + rows)
        shape = "--positions-m", tmp_path / "p.csv", "--speed", SPEED
        done = cli("process", saved(traces), *shape, "--band", "1,5", "--block", 10, *flags)
        return [json.loads(line)["doa_deg"] for line in done.out.splitlines()], done.err

    return call


def assert_holds(samples, stations, doa_deg=40):
    for column, station in zip(samples.T, stations, strict=True):
        truth = wave(station, doa_deg) if station else np.zeros(len(column))
        np.testing.assert_allclose(column, truth - truth.mean(), atol=1e-3)


@pytest.mark.parametrize(
    ("traces", "said"),
    [
        (three_components, "component BHZ"),
        (lambda: [whole()[at] for at in (2, 0, 4, 1, 3)], "by name"),
        (lambda: whole(A2=trace("A2", data=wave("A2", seconds=8))), "XX.A2..BHZ holds only"),
        (lambda: [trace("A1", "LWS", rate=1.0), *whole()], "left out: XX.A1..LWS"),
        (lambda: whole(A1=trace("A1", rate=19.99995)), "19.9999"),
        (lambda: whole()[1:], "A1 has a position but no trace"),
    ],
    ids=["components", "order", "short", "weather", "drift", "missing"],
)
def test_the_bearing_holds_throughout_and_the_log_tells(process, traces, said):
    bearings, log = process(traces())
    assert bearings == [pytest.approx([40], abs=1)] * 4
    assert said in log


def test_another_component(opened):
    for component in ("n", "BHN"):
        assert_holds(opened(three_components(), component)[1], PLACES, 160)
    with pytest.raises(InputError, match=r"\(BHE, BHN, BHZ\) holds the component R"):
        opened(three_components(), "R")


def test_a_station_without_the_component_keeps_its_place(opened):
    file, samples, said = opened([t for t in three_components() if t.id != "XX.A2..BHZ"])
    assert_holds(samples, ["A1", None, "A3", "A4", "A5"])
    assert file.dead_channels == (1,) and "not of the others' component" in said


def test_other_instruments_and_logs_are_left_out(opened):
    log = trace("A1", "LOG", np.frombuffer(b"clock locked", "S1").copy(), rate=0.0)
    slow = [trace(station, "LHZ", rate=1.0) for station in PLACES]
    strong = [trace(station, "BNZ", wave(station, 0)) for station in PLACES]
    mast = trace("MET", "BKO", wave("A1"))
    assert_holds(opened([log, mast, *slow, *strong, *whole()])[1], PLACES)


@pytest.mark.parametrize("codes", ["HD1 HD2 HD3 HD4 HD5", "CH0 CH1 CH2 CH3 CH4"])
def test_one_logger_may_number_its_sensors(opened, codes):
    traces = [trace("ARR", c, wave(s)) for c, s in zip(codes.split(), PLACES, strict=True)]
    assert_holds(opened(traces)[1], PLACES)


def test_names_order_the_channels(opened):
    file, samples, said = opened(whole(), names=("xx.a4", "B9", "XX.A1..BHZ", "a2", "A3"))
    assert_holds(samples, ["A4", None, "A1", "A2", "A3"])
    assert file.dead_channels == (1,) and "no position, and are left out: XX.A5..BHZ" in said


def test_names_that_are_not_the_stations_leave_the_order(opened):
    numbered = [trace(str(n), data=wave(station)) for n, station in enumerate(PLACES, 1)]
    _, samples, said = opened(numbered, names=tuple("01234"))
    assert_holds(samples, PLACES)
    assert "in the order in which they stand" in said


def test_names_that_fit_twice_or_contradict_channels_are_refused(opened):
    with pytest.raises(InputError, match=r"A1 fits XX\.A1\.\.BHZ, XX\.A1\.10\.BHZ"):
        opened([*whole(), trace("A1", location="10")], names=tuple(PLACES))
    with pytest.raises(InputError, match=r"--channels puts XX\.A3\.\.BHZ at the position of A2"):
        opened(whole(), names=("A1", "A2"), channels=(0, 2))


def test_channels_may_count_every_trace(opened):
    assert_holds(opened(three_components(), channels=(1, 4, 7))[1], ["A1", "A2", "A3"], 160)


@pytest.mark.parametrize(
    ("odd", "cause"),
    [
        (lambda: trace("A3", data=np.full(800, 7, np.float32)), "never changes"),
        (lambda: trace("A3", starttime=1.6e9), "holds only 0 s"),
        (lambda: trace("A3", rate=40.0), "has 40 samples a second, and XX.A1..BHZ has 20"),
    ],
)
def test_an_odd_trace_is_a_dead_channel(opened, odd, cause):
    file, samples, _ = opened(whole(A3=odd()))
    assert_holds(samples, ["A1", "A2", None, "A4", "A5"])
    assert file.dead_channels == (2,) and cause in file.faults[0]


def test_three_sensors_lose_time_rather_than_become_a_line(opened):
    file, _, said = opened(whole(A2=trace("A2", data=wave("A2", seconds=8)))[:3])
    assert (file.snapshots, file.dead_channels) == (160, ()) and "XX.A2..BHZ ends" in said


def test_a_drifting_clock_is_followed(opened):
    file, samples, _ = opened(whole(A1=trace("A1", rate=19.99)))
    assert file.sample_rate == RATE
    np.testing.assert_allclose(samples[30:760, 0], wave("A1")[30:760], atol=0.3)
