"""Give a `Locator` the bearings of several files, in the order of their times."""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from streamdoa.errors import InputError
from streamdoa.hunting.columns import lack_of
from streamdoa.hunting.readers import at, results_in
from streamdoa.hunting.roster import Roster, place_in
from streamdoa.locating.locator import Locator
from streamdoa.logs import log
from streamdoa.wire.results import Result


class _Entry(NamedTuple):
    t_ns: int
    path: Path
    where: str
    result: Result


def add_files(locator: Locator, paths: Sequence[Path]) -> None:
    """Raises InputError, with the file and the line."""
    roster, files = Roster(), dict.fromkeys(paths)
    entries = (_entries(path, roster) for path in files)
    for t_ns, path, where, result in heapq.merge(*entries, key=lambda entry: entry.t_ns):
        with at(f"{path}: {where}"):
            name = result.get("name") or path.stem
            if "stream" in result:  # In a table of bearings, the names are the user's own word.
                name = roster.name_of(name, path, result["stream"], place_in(result), t_ns / 1e9)
            locator.add(result, name)
    for text in roster.namesakes().values():
        log.warning("%s", text)


def _entries(path: Path, roster: Roster) -> Iterator[_Entry]:
    found = (_Entry(result["t_ns"], path, where, result) for where, result in results_in(path))
    if (first := next(found, None)) is None:
        raise InputError(f"{path}: it has a header, but no rows")
    entries = chain([first], found)
    # Results come in order, and may be millions. A table that someone wrote may have any order.
    ordered = entries if "stream" in first.result else sorted(entries, key=lambda e: e.t_ns)
    lacks: Counter[bool] = Counter()
    used = 0
    for entry in ordered:
        if (has_place := any(place_in(entry.result))) and "bearing_deg" in entry.result:
            used += 1
            yield entry
        else:
            lacks[has_place] += 1
    if not used:
        raise InputError(f"{path}: {lack_of(True in lacks)}")
    for has_place, count in lacks.items():
        what = "heading" if has_place else "location"
        log.warning("%s: skipped %d results without a %s, and used %d", path, count, what, used)
    roster.end(path)
