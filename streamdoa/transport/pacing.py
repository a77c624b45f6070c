"""Send messages on a schedule."""

import threading
import time
from collections.abc import Iterable

from streamdoa.logs import log
from streamdoa.transport.outlet import Outlet

# Further behind than this, the schedule moves: catching up would send a burst.
MAX_LAG_S = 1.0


def send_paced(
    outlet: Outlet, messages: Iterable[tuple[float, list[bytes]]], stop: threading.Event
) -> int:
    """Send each message at its second, until `stop`; return how many went."""
    started, sent = 0.0, 0
    for due, parts in messages:
        started = started if sent else time.monotonic()  # The first may take a while to make.
        early = started + due - time.monotonic()
        if early > 0:
            stop.wait(min(early, threading.TIMEOUT_MAX))
        elif early < -MAX_LAG_S:
            started -= early
        while not stop.is_set() and not outlet.send(parts):
            pass
        if stop.is_set():
            break
        sent += 1
        if sent % 4096 == 0:
            outlet.subscriptions()
    return sent


def await_subscribers(outlet: Outlet, count: int, stop: threading.Event) -> None:
    if not outlet.wait_for_subscribers(count, 0.5):
        log.info("waiting for %d subscriber%s on %s", count, "s" * (count > 1), outlet.endpoint)
    while not stop.is_set() and not outlet.wait_for_subscribers(count, 0.1):
        pass
