"""`Publisher` and `Subscriber`, against the least that pyzmq and msgpack need for the same."""

import time

import msgpack
import numpy as np
import zmq

from benchmarks import arrays
from benchmarks.common import ANY_PORT, heading, row
from streamdoa import Estimator, Publisher, SensorArray, Subscriber
from streamdoa.wire.results import Labels, Results

MESSAGES, ROUNDS = 20_000, 7


def _microseconds(work):
    """Of this thread's processor time, for each message."""
    started = time.thread_time()
    work()
    return 1e6 * (time.thread_time() - started) / MESSAGES


def _socket(context, kind):
    socket = context.socket(kind)
    socket.sndhwm = socket.rcvhwm = socket.linger = 0
    socket.rcvtimeo = 10_000
    return socket


def _listener(context, endpoint):
    (listener := _socket(context, zmq.SUB)).subscribe(b"")
    listener.connect(endpoint)
    return listener


def _sending(context, Y):
    def bare():
        for seq, y in enumerate(Y):
            fields = {"seq": seq, "t_ns": time.time_ns(), "data": y.tobytes()}
            socket.send_multipart([b"array", msgpack.packb(fields)])

    with _socket(context, zmq.XPUB) as socket, _listener(context, socket.bind(ANY_PORT).addr):
        socket.recv()
        baseline = _microseconds(bare)
    with Publisher(ANY_PORT, wait=0, queue_frames=0) as ours, _listener(context, ours.endpoint):
        ours.wait_for_subscriber(10)
        return _microseconds(lambda: [ours.send(y) for y in Y]), baseline


def _receiving(context, payloads):
    def send_all():
        while socket.recv() not in (b"\1", b"\1doa"):
            pass
        for payload in payloads:
            socket.send_multipart([b"doa", payload])

    def bare():
        for _ in payloads:
            msgpack.unpackb(listener.recv_multipart()[1])

    def each_of_ours():
        for _ in payloads:
            ours.receive(10)

    with _socket(context, zmq.XPUB) as socket:
        with _listener(context, endpoint := socket.bind(ANY_PORT).addr) as listener:
            send_all()
            baseline = _microseconds(bare)
        with Subscriber(endpoint) as ours:
            send_all()
            return _microseconds(each_of_ours), baseline


def clients():
    Y = arrays.snapshots(array := SensorArray.ula(8), arrays.SCENES["Two"], MESSAGES)
    numbers = list(range(MESSAGES))
    labels = Labels(["array"] * MESSAGES, numbers, [0] * MESSAGES, numbers)
    payloads = list(map(msgpack.packb, Results(labels, Estimator(array).estimate_many(Y)).maps()))
    heading("Processor time for a message", "Ours", "pyzmq and msgpack", "Ratio")
    cases = {"`Publisher.send`": (_sending, Y), "`Subscriber.receive`": (_receiving, payloads)}
    with zmq.Context() as context:
        for name, (measure, data) in cases.items():
            ours, bare = np.median([measure(context, data) for _ in range(ROUNDS)], axis=0)
            row(name, f"{ours:.1f} µs", f"{bare:.1f} µs", f"{ours / bare:.2f}")
