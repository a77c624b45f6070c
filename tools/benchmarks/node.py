"""The node as a process, against a bare relay."""

import sys
import time
from contextlib import contextmanager
from pathlib import Path

import msgpack
import numpy as np
import psutil
import zmq

from benchmarks.common import ANY_PORT, best_times, child, heading, node, row, scene_snapshots
from streamdoa import Estimator, SensorArray

ROUNDS, MESSAGES, PINGS, PACKED_FRAMES = 7, 100_000, 2000, 1000


@contextmanager
def connected(flags):
    """A sender and a listener around the node with these flags, or with None around the relay."""
    with (
        zmq.Context() as context,
        context.socket(zmq.XPUB) as sender,
        context.socket(zmq.SUB) as listener,
    ):
        sender.xpub_nodrop, sender.sndhwm, listener.rcvhwm = 1, 0, 0
        sender.linger = listener.linger = 0
        sender.rcvtimeo = listener.rcvtimeo = 30_000
        source = sender.bind(ANY_PORT).addr
        relay = [sys.executable, Path(__file__).with_name("relay.py"), source]
        started = (
            child(relay, r"results on (\S+)\n")
            if flags is None
            else node(source, "--sensors", 40, *flags)
        )
        with started as (process, output):
            for topic in (b"doa", b"packed"):
                listener.subscribe(topic)
            listener.connect(output)
            sender.recv()
            time.sleep(0.3)
            yield sender, listener, process


def frames(count, size=1):
    Y = scene_snapshots(min(count * size, 25_600)).reshape(-1, size, 40)
    return [msgpack.packb({"seq": seq, "data": Y[seq % len(Y)].tobytes()}) for seq in range(count)]


def rate(flags, payloads):
    """Frames a second, from the first send to the last result."""
    with connected(flags) as (sender, listener, _):
        started = time.perf_counter()
        for payload in payloads:
            sender.send(b"array", 2)
            sender.send(payload)
        for _ in range(2 * len(payloads)):
            listener.recv()
        return len(payloads) / (time.perf_counter() - started)


def latencies(flags, payloads):
    with connected(flags) as (sender, listener, _):
        started, measured = time.perf_counter(), []
        for number, payload in enumerate(payloads):
            time.sleep(max(0, started + number / 1000 - time.perf_counter()))
            sent = time.perf_counter()
            sender.send_multipart([b"array", payload])
            listener.recv_multipart()
            measured.append(time.perf_counter() - sent)
    return 1e6 * np.percentile(measured, [50, 99])


def idle_share():
    with connected([]) as (_, _, process):
        watched = psutil.Process(process.pid)
        before = sum(watched.cpu_times()[:2])
        time.sleep(20)
        return (sum(watched.cpu_times()[:2]) - before) / 20


def service():
    payloads, methods = frames(MESSAGES), {"grid": ["--method", "grid"], "refined": []}
    heading("The node", "Measured", "Baseline", "Ratio", "Target")
    variants = [None, *([*flags, "--lossless"] for flags in methods.values())]
    relay, *rates = np.median(
        [[rate(v, payloads) for v in variants] for _ in range(ROUNDS)], axis=0
    )
    for name, measured, target in zip(methods, rates, (0.6, 0.8), strict=True):
        row(
            f"Rate, `{name}`",
            f"{measured:,.0f}/s",
            f"{relay:,.0f}/s",
            f"{measured / relay:.2f}",
            f"≥ {target}",
        )
    relay, ours = np.median(
        [[latencies(v, payloads[:PINGS]) for v in (None, [])] for _ in range(ROUNDS)], axis=0
    )
    for name, measured, baseline, target in zip(
        ("median", "99th percentile"), ours, relay, ("≤ 2.5", ""), strict=True
    ):
        row(
            f"Latency, {name}",
            f"{measured:.0f} µs",
            f"{baseline:.0f} µs",
            f"{measured / baseline:.2f}",
            target,
        )
    payloads, Y, estimator = (
        frames(PACKED_FRAMES, 256),
        scene_snapshots(100_000),
        Estimator(SensorArray.ula(40)),
    )
    estimator.warm_up()
    packed, alone = np.median(
        [
            (
                256 * rate(["--packed", "--lossless"], payloads),
                len(Y) / best_times(lambda: estimator.estimate_many(Y), rounds=1)[0],
            )
            for _ in range(ROUNDS)
        ],
        axis=0,
    )
    row(
        "`--packed`, snapshots",
        f"{packed:,.0f}/s",
        f"{alone:,.0f}/s",
        f"{packed / alone:.2f}",
        "≥ 1.4",
    )
    row("Idle", f"{100 * idle_share():.2f} % of a core", "", "", "< 1 %")
