"""Keep the newest of a node's messages, without the cost of unpacking their results."""

from collections import defaultdict, deque
from typing import Any

from streamdoa.wire.packing import MessageError, unpack_map
from streamdoa.wire.results import DOA, PACKED
from streamdoa.wire.signals import SIGNAL


class Shelf:
    """For each stream: messages that hold its last `most` results, all its signals, and its last
    of other topics.
    """

    def __init__(self, most: int) -> None:
        self._most, self._arrivals, self.skipped = most, 0, 0
        self._kept: defaultdict[Any, deque[tuple[int, int, list[bytes]]]] = defaultdict(deque)
        self._results: defaultdict[Any, int] = defaultdict(int)

    def add(self, parts: list[bytes]) -> None:
        try:
            fields = unpack_map(parts[-1])
        except MessageError:
            fields = {}  # Its reader will say what is wrong.
        is_result, stated = parts[0] in (DOA, PACKED), fields.get("results")
        size = max(stated, 1) if parts[0] == PACKED and type(stated) is int else 1
        key = (
            parts[0],
            str(fields.get("stream")),
            parts[0] != PACKED and str(fields.get("frequency")),
            parts[0] == SIGNAL and self._arrivals,
        )
        kept, self._arrivals = self._kept[key], self._arrivals + 1
        kept.append((self._arrivals, size, parts))
        self._results[key] += size
        while self._results[key] - kept[0][1] >= (self._most if is_result else 1):
            size = kept.popleft()[1]
            self._results[key] -= size
            self.skipped += size * is_result

    def messages(self) -> list[list[bytes]]:
        """In their order of arrival."""
        return [parts for _, _, parts in sorted(m for kept in self._kept.values() for m in kept)]
