import signal

import msgpack
import msgpack_numpy
import numpy as np
import pytest
import scipy.io
import zmq

from streamdoa import Estimator, Publisher, SensorArray, Subscriber
from tests.physics import arrivals, line, snapshots
from tests.services import ANY_PORT, frame, json_lines

Y = snapshots(line(8), [-31.4, 12.7], 6000, 0.05).astype(np.complex64)


def test_good_and_bad_frames_over_tcp(lab):
    node = lab.node("--sensors", 8, "--workers", 2)
    assert node.process.log.index("warm") < node.process.log.index("ready")
    spoilt = np.where(np.arange(8) == 3, np.nan, Y[:2])
    bad = {
        "not_msgpack": [b"\xc1 not msgpack", msgpack.packb([1, 2])],
        "size": [frame(Y[0, :7]), frame([])],
        "dtype": [frame(Y[0], dtype="cf16_le"), frame(Y[0], dtype="rf32_le")],
        "not_finite": [frame(spoilt[0]), frame(spoilt)],
        "version": [frame(Y[0], v=2)],
        "sensors": [frame(Y[0], sensors=4)],
        "field": [msgpack.packb({"data": "text"}), frame(Y[0], t_ns="now")],
    }
    payloads = [payload for group in bad.values() for payload in group]
    for seq, payload in enumerate(payloads):
        node.send(frame(Y[seq], seq=seq, t_ns=1000 + seq, note={"unknown": [1]}))
        node.send(payload, b"other")
    node.sender.send_multipart([b"a", b"b", frame(Y[0])])
    node.send(frame(Y[12:], seq=15, t_ns=7))
    node.sender.send(frame(Y[0]))

    results, expected = node.take(6001), Estimator(SensorArray.ula(8)).estimate_many(Y)
    labels = [(r["stream"], r["seq"], r["index"], r["t_ns"]) for r in results[:-1]]
    assert labels == [("array", s, 0, 1000 + s) for s in range(12)] + [
        ("array", 15, i, 7) for i in range(5988)
    ]
    for result, estimate in zip(results, expected, strict=False):
        for name in ("count", "doa_deg", "power", "magnitude", "noise_power", "doa_std_deg"):
            assert result[name] == np.asarray(getattr(estimate, name)).tolist()
    assert results[0]["doa_deg"] == pytest.approx([-31.4, 12.7], abs=0.5)
    assert (results[-1]["stream"], results[-1]["seq"], results[-1]["v"]) == ("", 0, 1)

    status = node.stop()
    assert [status[key] for key in ("received", "processed", "dropped", "missed")] == [27, 14, 0, 3]
    causes = {cause: count for cause, count in status["rejected_by_cause"].items() if count}
    assert causes == {cause: len(group) for cause, group in bad.items()} | {"parts": 1}
    assert status["settings"]["sensors"] == 8 and status["settings"]["method"] == "refined"
    assert "expected a multiple of 64 bytes (8 sensors of cf32_le), got 56" in node.process.log
    assert node.process.log.count("(size)") == 1 and not node.messages[b"doa"]


@pytest.mark.slow
def test_the_radar_snapshot(lab, data):
    y = scipy.io.loadmat(data / "radar/realData_demo.mat")["bv_final"]
    found = {}
    for method in ("grid", "refined"):
        node = lab.node("--sensors", 86, "--method", method)
        node.send(frame(y))
        found[method] = node.take(1)[0]
    assert found["refined"]["doa_deg"] == pytest.approx([0, 7], abs=0.1)
    strongest = np.array(found["grid"]["doa_deg"])[np.argsort(found["grid"]["power"])[-3:]]
    assert sorted(strongest) == [0, 6, 8] and "doa_std_deg" not in found["grid"]


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_finishes_pending_work(lab, how):
    node = lab.node("--sensors", 8, "--max-age", 60)
    for _ in range(5):
        node.send(frame(Y))
    node.take(1)
    status = node.stop(how)
    assert (status["processed"], status["pending"], status["results"]) == (5, 0, 30_000)
    assert len(node.messages[b"doa"]) == 29_999


@pytest.mark.slow
def test_packed_output_and_the_library_api(lab):
    with Publisher(ANY_PORT, "roof", wait=0) as publisher:
        node = lab.node("--sensors", 8, "--packed", source=publisher.endpoint)
        with Subscriber(node.output, ("doa", "status")) as subscriber:
            assert publisher.wait_for_subscriber(10) and subscriber.receive(10)[0] == "status"
            publisher.send(Y, t_ns=10**9, sample_rate=1000)
            publisher.send(np.zeros(8, complex))
            results = list(zip(range(6001), (m for m in subscriber if "seq" in m), strict=False))
    large, empty = node.take(2, b"packed")
    expected = Estimator(SensorArray.ula(8)).estimate_many(Y)
    angles = np.frombuffer(large["doa_deg"], "<f8").reshape(large["results"], large["width"])
    np.testing.assert_array_equal(angles, expected.doa_deg[:, : large["width"]])
    np.testing.assert_array_equal(np.frombuffer(large["count"], "<u2"), expected.count)
    np.testing.assert_array_equal(
        np.frombuffer(large["t_ns"], "<i8"), 10**9 + 10**6 * np.arange(6000)
    )
    assert (empty["seq"], empty["results"], empty["width"]) == (1, 1, 0)
    assert all(
        r["doa_deg"] == e.doa_deg.tolist() and r["index"] == i
        for (i, r), e in zip(results, expected, strict=False)
    )
    assert (results[-1][1]["stream"], results[-1][1]["count"]) == ("roof", 0)


@pytest.mark.slow
def test_reversed_sockets_a_topic_filter_and_a_config_file(lab, tmp_path):
    listener = lab.socket(zmq.SUB)
    listener.subscribe(b"")
    listener.bind(ANY_PORT)
    config = tmp_path / "node.toml"
    config.write_text(
        'sensors = 4\nspacing = 0.25\ntopic = "roof"\ninput-bind = true\noutput_connect = true\n'
    )
    process = lab.start(
        "run",
        "--config",
        config,
        "--sensors",
        8,
        "--input",
        ANY_PORT,
        "--output",
        listener.last_endpoint.decode(),
    )
    sender = lab.socket(zmq.XPUB)
    sender.connect(process.expect(r"frames from (\S+),")[1])
    assert sender.recv() == b"\1roof" and listener.recv_multipart()[0] == b"status"
    for topic, angle in ((b"roof2", 50), (b"roof", -20)):
        data = msgpack.packb({"data": arrivals(line(8, 0.25), angle)}, default=msgpack_numpy.encode)
        sender.send_multipart([topic, data])
    result = next(
        msgpack.unpackb(m[1]) for m in iter(listener.recv_multipart, None) if m[0] == b"doa"
    )
    assert result["doa_deg"] == pytest.approx([-20], abs=0.01)


def test_generate_watch_and_tracks(lab):
    source = lab.free_endpoint()
    node = lab.node("--sensors", 16, "--tracks", source=source)
    watchers = [
        lab.start("watch", "--input", node.output, "--count", 5, *extra)
        for extra in ([], ["--tracks"])
    ]
    lab.start(
        "generate",
        "--output",
        source,
        "--sensors",
        16,
        "--source=-20.5",
        "--source",
        "33,magnitude=0.8",
        "--snr",
        40,
        "--seconds",
        30,
    )
    assert [watcher.wait() for watcher in watchers] == [0, 0]
    results, tracked = (json_lines(watcher.output) for watcher in watchers)
    assert len(results) == 5 and results[0]["doa_deg"] == pytest.approx([-20.5, 33], abs=0.3)
    for message in (tracked[-1], node.take(5, b"tracks")[-1]):
        assert [track["doa_deg"] for track in message["tracks"]] == pytest.approx(
            [-20.5, 33], abs=0.3
        )
