#!/usr/bin/env python3
"""Overload a real node for a bounded time, with bad frames and publisher restarts mixed in.

Exits 1 unless the counters add up exactly, memory stays flat and small, and results stay fresh.
It needs the extra "bench".
"""

import multiprocessing
import sys
import time
from collections import Counter
from contextlib import closing

import click
import msgpack
import numpy as np
import psutil
import zmq
from benchmarks.common import ANY_PORT, node, scene_snapshots

from streamdoa.transport.outlet import Outlet

OVERLOAD, MEMORY_LIMIT_MB = 5, 500
BAD_EVERY, RESTART_EVERY_S, CAPACITY_S = 100, 20, 5
SMALL_FRAME = 16  # In snapshots.
BAD_FRAMES = {
    "not_msgpack": b"\xc1",
    "size": msgpack.packb({"data": b"short"}),
    "version": msgpack.packb({"v": 9}),
}


def payloads_of(shape):
    """A function from the first `seq` to that frame and those after it, stamped now."""
    data = scene_snapshots(BAD_EVERY * shape[0], shape[1]).reshape(BAD_EVERY, -1)
    widest = 2**63  # So that both numbers take eight bytes, which NumPy can then overwrite.
    packed = [msgpack.packb({"seq": widest, "t_ns": widest, "data": d.tobytes()}) for d in data]
    table, size = bytearray().join(packed), len(packed[0])
    seqs, times = (
        np.ndarray(BAD_EVERY, ">u8", table, table.index(key) + len(key) + 1, size)
        for key in (b"seq", b"t_ns")
    )

    def stamped(first, count):
        rows = slice(first % BAD_EVERY, first % BAD_EVERY + count)
        seqs[rows], times[rows] = np.arange(first, first + count), time.time_ns()
        return np.frombuffer(table, f"V{size}")[rows].tolist()

    return stamped


def publish(endpoint, shape, rate, seconds, report):
    """One life of the publisher: `seq` starts at 0. Without a rate, it sends flat out."""
    stamped, sent, seq, causes = payloads_of(shape), Counter(), 0, list(BAD_FRAMES)
    at_once = BAD_EVERY if shape[0] < SMALL_FRAME else 1  # pyzmq could not offer enough.
    with closing(Outlet(endpoint, bind=False, lossless=True)) as outlet:
        if at_once > 1:
            outlet.batch_sends()
        assert outlet.wait_for_subscribers(1, 30)
        started = time.monotonic()
        while (elapsed := time.monotonic() - started) < seconds:
            if rate and seq > elapsed * rate:
                time.sleep(0.001)
            payloads, seq = stamped(seq, at_once), seq + at_once
            if seq % BAD_EVERY == 0:
                cause = causes[seq // BAD_EVERY % len(causes)]
                payloads.append(BAD_FRAMES[cause])
                sent[cause] += 1
            while payloads:
                assert time.monotonic() - started < seconds + 30
                del payloads[: outlet.send_all(b"array", payloads)]
        time.sleep(0.5)  # Closing with a heartbeat unread would reset the connection.
        outlet.close(10_000)
    report.put(sent + Counter(good=seq))


class Observer:
    """Reads everything that the node publishes."""

    def __init__(self, context, output, pid):
        self.socket, self._process = context.socket(zmq.SUB), psutil.Process(pid)
        self.socket.rcvhwm = self.socket.linger = 0
        self.socket.rcvtimeo = 30_000
        self.socket.subscribe(b"")
        self.socket.connect(output)
        self.results, self.unbalanced, self.ages, self.memory_mb = 0, 0, [], []
        self.next_status()

    def next_status(self):
        while (topic := self.socket.recv()) != b"status":
            payload = self.socket.recv()
            self.results += topic == b"doa"
            if self.results % 37 == 0:
                self.ages.append((time.time_ns() - msgpack.unpackb(payload)["t_ns"]) / 1e9)
        status = msgpack.unpackb(self.socket.recv())
        parts = ("processed", "rejected", "dropped", "pending")
        self.unbalanced += status["received"] != sum(status[part] for part in parts)
        self.memory_mb.append(self._process.memory_info().rss / 1e6)
        return status


def drive(flags, shape, rate, lives, seconds):
    """The observer, the statuses, and what the publishers sent."""
    spawn, sent, statuses = multiprocessing.get_context("spawn"), Counter(), []
    with zmq.Context() as context:
        with context.socket(zmq.PUB) as probe:
            source = probe.bind(ANY_PORT).addr
        if shape[0] < SMALL_FRAME:  # As docs/operations.md advises.
            flags = [*flags, "--max-message-mib", 0.5]
        with node(source, "--input-bind", "--sensors", shape[1], *flags) as (process, output):
            observer, report = Observer(context, output, process.pid), spawn.SimpleQueue()
            for _ in range(lives):
                publisher = spawn.Process(
                    target=publish, args=(source, shape, rate, seconds, report)
                )
                publisher.start()
                while publisher.is_alive():
                    statuses.append(observer.next_status())
                if publisher.exitcode:
                    sys.exit("the publisher failed")
                sent += report.get()
            statuses += [observer.next_status() for _ in range(3)]
            observer.socket.close()
    return observer, statuses, sent


@click.command(help=__doc__)
@click.option(
    "--seconds", type=click.IntRange(RESTART_EVERY_S, 3600), default=600, show_default=True
)
@click.option("--frame-size", type=click.IntRange(1, 1000), default=256, show_default=True)
@click.option("--sensors", type=click.IntRange(8, 1024), default=40, show_default=True)
@click.option("--max-age", type=click.FloatRange(0.01, 10), default=1.0, show_default=True)
def main(seconds, frame_size, sensors, max_age):
    shape = frame_size, sensors
    statuses = drive(["--lossless"], shape, None, 1, CAPACITY_S)[1]
    capacity = max(status["results_per_s"] for status in statuses) / frame_size
    lives = seconds // RESTART_EVERY_S
    observer, statuses, sent = drive(
        ["--max-age", max_age], shape, OVERLOAD * capacity, lives, RESTART_EVERY_S
    )
    last, age = statuses[-1], np.percentile(observer.ages, 99)
    quarters = [max(part) for part in np.array_split(observer.memory_mb, 4)]
    offered = sent["good"] / (lives * RESTART_EVERY_S) / capacity
    totals = ", ".join(
        f"{last[key]:,} {key}"
        for key in ("received", "processed", "rejected", "dropped", "pending", "missed")
    )
    checks = {
        f"Offered {offered:.2f} × a capacity of {capacity:,.0f} frames a second": offered
        > 0.99 * OVERLOAD,
        f"Sent {sent.total():,}; {totals}": sent.total() == last["received"]
        and not last["pending"],
        f"All {len(statuses)} statuses add up": not observer.unbalanced,
        "Each bad frame is counted by its cause": all(
            last["rejected_by_cause"][c] == sent[c] for c in BAD_FRAMES
        ),
        f"{observer.results:,} results arrived": observer.results == last["processed"] * frame_size,
        f"{last['restarts']} restarts seen": last["restarts"] == lives - 1,
        f"Peak memory by quarter: {', '.join(f'{mb:.0f}' for mb in quarters)} MB": max(quarters)
        < MEMORY_LIMIT_MB
        and quarters[3] < 1.05 * quarters[1],
        f"99th percentile of a result's age: {age:.2f} s, with --max-age {max_age:g}": age
        < 2 * max_age,
    }
    for text, passed in checks.items():
        print("ok    " if passed else "FAILED", text)
    sys.exit(not all(checks.values()))


if __name__ == "__main__":
    main()
