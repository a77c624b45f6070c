"""What a node publishes while it warms up."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import msgpack

from streamdoa.transport.outlet import Outlet
from streamdoa.wire.packing import VERSION
from streamdoa.wire.results import STARTING

INTERVAL_S = 0.25


@contextmanager
def announcing_the_start(outlet: Outlet) -> Iterator[None]:
    """Another thread has the outlet meanwhile.

    Programs take a node's first message, or its first status, as the sign that frames may be sent.
    So this has a topic of its own, and is sent only while someone subscribes to that by name.
    """

    def announce() -> None:
        while not done.wait(INTERVAL_S):
            if outlet.subscriptions(STARTING):
                outlet.send([STARTING, msgpack.packb({"v": VERSION, "t_ns": time.time_ns()})])

    done, thread = threading.Event(), threading.Thread(target=announce, name="starting")
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
