"""Estimators are slow to build and large to keep, so plans share them and build them late."""

import threading
from collections.abc import Callable, Hashable
from itertools import count
from typing import TYPE_CHECKING, TypeAlias
from weakref import WeakValueDictionary

from streamdoa import limits
from streamdoa.wire.packing import MessageError

if TYPE_CHECKING:
    from streamdoa.estimation.estimator import Estimator
    from streamdoa.estimation.wideband.wideband_estimator import WidebandEstimator

AnyEstimator: TypeAlias = "Estimator | WidebandEstimator"
_uses = count()


class LazyEstimator:
    """`build` gives an estimator that is ready to run, or raises MessageError."""

    def __init__(self, build: Callable[[], AnyEstimator], owner: "Estimators") -> None:
        self._build, self._owner, self._lock = build, owner, threading.Lock()
        self.built: AnyEstimator | None = None
        self.failure: MessageError | None = None
        self.worst_case_s = 1e-9  # Until it is built.
        self.last_use = 0

    def get(self) -> AnyEstimator:
        self.last_use = next(_uses)
        if (built := self.built) is not None:
            return built
        with self._lock:
            built = self.built or self._build()
            self.worst_case_s, self.built = built.worst_case_s, built
        self._owner.keep(self)
        return built

    def prepare(self) -> None:
        """Build it, or set `failure`."""
        try:
            if self.failure is None:
                self.get()
        except MessageError as error:
            self.failure = MessageError(error.cause, str(error))  # Without its frames' tables.
        except Exception as error:
            self.failure = MessageError("internal", f"building its estimator raised {error!r}")


class Estimators:
    """Those of one load of the settings. Past the limits, the longest unused is let go."""

    def __init__(self) -> None:
        self._lock, self._kept = threading.Lock(), dict[LazyEstimator, int]()
        self._by_key = WeakValueDictionary[Hashable, LazyEstimator]()

    def lazy(self, key: Hashable, build: Callable[[], AnyEstimator]) -> LazyEstimator:
        with self._lock:
            return self._by_key.setdefault(key, LazyEstimator(build, self))

    def keep(self, newest: LazyEstimator) -> None:
        with self._lock:
            if (built := newest.built) is None:
                return
            kept = self._kept
            kept[newest] = built.table_bytes
            while len(kept) > 1 and (
                len(kept) > limits.MAX_ESTIMATORS or sum(kept.values()) > limits.MAX_ESTIMATOR_BYTES
            ):
                oldest = min(kept.keys() - {newest}, key=lambda each: each.last_use)
                oldest.built = None
                del kept[oldest]
