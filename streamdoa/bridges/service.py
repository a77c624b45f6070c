"""Feed the chosen outputs from one subscription, and say why any of them is silent."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

from aiohttp import web

from streamdoa.bridges import cot, kraken, odas
from streamdoa.bridges.news import SILENCE_S, News
from streamdoa.logs import log
from streamdoa.transport.http import HttpServer
from streamdoa.transport.peer import Address, Peer
from streamdoa.transport.subscriber import Subscriber

TOPICS = ("doa", "status", "fixes")
# Results of one stream that may wait. Only the newest matter here.
BACKLOG = 200
# A cause must stay away this long to be over, so that one that comes and goes is told once.
OVER_AFTER_S = 10.0


@dataclass
class _Feed:
    peer: Peer
    period_s: float
    messages: Callable[[int], Sequence[bytes]]
    count: int = 0
    due: float = 0.0


class Bridge:
    """Opens its outputs when made."""

    def __init__(self, news: News) -> None:
        self._news, self._opened = news, ExitStack()
        self._feeds: list[_Feed] = []
        self._told: dict[str, tuple[str, float]] = {}
        chosen = news.settings
        if chosen.kraken:
            self._serve_pages()
        if chosen.cot:
            self._feed(
                "Cursor-on-Target events", chosen.cot, cot.PERIOD_S, lambda _: cot.events(news)
            )
        if chosen.odas and (port := chosen.odas_tracks_port):
            address = Address("tcp", chosen.odas_host, port)
            self._feed("ODAS's tracks", address, odas.PERIOD_S, lambda n: [odas.tracks(news, n)])
        if chosen.odas and (port := chosen.odas_candidates_port):
            address = Address("tcp", chosen.odas_host, port)
            self._feed(
                "ODAS's candidates", address, odas.PERIOD_S, lambda n: [odas.candidates(news, n)]
            )

    def run(self, subscriber: Subscriber, stop: threading.Event) -> None:
        explain_at = time.monotonic() + SILENCE_S
        while not stop.is_set():
            now = time.monotonic()
            for feed in self._feeds:
                if now >= feed.due:
                    feed.count, feed.due = feed.count + 1, now + feed.period_s
                    feed.peer.offer(feed.messages(feed.count))
            if now >= explain_at:
                explain_at = now + 0.5
                self._explain(now)
            due = min([now + 0.1, *(feed.due for feed in self._feeds)])
            if message := subscriber.receive(due - now):
                self._news.add(*message)

    def close(self) -> None:
        self._opened.close()

    def causes(self) -> dict[str, str]:
        news, chosen = self._news, self._news.settings
        causes = news.causes()
        if chosen.kraken or chosen.cot:
            causes |= news.map_causes()
        if chosen.cot:
            causes |= cot.causes(news)
        if (chosen.kraken or chosen.odas) and news.fixes and news.is_recent(news.fixes):
            causes["locator"] = f"--kraken and --odas need a node, and {news.endpoint} is a locator"
        peers = (feed.peer for feed in self._feeds)
        return causes | {str(each.address): text for each in peers if (text := each.trouble)}

    def _explain(self, now: float) -> None:
        for name, text in self.causes().items():
            if name not in self._told:
                log.warning("%s", text)
            self._told[name] = text, now
        for name, (text, last) in list(self._told.items()):
            if now - last > OVER_AFTER_S:
                log.info("no longer so: %s", text)
                del self._told[name]

    def _feed(
        self, what: str, to: Address, period_s: float, messages: Callable[[int], Sequence[bytes]]
    ) -> None:
        self._feeds.append(_Feed(self._opened.enter_context(closing(Peer(to))), period_s, messages))
        log.info("%s go to %s", what, to)

    def _serve_pages(self) -> None:
        async def values(_: web.Request) -> web.Response:
            # As plain text, whatever the path says, so that no browser takes a name for markup.
            return web.Response(text=kraken.doa_value(self._news))

        async def xml(_: web.Request) -> web.Response:
            return web.Response(body=kraken.doa_xml(self._news), content_type="application/xml")

        async def state(_: web.Request) -> web.Response:
            lines = [*self.causes().values()] or ["Bearings are at /DOA_value.html and /doa.xml."]
            return web.Response(text="\n".join(lines) + "\n")

        chosen, routes = (
            self._news.settings,
            {"/": state, "/DOA_value.html": values, "/doa.xml": xml},
        )
        server = HttpServer(
            "KrakenSDR's pages", routes, chosen.kraken_host, chosen.kraken_port, chosen.allow_host
        )
        self._opened.callback(server.close)
        log.info("KrakenSDR's pages are at %s", server.url)
