"""Plans are prepared on threads of their own, so that neither the loop nor a worker waits."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from streamdoa.pipeline.plan import Plan

MOST_AT_ONCE = 8
# The compiler is Python, and holds the interpreter for this long whenever the loop lets go of it.
# The usual 5 ms would allow the loop a few dozen messages a second.
TURN_S = 5e-5


class Builder:
    """For one thread to use. `wake` is called on another, whenever a plan is done."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake, self._lock = wake, threading.Lock()
        self._begun: dict[Plan, float] = {}
        self._guests, self._usual_turn_s = 0, sys.getswitchinterval()

    def is_done(self, plan: Plan) -> bool:
        """Whether it is ready, or has failed. If neither, it is begun as soon as there is room."""
        if plan.is_ready or plan.failure:
            return True
        with self._lock:
            if plan not in self._begun and len(self._begun) < MOST_AT_ONCE:
                self._begun[plan] = time.monotonic()
                threading.Thread(
                    target=self._build, args=[plan], name="builder", daemon=True
                ).start()
        return False

    def busy_for(self, now: float) -> float:
        """Seconds since the oldest unfinished plan was begun."""
        with self._lock:
            return now - min(self._begun.values(), default=now)

    @contextmanager
    def giving_way(self) -> Iterator[None]:
        """For slow work beside the loop."""
        self._admit(1)
        try:
            yield
        finally:
            self._admit(-1)

    def _admit(self, guests: int) -> None:
        with self._lock:
            self._guests += guests
            sys.setswitchinterval(TURN_S if self._guests else self._usual_turn_s)

    def _build(self, plan: Plan) -> None:
        with self.giving_way():
            plan.prepare()
        with self._lock:
            del self._begun[plan]
        self._wake()
