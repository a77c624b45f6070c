"""Read many nodes at once, so that none can crowd the others out."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import zmq

from streamdoa import limits
from streamdoa.hunting.peers import name_in
from streamdoa.transport.curve import Curve
from streamdoa.transport.inlet import Inlet
from streamdoa.transport.shelf import Shelf
from streamdoa.wire.packing import MessageError
from streamdoa.wire.results import STATUS, Result, decode_last_results, decode_map

# In each round, a stream's newest results are read, and a few of each channel are used.
READ_RESULTS, USED_RESULTS = 256, 8
# What one connection can cost in a round, however many streams and channels it has.
MAX_MESSAGES = MAX_RESULTS = 1024
MAX_MESSAGE_BYTES, QUEUE_MESSAGES = 256 * limits.MIB, 100


class Origin(NamedTuple):
    """`address` is the input's endpoint. Where that binds, it is the host that has connected.

    `connection` is then a number that the system gives out again, or the name of its last holder.
    """

    address: str
    connection: int | str | None = None


@dataclass
class News:
    """What one origin has sent in one round. `fault` tells of a message that could not be read."""

    results: list[Result] = field(default_factory=list)
    status: dict[str, Any] | None = None
    fault: str | None = None

    @property
    def name(self) -> str:
        """Empty if nothing in this round tells it."""
        settings = (self.status or {}).get("settings")
        tellers = [*self.results[-1:], settings if isinstance(settings, dict) else {}]
        return next(filter(None, map(name_in, tellers)), "")


class Gatherer:
    def __init__(self, inputs: Sequence[tuple[str, Curve]], bind: bool) -> None:
        self._binds, self._inlets, self._poller = bind, [], zmq.Poller()
        with ExitStack() as opened:
            for endpoint, curve in inputs:
                inlet = Inlet(
                    endpoint,
                    bind=bind,
                    topics=("doa", "packed", "status"),
                    curve=curve,
                    max_message_bytes=MAX_MESSAGE_BYTES,
                    queue_messages=QUEUE_MESSAGES,
                    live=True,
                )
                opened.callback(inlet.close)
                inlet.subscribe()
                self._inlets.append(inlet)
                self._poller.register(inlet.socket, zmq.POLLIN)
            self.close = opened.pop_all().close
        self.endpoints = [inlet.endpoint for inlet in self._inlets]

    def gather(self, seconds: float) -> dict[Origin, News]:
        """One round. The inputs take turns, as do the connections of one that binds."""
        shelves: defaultdict[Origin, Shelf] = defaultdict(lambda: Shelf(READ_RESULTS))
        deadline = time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0:
            ready = dict(self._poller.poll(math.ceil(1000 * left_s)))
            for inlet in self._inlets:
                if inlet.socket in ready:
                    for peer, parts in inlet.drain_with_peers(QUEUE_MESSAGES):
                        shelves[Origin(*peer) if self._binds else Origin(inlet.endpoint)].add(parts)
        for inlet in self._inlets:
            inlet.maintain()
        return {origin: _news_in(shelf) for origin, shelf in shelves.items()}


def _news_in(shelf: Shelf) -> News:
    news = News()
    channels: defaultdict[tuple[Any, ...], list[Result]] = defaultdict(list)
    for parts in shelf.messages()[-MAX_MESSAGES:]:
        try:
            if parts[0] == STATUS:
                news.status = decode_map(parts[-1])
                continue
            for result in decode_last_results(parts[0], parts[-1], READ_RESULTS)[0]:
                channels[tuple(map(result.get, ("name", "stream", "frequency")))].append(result)
        except MessageError as error:
            news.fault = str(error)
    used = [result for results in channels.values() for result in _thinned(results)]
    news.results = sorted(used, key=lambda result: result["t_ns"])[-MAX_RESULTS:]
    return news


def _thinned(results: list[Result]) -> list[Result]:
    """Those with a source go first, or a beacon's short beeps would be lost among the others."""
    heard = [result for result in results if result["count"]] or results[-1:]
    return heard[:: -math.ceil(len(heard) / USED_RESULTS)]
