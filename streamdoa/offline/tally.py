"""Count what came of some files, and say what went wrong."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from streamdoa.errors import InputError, ServiceError
from streamdoa.logs import log
from streamdoa.offline.tasks import BatchOutput

LISTED_PROBLEMS = 100


class Tally:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._snapshots, self._problems, self._started = 0, 0, time.monotonic()

    def add(self, output: BatchOutput) -> None:
        for results in output.results:
            totals = np.bincount(results.estimates.count + 1)[1:]  # Without the invalid.
            self._counts.update({count: n for count, n in enumerate(totals.tolist()) if n})
        self._snapshots += output.snapshots
        for problem in output.problems[: max(0, LISTED_PROBLEMS - self._problems)]:
            log.warning("%s", problem)
        for note in output.notes:
            log.warning("%s", note)
        self._problems += len(output.problems)

    @contextmanager
    def noting_an_early_end(self) -> Iterator[None]:
        """Output that ends on a whole line looks finished."""
        try:
            yield
        except (KeyboardInterrupt, InputError, ServiceError):
            if self._counts:
                log.warning("stopped early, after %s results", f"{self._counts.total():,}")
            raise

    def report(self) -> None:
        results = self._counts.total()
        if results == 0 and self._problems:
            raise InputError("no results: the problems above left nothing usable")
        if results == 0:
            cause = "too few for one result (see --integrate and --bandwidth)"
            raise InputError(f"no results: the input has {self._snapshots} snapshots, {cause}")
        shares = ", ".join(
            f"{k} in {100 * n / results:.3g} %" for k, n in self._counts.most_common(4)
        )
        unlisted = (
            f" (the first {LISTED_PROBLEMS} are listed)" if self._problems > LISTED_PROBLEMS else ""
        )
        log.info(
            "%s",
            f"results: {results:,} from {self._snapshots:,} snapshots in "
            f"{time.monotonic() - self._started:.1f} s; "
            f"sources: {shares}; problems: {self._problems:,}{unlisted}",
        )
