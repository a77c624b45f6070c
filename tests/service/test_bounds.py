"""Work, memory and backlogs stay bounded, and a stop loses nothing unsaid."""

import json
import signal
import sys

import msgpack
import numpy as np
import pytest
import zmq

from tests.physics import line, snapshots
from tests.recordings import write_recording
from tests.services import ANY_PORT, frame, http_get, run, wait_until

Y = snapshots(line(8), [20], 1024, 0.05)


def test_a_lossless_node_finishes_all_that_was_sent(lab, tmp_path):
    payload = frame(np.tile(Y, (32, 1)))
    path = write_recording(tmp_path / "a.sdoa", [[b"a", payload]] * 64)
    source = lab.free_endpoint()
    node = lab.node(
        "--sensors",
        8,
        "--lossless",
        "--integrate",
        32,
        "--packed",
        "--max-queue-mib",
        4,
        source=source,
    )
    assert lab.start("replay", path, "--output", source, "--flat-out").wait() == 0
    status = node.stop()
    assert (status["processed"], status["dropped"], status["results"]) == (64, 0, 64 * 1024)


@pytest.mark.slow
def test_a_stopped_recorder_writes_all_that_was_sent(lab, tmp_path):
    sender = lab.sender(sndhwm=0)
    recorder = lab.start("record", tmp_path / "a.sdoa", "--input", sender.last_endpoint.decode())
    sender.recv()
    recorder.popen.send_signal(signal.SIGSTOP)
    for _ in range(200_000):
        sender.send(b"frame")
    recorder.popen.send_signal(signal.SIGTERM)
    assert recorder.stop(signal.SIGCONT) == 0 and "recorded 200000 frames" in recorder.log


@pytest.mark.slow
def test_a_lossless_node_stops_though_its_sender_does_not(lab):
    source = lab.free_endpoint()
    node = lab.node("--sensors", 8, "--lossless", "--packed", source=source)
    lab.start("generate", "--sensors", 8, "--output", source, "--flat-out", "--count", 10**7)
    node.take(100, b"packed")
    status = node.stop()
    assert status["received"] == status["processed"] < 10**7 and status["missed"] == 0


LOGS_BUSY_JOBS = """
from streamdoa import Estimator
from streamdoa.cli.main import main

def estimate_many(self, Y, real=Estimator.estimate_many, **options):
    if len(Y) > 1 and Y.any():
        print("job", len(Y), flush=True)
    return real(self, Y, **options)

Estimator.estimate_many = estimate_many
main()
"""


@pytest.mark.slow
def test_silence_does_not_make_the_next_job_huge(lab):
    command = [sys.executable, "-c", LOGS_BUSY_JOBS]
    node = lab.node("--sensors", 256, "--max-sources", 64, "--max-age", 60, command=command)
    for _ in range(4):
        node.send(frame(np.zeros((1024, 256))))
        node.take(1024)
    node.send(frame(snapshots(line(256), np.linspace(-60, 60, 60), 4096, 0.1)))
    assert int(node.process.expect(r"job (\d+)")[1]) <= 10


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [["--integrate", 250_000], ["--integrate", 10**6], ["--sample-rate", 1e7, "--bandwidth", 10]],
)
def test_a_window_that_cannot_fit_is_refused_at_the_start(lab, flags):
    node = lab.start(
        "run", "--sensors", 40, "--output", ANY_PORT, "--input", lab.free_endpoint(), *flags
    )
    assert node.wait() == 2 and "lower --integrate" in node.log


@pytest.mark.slow
def test_a_longer_topic_that_crosses_the_wire_is_named(lab):
    node = lab.node("--sensors", 8, "--topic", "array1")
    for topic in (b"array10", b"array1"):
        node.send(frame(Y[0]), topic)
    assert node.take(1)[0]["stream"] == "array1" and node.stop()["received"] == 1
    assert "ignoring the topic 'array10'" in node.process.log


def test_a_monitor_that_is_outrun_sheds_its_backlog(lab):
    node, size = lab.socket(zmq.XPUB, sndhwm=0), 20_000
    node.bind(ANY_PORT)
    monitor = lab.start("monitor", "--input", node.last_endpoint.decode(), "--port", 0)
    page = monitor.expect(r"(http://\S+/)")[1]
    for _ in range(3):
        node.recv()
    columns = {"index": "<u4", "t_ns": "<i8", "count": "<u2"}
    columns |= dict.fromkeys(("noise_power", "doa_deg", "power", "magnitude"), "<f8")
    packed = {name: np.ones(size, kind).tobytes() for name, kind in columns.items()}
    payload = msgpack.packb(packed | {"stream": "a", "seq": 0, "results": size, "width": 1})
    for _ in range(200):
        node.send_multipart([b"packed", payload], copy=False)
    node.send_multipart([b"status", msgpack.packb({"state": "stopped", "dropped": 7})])

    def view():
        return json.loads(http_get(page + "api/view?span=60")[1])

    wait_until(lambda: view()["node"]["dropped"] == 7)
    assert 0 < wait_until(lambda: sum(row["results"] for row in view()["rows"])) < 100 * size


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [["run", "--sensors", 8], ["generate"], ["kraken"], ["replay", "a.npy"]]
)
def test_a_topic_that_is_not_utf8_gets_a_message(command):
    assert "UTF-8" in run(*command, "--topic", "caf\udce9", code=2, errors="replace").stderr
