"""Count what came of some files, and say what went wrong."""

import logging
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from streamdoa.errors import InputError, ServiceError
from streamdoa.estimation.estimates import GOOD_FIT, shares_of
from streamdoa.logs import log
from streamdoa.offline.tasks import BatchOutput
from streamdoa.pipeline.causes import of_the_results
from streamdoa.wire.locations import NO_HEADING

LISTED_PROBLEMS = 100


class Tally:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._snapshots, self._problems, self._started = 0, 0, time.monotonic()
        self._doubted = self._looks = self._unheaded = 0
        self._heading_trouble = NO_HEADING
        # The last text of each, and how many looks showed it.
        self._causes: dict[str, tuple[str, int]] = {}
        self._setups: Counter[str] = Counter()  # What each check of the set-up said.

    def add(self, output: BatchOutput) -> None:
        for results in output.results:
            totals = np.bincount(results.estimates.count + 1)[1:]  # Without the invalid.
            self._counts.update({count: n for count, n in enumerate(totals.tolist()) if n})
            found = results.estimates
            if found.heading_deg is None and (found.lat is not None or found.x_m is not None):
                self._unheaded += int(totals.sum())
            if (fits := results.estimates.fit) is not None:
                self._doubted += int(np.count_nonzero(fits < GOOD_FIT))
        self._heading_trouble = output.heading_trouble or self._heading_trouble
        self._snapshots += output.snapshots
        self._looks += output.causes is not None
        for name, text in (output.causes or {}).items():
            self._causes[name] = text, self._causes.get(name, ("", 0))[1] + 1
        if output.setup is not None:
            self._setups[output.setup] += 1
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

    def lasting_faults(self) -> list[str]:
        """Of the input, where they fill at least half of it. They count as problems."""
        lasting = [text for text, looks in self._causes.values() if 2 * looks >= self._looks]
        return lasting + self._setup_faults()

    def _setup_faults(self) -> list[str]:
        is_lasting = 2 * self._setups[""] <= self._setups.total()
        return [text for text, _ in self._setups.most_common() if text and is_lasting][:1]

    def _name_the_causes(self) -> None:
        """Those that a node would name."""
        for text, looks in self._causes.values():
            where = f"in about {100 * looks / self._looks:.2g} % of the input: "
            log.warning("%s%s", where * (looks < self._looks), text)
        for text in self._setup_faults():
            log.warning("%s", text)
        if self._unheaded:
            log.warning(
                "%s results have a location but no compass bearing. %s",
                self._unheaded,
                self._heading_trouble,
            )
        counts = self._counts
        sources = sum(count * results for count, results in counts.items())
        for name, text in of_the_results(counts.total(), counts[0], sources, self._doubted).items():
            if not (name == "no_signal" and self.lasting_faults()):
                log.log(logging.INFO if name == "no_signal" else logging.WARNING, "%s", text)

    def report(self) -> None:
        self._name_the_causes()
        results = self._counts.total()
        if results == 0 and self._problems:
            raise InputError("no results: the problems above left nothing usable")
        if results == 0:
            cause = "too few for one result (see --integrate and --bandwidth)"
            raise InputError(f"no results: the input has {self._snapshots} snapshots, {cause}")
        unlisted = (
            f" (the first {LISTED_PROBLEMS} are listed)" if self._problems > LISTED_PROBLEMS else ""
        )
        problems = self._problems + len(self.lasting_faults())
        log.info(
            "%s",
            f"results: {results:,} from {self._snapshots:,} snapshots in "
            f"{time.monotonic() - self._started:.1f} s; "
            f"sources: {shares_of(self._counts)}; problems: {problems:,}{unlisted}",
        )
