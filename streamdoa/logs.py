"""Logging that other people's input can neither flood nor forge."""

import logging
import math
import sys
import time
import warnings
from contextlib import suppress

from streamdoa.text import printable

log = logging.getLogger("streamdoa")


class _OneLine(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        return f"streamdoa: {level}{printable(record.getMessage())}"


class _ToCurrentStderr(logging.Handler):
    """Looks `sys.stderr` up each time, because a live display redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            print(self.format(record), file=sys.stderr, flush=True)


def log_to_stderr() -> None:
    handler = _ToCurrentStderr()
    handler.setFormatter(_OneLine())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)


class LimitedLog:
    """Warns at most once an interval for each cause, and says how many it held back."""

    def __init__(self, interval_s: float = 5.0) -> None:
        self._interval_s = interval_s
        self._causes: dict[str, tuple[float, int]] = {}

    def warning(self, cause: str, message: str) -> None:
        now = time.monotonic()
        last, held = self._causes.get(cause, (-math.inf, 0))
        if now - last < self._interval_s:
            self._causes[cause] = last, held + 1
            return
        self._causes[cause] = now, 0
        log.warning("%s%s", message, f" (and {held} more of this kind)" if held else "")
