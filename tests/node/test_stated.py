"""What a frame states cannot hurt the node, and a slow build delays only its own stream."""

import signal
import sys

import numpy as np
import pytest

from streamdoa import Estimator, SensorArray, WidebandEstimator, limits
from streamdoa.wire.samples import CF32
from tests.physics import arrivals, circle, line, noise, snapshots
from tests.pipeline.planning import planner
from tests.recordings import write_recording
from tests.services import ANY_PORT, frame, json_lines, wait_until

LIGHT, HERTZ, RING = 299_792_458, 433.92e6, circle(5, 0.25)
# Starts a node that counts the estimators it builds. Those that meet a condition wait for a file.
WATCHED = """
import os, threading, time
from streamdoa import Estimator, WidebandEstimator
from streamdoa.cli.main import main

def watch(kind, real):
    def build(self, array, *arguments, **options):
        real(self, array, *arguments, **options)
        os.write(1, b"built on %s\\n" % threading.current_thread().name.encode())
        while {} and not os.path.exists({!r}):
            time.sleep(0.01)
    kind.__init__ = build

for kind in Estimator, WidebandEstimator:
    watch(kind, kind.__init__)
main()
"""
# Starts a node that is held up after each answer, as on a busy host.
DAWDLING = """
import time
from streamdoa.cli.main import main
from streamdoa.node.sender import Sender

send = Sender.send
Sender.send = lambda *arguments: (send(*arguments), time.sleep(0.2))
main()
"""


def watched(is_slow="False", release=""):
    return [sys.executable, "-c", WATCHED.format(is_slow, str(release))]


def heard(doa_deg, hertz=HERTZ, ring=RING, **fields):
    return frame(arrivals(ring, doa_deg, LIGHT / hertz), **{"frequency": hertz} | fields)


def bearings(results):
    return [round(angle) for result in results for angle in result["doa_deg"]]


@pytest.mark.slow
@pytest.mark.parametrize("slip", [433.92e9, 4e12])
def test_a_slip_in_the_frequency_costs_that_frame_alone(lab, slip):
    node = lab.node("--sensors", 5, "--radius-m", 0.25)
    for payload in heard(1, frequency=slip), heard(40), heard(1, frequency=slip), heard(50):
        node.send(payload)
    assert bearings(node.take(2)) == [40, 50]
    status = node.status(processed=2, rejected=2)
    assert "exceeds the limit of 250" in status["causes"]["rejected"]


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--sensors", 5]])
def test_positions_in_millimetres_cost_that_frame_alone(lab, flags):
    node = lab.node(*flags)
    for size in 1000, 1, 1000, 1:
        node.send(heard(140, sensors=5, positions_m=(size * RING).tolist()))
    assert bearings(node.take(2)) == [140, 140]
    assert "wavelengths across" in node.status(processed=2, rejected=2)["causes"]["rejected"]
    node.process.expect(r"0\.4755 m across")


@pytest.mark.slow
def test_each_stream_keeps_the_positions_that_it_stated(lab, cli, tmp_path):
    mirrored = RING * [1, -1]
    messages = [
        [b"a", heard(40, sensors=5, positions_m=RING.tolist())],
        [b"b", heard(70, ring=mirrored, positions_m=mirrored.tolist())],
        [b"a", heard(41)],
        [b"b", heard(71, ring=mirrored)],
        [b"a", heard(42, positions_m=[[0, 0]])],
    ]
    node = lab.node()
    for topic, payload in messages:
        node.send(payload, topic)
    assert sorted(bearings(node.take(4))) == [40, 41, 70, 71]
    assert "positions_m" in node.status(processed=4, rejected=1)["causes"]["rejected"]
    done = cli("process", write_recording(tmp_path / "a.sdoa", messages, sensors=None))
    assert bearings(json_lines(done.out)) == [40, 70, 41, 71] and "positions_m" in done.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "bad"),
    [
        ([], frame(np.full(4, np.nan), sensors=4)),
        ([], frame(np.ones(4), sensors=4, dtype="rf32_le")),
        (["--max-sources", 4], frame(np.ones(4), sensors=4)),
        (["--dead-channels", 6], frame(np.ones(4), sensors=4)),
        ([], frame(np.ones(4), sensors=4, frequency=1e12, positions_m=circle(4, 1).tolist())),
    ],
    ids=["not finite", "real", "too few for the settings", "no such channel", "too wide"],
)
def test_a_bad_first_frame_does_not_set_the_sensors(lab, cli, tmp_path, flags, bad):
    good = [frame(y, sensors=8) for y in snapshots(line(8), [30], 20)]
    node = lab.node(*flags)
    for payload in bad, *good:
        node.send(payload)
    assert bearings(node.take(20)) == [30] * 20
    assert node.status(processed=20, rejected=1)["settings"]["sensors"] == 8
    path = write_recording(tmp_path / "a.sdoa", [[each] for each in (bad, *good)], sensors=None)
    assert bearings(json_lines(cli("process", path, *flags).out)) == [30] * 20


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--lossless"]])
def test_a_slow_build_delays_only_its_own_stream(lab, tmp_path, flags):
    command = watched("self.array.aperture > 1.2", tmp_path / "go")
    node = lab.node("--sensors", 5, "--radius-m", 0.25, "--max-age", 0.5, *flags, command=command)
    node.send(heard(10), b"quick")
    node.take(1)
    for angle, hertz in (20, 800e6), (21, HERTZ), (22, 800e6):
        node.send(heard(angle, hertz), b"slow")
    wait_until(lambda: "building" in node.status()["causes"])
    node.send(heard(11), b"quick")
    assert bearings(node.take(1)) == [11] and node.status(processed=2)["state"] == "running"
    (tmp_path / "go").touch()
    assert bearings(node.take(3)) == [20, 21, 22]
    assert node.stop()["processed"] == 5


@pytest.mark.slow
def test_frames_that_wait_for_a_build_are_bounded_and_counted(lab, tmp_path):
    command = watched("self.array.aperture > 1.2", tmp_path / "go")
    node = lab.node("--sensors", 5, "--radius-m", 0.25, "--max-age", 0.2, command=command)
    for seq in range(200):
        node.send(heard(20, 800e6, seq=seq, sample_rate=100))
    assert node.status(received=200, pending=64)["dropped_by_cause"]["age"] == 136
    (tmp_path / "go").touch()
    assert [result["seq"] for result in node.take(64)] == [0, *range(137, 200)]


@pytest.mark.slow
def test_the_loop_runs_on_while_the_first_frames_estimator_is_built(lab, tmp_path):
    command = watched("self.array.sensors == 5", tmp_path / "go")
    node = lab.node("--elevation-deg=0,90", command=command)
    for angle in 40, 41, 42:
        node.send(heard(angle, sensors=5, positions_m=RING.tolist()))
    wait_until(lambda: "building" in node.status()["causes"])
    for _ in range(100):  # Unread, they would fill the queue, and the sender would pass for dead.
        node.send(b"rubbish", b"other")
    node.status(received=103, pending=3)
    (tmp_path / "go").touch()
    assert bearings(node.take(3)) == [40, 41, 42]


@pytest.mark.slow
def test_a_first_frame_whose_build_fails_late_does_not_set_the_sensors(lab, tmp_path):
    slow = WATCHED.replace("real(self, array, *arguments, **options)", "late(self, array, options)")
    late = "def late(self, array, options):\n  time.sleep(1); REAL(self, array, **options)\nmain()"
    script = slow.replace("for kind", "REAL = Estimator.__init__\nfor kind").replace("main()", late)
    node = lab.node("--max-sources", 4, command=[sys.executable, "-c", script.format(False, "")])
    node.send(frame(np.ones(4), sensors=4))
    node.status(rejected=1)
    node.send(frame(arrivals(line(8), 30), sensors=8))
    assert bearings(node.take(1)) == [30]


@pytest.mark.slow
def test_with_sensors_given_one_topic_lends_no_positions_to_another(lab, cli, tmp_path):
    messages = [
        [b"a", heard(40, positions_m=RING.tolist())],
        [b"b", frame(arrivals(line(5), 20), frequency=HERTZ)],
        [b"c", frame(arrivals(line(5), 21))],
        [b"d", frame(arrivals(line(5), 22), positions_m=line(5, 0.3).tolist())],
        [b"e", frame(arrivals(line(5), 23), positions_m=RING.tolist())],
    ]
    node = lab.node("--sensors", 5)
    for topic, payload in messages:
        node.send(payload, topic)
    assert sorted(bearings(node.take(4))) == [20, 21, 22, 40]
    assert "frequency" in node.status(processed=4, rejected=1)["causes"]["rejected"]
    node.send(heard(40, frequency="868M"), b"a")
    node.process.expect(r"(?s)states other positions.*'a' states '868M'")
    done = cli("process", write_recording(tmp_path / "a.sdoa", messages, sensors=5), "--sensors", 5)
    assert bearings(json_lines(done.out)) == [40, 20, 21, 22]
    assert "'d' states other positions, 1.2 m across" in done.err


@pytest.mark.slow
def test_positions_that_jitter_or_travel_are_one_array(lab):
    node, rng = lab.node("--integrate", 10, command=watched()), np.random.default_rng(0)
    for seq in range(100):
        stated = RING + seq + rng.normal(0, 2e-4, RING.shape)
        y = arrivals(RING, 40, LIGHT / HERTZ) * np.exp(1j * seq) + 0.01 * noise(rng, 5)
        node.send(frame(y, sensors=5, frequency=HERTZ, positions_m=stated.tolist()))
    assert bearings(node.take(10)) == [40] * 10
    assert node.process.output.count("built on builder") == 1


@pytest.mark.slow
def test_frames_that_each_need_a_build_do_not_wait_for_ever(lab, tmp_path):
    command = watched("self.array.aperture > 1.2", tmp_path / "go")
    node = lab.node("--sensors", 5, "--radius-m", 0.25, "--max-age", 0.2, command=command)
    for step in range(20):
        node.send(heard(20, 800e6 + step * 1e7))
    assert node.status(received=20, pending=1)["dropped_by_cause"]["age"] == 19
    (tmp_path / "go").touch()


@pytest.mark.slow
def test_the_waiting_frames_of_many_topics_share_the_queues_limit(lab, tmp_path):
    command = watched("self.array.aperture > 1.2", tmp_path / "go")
    node = lab.node("--sensors", 5, "--radius-m", 0.25, "--max-queue-mib", 1, command=command)
    for topic in range(30):
        node.send(frame(np.ones((4000, 5)), frequency=800e6), b"%d" % topic)
    assert node.status(received=30)["queue_bytes"] <= 2**20
    (tmp_path / "go").touch()


def test_a_frequency_that_is_no_number_is_named_once(cli, tmp_path):
    messages = [[heard(40)], *[[heard(40, frequency="868M")]] * 3]
    done = cli(
        "process", write_recording(tmp_path / "a.sdoa", messages, sensors=5), "--radius-m", 0.25
    )
    assert done.err.count("states '868M' as its 'frequency'") == 1


@pytest.mark.slow
def test_a_reload_goes_by_the_frames_as_they_are_now(lab, tmp_path):
    (config := tmp_path / "a.toml").write_text("channels = [0, 1, 2]")
    node = lab.node("--config", config, command=[sys.executable, "-c", DAWDLING])
    for turn, (text, payload) in enumerate(
        [
            ("channels = [0, 1, 2]", frame(arrivals(line(5), 20), sensors=5)),
            ("", frame(arrivals(line(5), 20), sensors=5, frequency=5.8e9)),
            ("radius_m = 0.025", heard(20, 5.8e9, RING / 10, sensors=5)),
            ("radius_m = 0.025", heard(20, 3e8, RING / 10, sensors=5)),
            ("radius_m = 10", heard(20, 1e7, RING * 40, sensors=5)),
        ]
    ):
        config.write_text(text)
        node.process.popen.send_signal(signal.SIGHUP)
        wait_until(lambda turn=turn: node.process.log.count("reloaded") > turn)
        node.send(payload)
        assert bearings(node.take(1)) == [20]


@pytest.mark.slow
def test_every_file_of_a_series_has_the_positions_and_no_other_recording(lab, cli, tmp_path):
    sender, path = lab.sender(), tmp_path / "roof.sdoa"
    flags = "--input", sender.last_endpoint.decode(), "--count", 30, "--rotate-mib", 0.001
    recorder = lab.start("record", path, *flags)
    sender.recv()
    for seq in range(30):
        stated = {} if seq else {"positions_m": RING.tolist()}
        sender.send_multipart([b"a", heard(140, sensors=5, seq=seq, **stated)])
    assert recorder.wait() == 0
    later = sorted(tmp_path.glob("roof_*"))[-1]
    assert set(bearings(json_lines(cli("process", later).out))) == {140}
    unplaced = [[b"a", frame(arrivals(line(5), 20), sensors=5)]]
    other = write_recording(tmp_path / "mast.sdoa", unplaced, sensors=None)
    assert bearings(json_lines(cli("process", later, other).out))[-2:] == [140, 20]
    for part in [later], [path, "--start-frame", 2]:
        node = lab.node("--sensors", 5, source=(source := lab.free_endpoint()))
        cli("replay", *part, "--output", source, "--flat-out")
        assert bearings(node.take(1)) == [140]


def wideband_frame(centre, seq):
    rng, offsets = np.random.default_rng(seq), np.fft.fftfreq(4000, 1e-6)
    waves = np.array([arrivals(RING, 70, LIGHT / (centre + offset)) for offset in offsets])
    samples = np.fft.ifft(noise(rng, 4000, 1) * waves, axis=0, norm="ortho")
    return frame(samples + 0.1 * noise(rng, 4000, 5), seq=seq, sample_rate=1e6, frequency=centre)


@pytest.mark.slow
def test_wideband_tunings_come_from_the_frames_and_are_built_once_off_the_loop(lab, cli, tmp_path):
    flags = "--sensors", 5, "--radius-m", 0.25, "--band=-400k,400k", "--block", "4ms"
    node = lab.node(*flags, "--max-age", 30, command=watched())
    payloads = [wideband_frame(300e6 + 30e6 * (seq % 9), seq) for seq in range(27)]
    for payload in payloads:
        node.send(payload)
    live = node.take(27)
    assert [r["doa_deg"] for r in live] == [pytest.approx([70], abs=1)] * 27
    assert node.process.output.splitlines() == ["built on MainThread"] + ["built on builder"] * 9
    path = write_recording(tmp_path / "a.sdoa", [[b"array", each] for each in payloads], sensors=5)
    offline = json_lines(cli("process", path, *flags).out)
    assert [r["doa_deg"] for r in offline] == [r["doa_deg"] for r in live]


@pytest.mark.parametrize("band", ["100k,400k", "433.6M,434.3M"])
@pytest.mark.parametrize("rate", [[], ["--sample-rate", "1M"]])
def test_a_radio_band_needs_no_frequency_at_the_start(cli, band, rate):
    cli("warm", "--sensors", 5, "--radius-m", 0.25, "--band", band, *rate)


def test_estimators_are_let_go_past_their_share_of_memory(monkeypatch):
    plans = planner(sensors=5, radius_m=0.25)
    made = [plans.plan(CF32, None, 1e6 * megahertz) for megahertz in (400, 410, 420)]
    made[0].prepare()
    size = made[0].channels[0].estimator.get().table_bytes
    monkeypatch.setattr(limits, "MAX_ESTIMATOR_BYTES", 2.5 * size)
    for number in 1, 0, 2:
        made[number].prepare()
    assert [plan.is_ready for plan in made] == [True, False, True]


@pytest.mark.filterwarnings("ignore::streamdoa.AmbiguityWarning")
def test_the_limit_of_aperture_grows_with_the_sensors_the_band_and_a_narrow_sector():
    pair = SensorArray.ula(2, 300)
    with pytest.raises(ValueError, match="300 wavelengths across, which exceeds the limit of 250"):
        Estimator(pair)
    assert Estimator(pair, sector_deg=(-5, 5)).sector_deg == (-5, 5)
    assert Estimator(SensorArray.ula(64, 5)).max_sources == 16
    square = 30 * np.array([[0, 0], [0, 1], [1, 1], [1, 0]])
    assert WidebandEstimator(square, 16000, (300, 7000)).array.aperture > 800
    for positions_m, band in (square, (6000, 7000)), (2 * square, (300, 7000)):
        with pytest.raises(ValueError, match="exceeds the limit"):
            WidebandEstimator(positions_m, 16000, band)


def test_a_hangup_during_the_warm_up_takes_effect(lab, tmp_path):
    (config := tmp_path / "a.toml").write_text("sensors = 8")
    sender, command = lab.sender(), watched("True", tmp_path / "go")
    sockets = "--input", sender.last_endpoint.decode(), "--output", ANY_PORT
    process = lab.start("run", "--config", config, *sockets, command=command)
    process.expect("built on")
    config.write_text("sensors = 8\nmounting_offset_deg = 30")
    process.popen.send_signal(signal.SIGHUP)
    (tmp_path / "go").touch()
    process.expect("reloaded")
    node = lab.attach(process, process.expect(r"results on (\S+)\n")[1], sender)
    node.send(frame(arrivals(line(8), 20)))
    assert bearings(node.take(1)) == [50]


@pytest.mark.slow
def test_a_reload_gives_a_running_track_its_elevation(lab, tmp_path):
    (config := tmp_path / "a.toml").write_text("sensors = 8\nradius = 0.6\ntracks = true\n")
    node = lab.node("--config", config)
    wave = arrivals(circle(8, 0.6) * np.cos(np.radians(15)), 40)

    def tracks_once(condition):
        for _ in range(300):
            for _ in range(5):
                node.send(frame(wave))
            if (tracks := node.take(1, b"tracks")[0]["tracks"]) and condition(tracks[0]):
                break
        return [(track["id"], track.get("elevation_deg")) for track in tracks]

    assert tracks_once(bool) == [(1, None)]
    config.write_text(config.read_text() + "elevation_deg = [0, 90]")
    node.process.popen.send_signal(signal.SIGHUP)
    node.process.expect("reloaded")
    ((_, elevation),) = tracks_once(lambda track: "elevation_deg" in track)
    assert elevation == pytest.approx(15, abs=1)
