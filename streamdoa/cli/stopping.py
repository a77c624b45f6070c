"""How commands end: at a signal, after a time, or when their messages have left."""

import os
import signal
import threading
from collections.abc import Callable

from streamdoa.transport.outlet import Outlet


def on_stop_signal(action: Callable[[], None]) -> None:
    """SIGTERM and Ctrl-C ask for an orderly end. A second Ctrl-C does not wait for it."""

    def handle(number: int, _: object) -> None:
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        # On a thread of its own, since the interrupted code may hold a lock that it needs.
        threading.Thread(target=action, daemon=True).start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, handle)


def interrupt_once() -> None:
    """Ctrl-C and SIGTERM raise KeyboardInterrupt, with the signal's number.

    A second one ends the process, since it could wedge the clean-up.
    """

    def handle(number: int, _: object) -> None:
        signal.signal(number, lambda *_: os._exit(128 + number))
        raise KeyboardInterrupt(number)

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, handle)


def stop_event(seconds: float | None = None) -> threading.Event:
    """Set by a signal, or after `seconds`."""
    stop = threading.Event()
    on_stop_signal(stop.set)
    if seconds is not None:
        timer = threading.Timer(seconds, stop.set)
        timer.daemon = True
        timer.start()
    return stop


def exit_on_signal() -> None:
    """For a start-up with nothing to finish. The compiler could swallow an exception."""
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))


def close_when_sent(outlet: Outlet, stop: threading.Event, patient: bool) -> None:
    """Let queued messages leave. If `patient` that has no limit, but a signal ends it."""
    exit_on_signal()
    outlet.close(-1 if patient and not stop.is_set() else 1000)
