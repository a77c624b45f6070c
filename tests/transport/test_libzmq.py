"""The kernels that call libzmq, against plain pyzmq at the other end of real sockets."""

import signal
import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest

from streamdoa.transport.inlet import Inlet
from streamdoa.transport.link import can_batch
from streamdoa.transport.outlet import Outlet
from streamdoa.wire.bundles import LARGEST_BUNDLED
from tests.services import ANY_PORT, wait_until

SIZES = [0, 1, 33, 34, 100, 5000, LARGEST_BUNDLED, LARGEST_BUNDLED + 1, 200_000]
HEADS = [[b"a"], [b"b"], [b"ab"], [b""], [], [b"a", b"x"], [b"a", b"", b"y"], [b"a" * 20_000]]


@pytest.fixture(params=["kernel", "pyzmq"])
def batches(request):
    assert can_batch()
    return request.param == "kernel"


def drawn_messages(rng):
    messages = []
    for _ in range(40):
        head, size = HEADS[rng.integers(len(HEADS))], rng.choice(SIZES)
        count = min(rng.choice([1, 1, 3, 400]), 2_000_000 // (size + len(b"".join(head)) + 1))
        messages += [[*head, rng.bytes(size)] for _ in range(count)]
    return messages


def read_through(lab, messages, batches, most, **options):
    sender, read = lab.sender(sndhwm=0), []
    with closing(Inlet(sender.last_endpoint.decode(), **options)) as inlet:
        if batches:
            inlet.batch_reads()
        inlet.subscribe()
        for _ in options.get("topics", [""]):
            sender.recv()
        for parts in [*messages, [b"a", b"the end"]]:
            sender.send_multipart(parts)
        while read[-1:] != [[b"a", b"the end"]]:
            assert inlet.socket.poll(10_000)
            bundles = inlet.drain_bundles(most)
            assert sum(each.messages for each in bundles) <= most
            read += [parts for each in bundles for parts in each]
    return read[:-1]


@pytest.mark.parametrize("seed", range(6))
def test_bundles_hold_what_was_sent(lab, batches, seed):
    messages, topics = drawn_messages(np.random.default_rng(seed)), [(), ("a", "b*")][seed % 2]
    options = {"queue_messages": [1, 16, 1000][seed % 3]} | ({"topics": topics} if topics else {})
    wanted = [m[:3] for m in messages if not topics or m[0] == b"a" or m[0].startswith(b"b")]
    assert read_through(lab, messages, batches, [7, 2048][seed // 3], **options) == wanted


def test_more_topics_in_turn_than_one_read_has_room_for(lab, batches):
    messages = [[b"%d" % (k % 3), b"%4d" % k] for k in range(2000)]
    assert read_through(lab, messages, batches, 2048, queue_messages=1000) == messages


def test_a_full_subscriber_stops_a_batch_between_two_messages(lab, batches):
    rng = np.random.default_rng(0)
    payloads, received = [rng.bytes(size) for size in rng.integers(0, 30_000, 2000)], []
    with closing(Outlet(ANY_PORT, lossless=True, queue_messages=10)) as outlet:
        if batches:
            outlet.batch_sends()
        listener = lab.listener(outlet.endpoint, rcvhwm=10)
        assert outlet.wait_for_subscribers(1, 10)
        sent = outlet.send_all(b"doa", payloads)
        assert 0 < sent < len(payloads)
        reader = threading.Thread(
            target=lambda: received.extend(listener.recv_multipart() for _ in payloads)
        )
        reader.start()
        while sent < len(payloads) and reader.is_alive():
            sent += outlet.send_all(b"doa", payloads[sent:])
        reader.join()
    assert received == [[b"doa", payload] for payload in payloads]


def test_signals_tear_no_message(lab):
    messages, received = [[b"t", b"%6d" % k] for k in range(100_000)], []
    with closing(Outlet(ANY_PORT, lossless=True, queue_messages=0)) as outlet:
        inlet = Inlet(outlet.endpoint, queue_messages=1000)
        outlet.batch_sends(), inlet.batch_reads(), inlet.subscribe()
        assert outlet.wait_for_subscribers(1, 10)
        stop, usual = threading.Event(), signal.signal(signal.SIGUSR1, lambda *_: None)

        def interrupt(target=threading.get_ident()):  # noqa: B008
            while not stop.wait(1e-5):
                signal.pthread_kill(target, signal.SIGUSR1)

        def has_all():
            while bundles := inlet.drain_bundles(2048):
                received.extend(parts for each in bundles for parts in each)
            return len(received) >= len(messages)

        (interrupter := threading.Thread(target=interrupt)).start()
        try:
            assert outlet.send_all(b"t", [parts[1] for parts in messages]) == len(messages)
            wait_until(has_all)
        finally:
            stop.set(), interrupter.join(), signal.signal(signal.SIGUSR1, usual), inlet.close()
    assert received == messages


def test_a_libzmq_that_is_out_of_reach_is_named():
    script = """
import ctypes.util, logging, sys, zmq
from streamdoa.transport.link import can_batch
logging.basicConfig()
sys.modules[zmq.backend.Socket.__module__].__file__ = ctypes.util.find_library("m")
assert not can_batch()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0 and "one by one" in done.stderr and "zmq_errno" in done.stderr
