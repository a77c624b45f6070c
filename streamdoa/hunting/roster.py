"""Tell nodes apart that have the same name, or none."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import count

from streamdoa.errors import InputError
from streamdoa.wire.locations import PAIRS
from streamdoa.wire.results import Result

MAX_NODES = 1024
# A message names no more than these.
NAMED_NODES = 8
# The channels of one node have different delays, so its times may step back a little.
DISORDER_S = 1.0


def place_in(result: Result) -> tuple[object, ...]:
    return tuple(map(result.get, PAIRS))


@dataclass
class _Node:
    """Who last spoke for it, from where and when. `origin` is None once that has ended."""

    name: str
    origin: Hashable
    stream: str
    place: object
    time_s: float


class Roster:
    """Two nodes that were taken for one would look like one node that jumps to and fro.

    An origin is a connection or a file. Results that claim the same name are one node's if they
    come from the same place, or continue the same stream, or follow an origin that has ended.
    """

    def __init__(self) -> None:
        self._namesakes: dict[str, list[_Node]] = {}

    def name_of(
        self, claimed: str, origin: Hashable, stream: str, place: object, time_s: float
    ) -> str:
        namesakes = self._namesakes.get(claimed, [])
        node = next((each for each in namesakes if each.place == place), None)
        if node is None:
            earlier = [each for each in namesakes if each.time_s <= time_s + DISORDER_S]
            same = [each for each in earlier if (each.origin, each.stream) == (origin, stream)]
            node = next(iter(same + [each for each in earlier if each.origin is None]), None)
        if node is None:
            node = _Node(self._new_name(claimed, stream), origin, stream, place, time_s)
            self._namesakes.setdefault(claimed, []).append(node)
        node.origin, node.stream, node.place, node.time_s = origin, stream, place, time_s
        return node.name

    def namesakes(self) -> dict[str, str]:
        """A text for each name that several claim."""
        return {
            claimed: f"{len(nodes)} nodes are called {claimed}, and are shown as "
            f"{', '.join(node.name for node in nodes[:NAMED_NODES])}: give each a --name of its own"
            for claimed, nodes in self._namesakes.items()
            if len(nodes) > 1
        }

    def end(self, origin: Hashable) -> None:
        for node in self._nodes():
            if node.origin == origin:
                node.origin = None

    def forget(self, before_s: float) -> None:
        self._namesakes = {
            claimed: kept
            for claimed, nodes in self._namesakes.items()
            if (kept := [node for node in nodes if node.time_s >= before_s])
        }

    def _nodes(self) -> list[_Node]:
        return [node for nodes in self._namesakes.values() for node in nodes]

    def _new_name(self, claimed: str, stream: str) -> str:
        taken = {node.name for node in self._nodes()}
        if len(taken) >= MAX_NODES:
            raise InputError(f"there are more than {MAX_NODES} nodes")
        if claimed not in taken:
            return claimed
        is_new_stream = all(node.stream != stream for node in self._namesakes.get(claimed, []))
        if stream and is_new_stream and f"{claimed} ({stream})" not in taken:
            return f"{claimed} ({stream})"
        return next(name for number in count(2) if (name := f"{claimed} ({number})") not in taken)
