"""The node as a process, against a bare relay and libzmq's own proxy."""

import os
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import msgpack
import numpy as np
import psutil
import zmq

from benchmarks import arrays
from benchmarks.common import ANY_PORT, best_times, child, heading, node, row, scene_snapshots
from streamdoa import Estimator, SensorArray

ROUNDS, MESSAGES, PACKED_FRAMES = 7, 200_000, 1000
PINGS, TURN = 6000, 200
# The proxy passes the frames on as they are.
TOPICS = b"doa", b"packed", b"array"
MORE = int(zmq.SNDMORE)


@contextmanager
def connected(service):
    """A sender and a listener around one of relay.py's kinds, or a node with these flags."""
    with (
        zmq.Context() as context,
        context.socket(zmq.XPUB) as sender,
        context.socket(zmq.SUB) as listener,
    ):
        sender.xpub_nodrop, sender.sndhwm, listener.rcvhwm = 1, 0, 0
        sender.linger = listener.linger = 0
        sender.rcvtimeo = listener.rcvtimeo = 30_000
        source = sender.bind(ANY_PORT).addr
        relay = [sys.executable, Path(__file__).with_name("relay.py"), source, service]
        is_baseline = service in ("relay", "proxy", "estimator")
        started = (
            child(relay, r"results on (\S+)\n") if is_baseline else node(source, *service.split())
        )
        with started as (process, output):
            for topic in TOPICS:
                listener.subscribe(topic)
            listener.connect(output)
            sender.recv()
            time.sleep(0.3)
            yield sender, listener, psutil.Process(process.pid)


def frames(count, sensors, size=1):
    """Two sources on a small line, and three on one of 40."""
    distinct = min(count * size, 25_600)
    if sensors == 40:
        Y = scene_snapshots(distinct)
    else:
        Y = arrays.snapshots(SensorArray.ula(sensors), arrays.SCENES["Two"], distinct)
    data, now = [rows.tobytes() for rows in Y.reshape(-1, size, sensors)], time.time_ns()
    return [
        msgpack.packb({"seq": seq, "t_ns": now + 1000 * seq, "data": data[seq % len(data)]})
        for seq in range(count)
    ]


def processor_seconds(process):
    return sum(process.cpu_times()[:2])


def burst(service, payloads):
    """Microseconds of processor time for each frame, and frames a second up to the last result."""
    with connected(service) as (sender, listener, process):
        started, before = time.perf_counter(), processor_seconds(process)
        for payload in payloads:
            sender.send(b"array", MORE)
            sender.send(payload)
        for _ in range(2 * len(payloads)):
            listener.recv()
        wall, spent = time.perf_counter() - started, processor_seconds(process) - before
    return 1e6 * spent / len(payloads), len(payloads) / wall


def latencies(services, payloads):
    """Each one's median and 99th percentile. They take short turns, since the host drifts."""
    with ExitStack() as stack:
        ends = [stack.enter_context(connected(each))[:2] for each in services]
        turns = [
            [_pings(*pair, payloads[first : first + TURN]) for pair in ends]
            for first in range(0, len(payloads), TURN)
        ]
    return 1e6 * np.percentile(turns, [50, 99], axis=(0, 2)).T


def _pings(sender, listener, payloads):
    """The seconds until each one's result, at a thousand a second."""
    started, measured = time.perf_counter(), []
    for number, payload in enumerate(payloads):
        time.sleep(max(0, started + number / 1000 - time.perf_counter()))
        sent = time.perf_counter()
        sender.send_multipart([b"array", payload])
        listener.recv_multipart()
        measured.append(time.perf_counter() - sent)
    return measured


def bursts_in_turns(services, payloads, rounds=ROUNDS):
    """The medians, with a row for each service."""
    return np.median([[burst(s, payloads) for s in services] for _ in range(rounds)], axis=0)


def service():
    heading("One snapshot a message", "Node", "Relay", "Ratio", "Target", "libzmq's proxy")
    bursts = {
        n: bursts_in_turns((f"--sensors {n} --lossless", "relay", "proxy"), frames(MESSAGES, n))
        for n in (4, 8, 40)
    }
    for n, target in {4: "≤ 0.5", 8: "≤ 0.5", 40: ""}.items():
        _row(f"Processor time, line of {n}", "{:.1f} µs", bursts[n][:, 0], target)
    for n, target in {8: "≥ 2", 40: "≥ 1.2"}.items():
        _row(f"Rate, line of {n}", "{:,.0f}/s", bursts[n][:, 1], target)
    for n in 8, 40:
        services = f"--sensors {n}", "relay", "proxy", "estimator"
        median, tail = latencies(services, frames(PINGS, n)).T
        _row(f"Median latency, line of {n}", "{:.0f} µs", median[:3], "≤ 1.5")
        _row("Its 99th percentile", "{:.0f} µs", tail[:3], "")
        _row("The median of a relay that calls `estimate`", "{:.0f} µs", median[[3, 1, 2]], "")


def other_settings():
    heading("Settings", "Processor time, × the relay's")
    payloads, patient = frames(MESSAGES // 2, 8), "--sensors 8 --max-age 10"
    for flags, plain in ("", ""), ("--max-message-mib 1", ""), ("--lossless", "1"):
        with mock.patch.dict(os.environ, STREAMDOA_PLAIN_ZMQ=plain):
            ours, relay = bursts_in_turns((f"{patient} {flags}", "relay"), payloads, rounds=3)[:, 0]
        row(f"{flags or 'The defaults'}{', plain pyzmq' * bool(plain)}", f"{ours / relay:.2f}")


def _row(name, form, figures, target):
    ours, relay, proxy = map(form.format, figures)
    row(name, ours, relay, f"{figures[0] / figures[1]:.2f}", target, proxy)


def packed():
    """Large frames, and no frames at all."""
    payloads, Y = frames(PACKED_FRAMES, 40, 256), scene_snapshots(100_000)
    (estimator := Estimator(SensorArray.ula(40))).warm_up()
    rates = [
        (
            256 * burst("--sensors 40 --packed --lossless", payloads)[1],
            len(Y) / best_times(lambda: estimator.estimate_many(Y), rounds=1)[0],
        )
        for _ in range(ROUNDS)
    ]
    ours, alone = np.median(rates, axis=0)
    heading("The node", "Measured", "`estimate_many`", "Ratio", "Target")
    row(
        "`--packed`, snapshots", f"{ours:,.0f}/s", f"{alone:,.0f}/s", f"{ours / alone:.2f}", "≥ 1.4"
    )
    with connected("--sensors 40") as (_, _, process):
        before = processor_seconds(process)
        time.sleep(20)
        row("Idle", f"{5 * (processor_seconds(process) - before):.2f} % of a core", "", "", "< 1 %")
