"""The live locator: nodes' results in, and fixes out once a second."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any, Self

import msgpack

from streamdoa.errors import InputError
from streamdoa.hunting.gathering import Gatherer, News, Origin
from streamdoa.hunting.journal import Journal
from streamdoa.hunting.peers import MAX_NAME, SILENCE_S, Peer, name_in
from streamdoa.hunting.roster import MAX_NODES, NAMED_NODES, Roster, place_in
from streamdoa.locating.locator import Locator
from streamdoa.settings.locating import LIVE_MEMORY_S, LocatorSettings, LocatorSocketSettings
from streamdoa.transport.outlet import Outlet
from streamdoa.wire.fixes import FIXES
from streamdoa.wire.results import Result

REPORT_S, ROUND_S = 1.0, 0.25
# A subscriber that stalls has no use for old reports.
QUEUE_REPORTS = 10

Report = dict[str, Any]


class LocatorService:
    """Opens its sockets when it is made. `run` may then be called on another thread."""

    def __init__(self, settings: LocatorSettings, sockets: LocatorSocketSettings) -> None:
        self._memory_s = settings.memory or LIVE_MEMORY_S
        self.locator = Locator(**asdict(settings) | {"memory": self._memory_s})
        self._roster, self._journal = Roster(), Journal()
        *inputs, (output, curve) = sockets.ends()
        with ExitStack() as opened:
            self._gatherer = Gatherer(inputs, sockets.input_bind)
            opened.callback(self._gatherer.close)
            self._outlet = Outlet(
                output, bind=not sockets.output_connect, queue_messages=QUEUE_REPORTS, curve=curve
            )
            opened.callback(self._outlet.close)
            self.close = opened.pop_all().close
        self.inputs, self.output = self._gatherer.endpoints, self._outlet.endpoint
        self._started = time.monotonic()
        # The locator's clock is Unix time as of the start, so setting the host's forgets nothing.
        self._epoch_s = time.time() - self._started
        awaited = [] if sockets.input_bind else self.inputs
        self._peers = {Origin(each): Peer(each, self._started) for each in awaited}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(
        self, stop: threading.Event, on_report: Callable[[Report], None] = lambda _: None
    ) -> None:
        """Until `stop` is set. `on_report` gets each message that is published."""
        due = time.monotonic() + REPORT_S
        while not stop.is_set():
            # A slow report must not leave the inputs without their turn.
            round_s = min(max(due - time.monotonic(), ROUND_S / 5), ROUND_S)
            for origin, news in self._gatherer.gather(round_s).items():
                self._take(origin, news, time.monotonic())
            if time.monotonic() >= due:
                report = self.report()
                self._outlet.subscriptions()
                self._outlet.send([FIXES, msgpack.packb(report)])
                on_report(report)
                due = max(due + REPORT_S, time.monotonic() + REPORT_S / 2)

    def _take(self, origin: Origin, news: News, now: float) -> None:
        name, known = news.name, self._peers.get(origin)
        if origin.connection is not None and known and name and known.name not in ("", name):
            self._peers[origin._replace(connection=known.name)] = self._peers.pop(origin)
            self._roster.end(origin)
        if origin not in self._peers:
            if len(self._peers) >= MAX_NODES:
                return
            self._peers[origin] = Peer(origin.address, now)
        peer = self._peers[origin]
        peer.name = name or peer.name
        peer.hear(news.status, now)
        if news.fault:
            peer.complain("rejected", f"a message of {peer.title} is bad: {news.fault}", now)
        for result in news.results:
            try:
                self._add(result, origin, peer, now)
            except InputError as error:
                peer.complain("unusable", f"cannot use {peer.title}: {error}", now)
        if peer.has_stopped:
            self._roster.end(origin)

    def _add(self, result: Result, origin: Origin, peer: Peer, now: float) -> None:
        time_s = now + self._epoch_s - peer.age_of(result, time.time(), now)
        if not any(place := place_in(result)):
            peer.lacks("location", "Give it --location, --location-m or --gpsd.", now)
        elif "bearing_deg" not in result:
            peer.lacks("heading", "Give it --heading-deg.", now)
        else:
            peer.usable_at = now
            claimed, stream = name_in(result) or origin.address, result["stream"][:MAX_NAME]
            name = self._roster.name_of(claimed, origin, stream, place, now)
            self.locator.add(result | {"t_ns": round(time_s * 1e9)}, name)

    def report(self) -> Report:
        """The locator's, with what is wrong with the nodes among its causes."""
        self._let_go(now := time.monotonic())
        report: Report = self.locator.report(now + self._epoch_s)
        if abs(step_s := time.time() - time.monotonic() - self._epoch_s) > REPORT_S:
            report = _shifted(report, round(step_s * 1e9))
        causes = self._causes(now)
        of_locator = {(name, "locator"): text for name, text in report["causes"].items()}
        # Until every node has had time to speak, it is no news that there is no fix.
        if now > self._started + SILENCE_S:
            self._journal.note_causes(causes | of_locator)
        self._journal.note_fixes(report["fixes"])
        return report | {"causes": _joined(causes | of_locator)}

    def _let_go(self, now: float) -> None:
        """An ended connection is missed until its node is back, or its bearings are gone."""
        self._roster.forget(now - self._memory_s)
        present = {peer.title for peer in self._peers.values() if not peer.is_silent(now)}
        for origin, peer in list(self._peers.items()):
            if origin.connection is not None and peer.is_silent(now):
                self._roster.end(origin)
                if (peer.name and peer.title in present) or now - peer.heard_at > self._memory_s:
                    del self._peers[origin]

    def _causes(self, now: float) -> dict[tuple[str, str], str]:
        if not self._peers and now > self._started + SILENCE_S:
            text = f"no node has connected to {', '.join(self.inputs)}: see their --output-connect"
            return {("silent", ""): text}
        return {
            (name, str(origin)): text
            for origin, peer in self._peers.items()
            for name, text in peer.causes(now).items()
        } | {("namesakes", name): text for name, text in self._roster.namesakes().items()}


def _shifted(report: Report, by_ns: int) -> Report:
    def shift(entry: dict[str, Any]) -> dict[str, Any]:
        return entry | {"t_ns": entry["t_ns"] + by_ns}

    lists = {key: list(map(shift, report[key])) for key in ("fixes", "nodes", "bearings")}
    return shift(report) | lists


def _joined(causes: dict[tuple[str, str], str]) -> dict[str, str]:
    """One text for each name."""
    texts: dict[str, list[str]] = {}
    for (name, _), text in causes.items():
        texts.setdefault(name, []).append(text)
    return {
        name: "; ".join(each[:NAMED_NODES])
        + (f"; and {len(each) - NAMED_NODES} more" if len(each) > NAMED_NODES else "")
        for name, each in texts.items()
    }
