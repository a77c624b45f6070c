import contextlib
import json
import re
import select
import socket
import sys
import threading
import time

import psutil
import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

from tests.physics import line, snapshots
from tests.services import frame, http_get, wait_until

Y = snapshots(line(8), [-31.4, 12.7], 1000, 0.05)
# Starts a node whose processing misbehaves for frames with seq 13.
SABOTAGED = """
import time
from streamdoa.cli.main import main
from streamdoa.estimation.estimator import Estimator
from streamdoa.node import jobs, node

def process(segments, real=jobs.process):
    results = real(segments)
    if 13 in results.labels.seq:
        {}
    return results

jobs.process, node.HANG_S = process, 4
node.LoneSnapshots.finished_job = lambda *_: None
main()
"""


def sabotaged(statement):
    return [sys.executable, "-c", SABOTAGED.format(statement)]


def fetch(node, path):
    return http_get(re.search(r"metrics on (\S+)/metrics", node.process.log)[1] + path)


@pytest.fixture
def systemd(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "n"))
        manager.settimeout(0.05)
        heard, done = [], threading.Event()

        def listen():
            while not done.is_set():
                with contextlib.suppress(TimeoutError):
                    heard.append(manager.recv(4096).decode())

        thread = threading.Thread(target=listen)
        thread.start()
        yield {"NOTIFY_SOCKET": str(tmp_path / "n"), "WATCHDOG_USEC": "1000000"}, heard
        done.set()
        thread.join()


@pytest.mark.slow
def test_a_publisher_that_starts_late_restarts_repeats_and_steps_its_clock(lab):
    source = lab.free_endpoint()
    node = lab.node("--sensors", 8, "--stale-after", 1.5, source=source)
    assert node.status()["stale"]
    for seqs, t_ns in (([5, 6, 6, 9], 4 * 10**18), ([0, 1], 0)):
        with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
            sender.bind(source)
            assert sender.poll(10_000)
            for seq in seqs:
                sender.send(frame(Y[0], seq=seq, t_ns=t_ns))
            assert [(r["seq"], r["t_ns"]) for r in node.take(len(seqs))] == [
                (s, t_ns) for s in seqs
            ]
    status = node.status(processed=6, stale=False)
    assert [status[key] for key in ("missed", "repeated", "restarts", "dropped", "rejected")] == [
        2,
        1,
        1,
        0,
        0,
    ]
    assert node.status(stale=True)["input_age_s"] > 1.5


@pytest.mark.slow
def test_a_publisher_that_vanishes_without_closing(lab):
    sender, frozen, done = lab.sender(), set(), threading.Event()
    upstream = ("127.0.0.1", int(sender.last_endpoint.rpartition(b":")[2]))
    with socket.create_server(("127.0.0.1", 0)) as relay, contextlib.ExitStack() as stack:
        peers = {}

        def forward():
            while not done.is_set():
                for ready in select.select([relay, *peers.keys() - frozen], [], [], 0.05)[0]:
                    if ready is relay:
                        near, far = relay.accept()[0], socket.create_connection(upstream)
                        peers.update(
                            {stack.enter_context(near): far, stack.enter_context(far): near}
                        )
                    elif data := ready.recv(65536):
                        peers[ready].sendall(data)

        thread = threading.Thread(target=forward)
        thread.start()
        try:
            node = lab.node("--sensors", 8, source=f"tcp://127.0.0.1:{relay.getsockname()[1]}")
            sender.recv()
            frozen.update(peers)
            assert sender.recv() == b"\1"  # It subscribed again, over a new connection.
            sender.send(frame(Y[0]))
            assert node.take(1)[0]["count"] == 2 and node.stop()["rejected"] == 0
        finally:
            done.set()
            thread.join()


@pytest.mark.slow
def test_the_node_serves_again_after_an_oversize_message(lab):
    node = lab.node("--sensors", 8, "--max-message-mib", 0.01)
    node.send(frame(Y[0], seq=0))
    node.send(frame(Y, seq=1))
    while node.sender.recv() != b"\1":
        pass
    node.send(frame(Y[0], seq=2))
    assert [result["seq"] for result in node.take(2)] == [0, 2]
    assert node.stop()["rejected_by_cause"]["too_large"] == 1
    assert "--max-message-mib" in node.process.log


@pytest.mark.parametrize(
    ("cause", "limit"),
    [("age", ["--max-age", 0.05]), ("queue", ["--max-queue-mib", 1, "--max-age", 60])],
)
def test_overload_drops_the_oldest_frames(lab, cause, limit):
    node = lab.node("--sensors", 8, "--packed", "--workers", 1, *limit)
    for seq in range(300):
        node.send(frame(Y, seq=seq))
    node.status(received=300, pending=0)
    node.send(frame(Y, seq=300))
    status = node.status(received=301, pending=0)
    seqs = [message["seq"] for message in node.take(status["processed"], b"packed")]
    assert status["dropped"] == status["dropped_by_cause"][cause] > 0 and status["missed"] == 0
    assert seqs == sorted(seqs) and seqs[-1] == 300


@pytest.mark.slow
def test_a_stalled_subscriber_harms_nobody(lab):
    node = lab.node("--sensors", 8, "--method", "grid", "--max-age", 60)
    stalled = lab.listener(node.output, rcvhwm=1, rcvbuf=4096)
    stalled.recv_multipart()
    for _ in range(12):
        for _ in range(10):
            node.send(frame(Y))
        assert [result["index"] for result in node.take(10_000)] == list(range(1000)) * 10
    assert node.stop()["processed"] == 120


@pytest.mark.slow
def test_lossless_pushes_back_on_the_sender_and_loses_nothing(lab):
    node = lab.node(
        "--sensors", 8, "--method", "grid", "--lossless", "--packed", "--max-age", 0.001
    )
    stalled = lab.listener(node.output, rcvhwm=1, rcvbuf=4096)
    stalled.recv_multipart()
    before = psutil.Process(node.process.popen.pid).memory_info().rss
    node.sender.sndtimeo, sent = 1000, 0
    with pytest.raises(zmq.Again):
        for sent in range(10_000):
            node.send(frame(Y, seq=sent))
    assert psutil.Process(node.process.popen.pid).memory_info().rss - before < 100e6
    stalled.close()
    assert [message["seq"] for message in node.take(sent, b"packed")] == list(range(sent))
    assert node.stop()["dropped"] == 0


@pytest.mark.slow
def test_a_worker_that_raises_loses_one_frame(lab):
    node = lab.node("--sensors", 8, command=sabotaged("raise ZeroDivisionError('planted')"))
    for seq in range(30):
        node.send(frame(Y[seq], seq=seq))
    assert [result["seq"] for result in node.take(29)] == [*range(13), *range(14, 30)]
    assert node.stop()["rejected_by_cause"]["internal"] == 1 and "planted" in node.process.log


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("Estimator.estimate_many = None", "stopped working"),
        ("raise SystemExit", "worker thread died"),
    ],
)
def test_a_dead_pipeline_exits_non_zero(lab, statement, cause):
    node = lab.node("--sensors", 8, command=sabotaged(statement))
    node.send(frame(Y, seq=13))
    assert node.process.wait() == 1 and cause in node.process.log


@pytest.mark.slow
def test_a_hung_worker_starves_the_watchdog_and_then_ends_the_process(lab, systemd):
    environment, heard = systemd
    node = lab.node(
        "--sensors", 8, "--metrics-port", 0, command=sabotaged("time.sleep(60)"), env=environment
    )
    assert fetch(node, "/health")[0] == 200
    node.send(frame(Y, seq=13))
    wait_until(lambda: fetch(node, "/health")[0] == 503)
    node.status(state="stalled")
    fed = heard.count("WATCHDOG=1")
    assert node.process.wait() == 1 and "hung" in node.process.log
    assert heard.count("WATCHDOG=1") == fed > 0


@pytest.mark.slow
def test_notifications_and_metrics(lab, systemd):
    environment, heard = systemd
    node = lab.node("--sensors", 8, "--metrics-port", 0, env=environment)
    for seq in (0, 3):
        node.send(frame(Y[:5], seq=seq))
    node.send(b"rubbish", b'x"}\n\x1b[2Jforged')
    node.status(received=3, pending=0)
    families = text_string_to_metric_families(fetch(node, "/metrics")[1])
    values = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert all(name.startswith("streamdoa_") for name, *_ in values)
    expected = {
        ("streamdoa_frames_received_total",): 3,
        ("streamdoa_frames_missed_total",): 2,
        ("streamdoa_frames_rejected_total", "not_msgpack"): 1,
        ("streamdoa_frames_dropped_total", "age"): 0,
        ("streamdoa_frames_pending",): 0,
        ("streamdoa_latency_seconds_count",): 2,
        ("streamdoa_results_by_sources_total", "2"): 10,
    }
    assert expected.items() <= values.items()
    assert json.loads(fetch(node, "/health")[1])["state"] == "running"
    node.stop()
    wait_until(lambda: "STOPPING=1" in heard)
    assert heard.index("STATUS=Warming up") < heard.index("READY=1") < heard.index("WATCHDOG=1")
    assert r'x"}\n\x1b[2Jforged' in node.process.log and "\x1b" not in node.process.log


@pytest.mark.slow
def test_a_lossless_node_with_a_stalled_subscriber_still_stops(lab):
    node = lab.node("--sensors", 8, "--method", "grid", "--lossless", "--packed")
    stalled = lab.listener(node.output, rcvhwm=1, rcvbuf=4096)
    stalled.recv_multipart()
    for _ in range(200):
        node.send(frame(Y))
    time.sleep(1)
    assert node.process.stop() == 0
    received, processed, dropped = map(
        int,
        node.process.expect(r"(\d+) received, (\d+) processed, 0 rejected, (\d+) dropped").groups(),
    )
    assert received == processed + dropped and dropped > 0
