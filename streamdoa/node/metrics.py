"""Prometheus metrics and a health check, served from the node's latest report."""

import json
import socket
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, make_server

from prometheus_client import CollectorRegistry, ProcessCollector, make_wsgi_app
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.exposition import ThreadingWSGIServer
from prometheus_client.registry import Collector

from streamdoa.errors import ServiceError
from streamdoa.logs import log
from streamdoa.node.causes import NAMES
from streamdoa.node.ledger import LATENCY_BUCKETS_S, Ledger
from streamdoa.transport.link import is_loopback

# The loop reports several times a second, so a report this old means that it hangs.
REPORT_EXPIRY_S = 5.0
_COUNTERS = {
    "received": ("frames_received", "Frames taken from the input."),
    "processed": ("frames_processed", "Frames whose results were published."),
    "missed": ("frames_missed", "Frames that never arrived, by gaps in seq."),
    "repeated": ("frames_repeated", "Frames with the seq of the one before."),
    "restarts": ("publisher_restarts", "Times that seq went back."),
    "gaps": ("input_gaps", "Times that samples were missing, by seq, offset or time."),
    "discarded_snapshots": ("snapshots_discarded", "Snapshots in the windows that were reset."),
    "resets": ("window_resets", "Unfinished filter or integration windows lost to a gap."),
    "results": ("results", "Results published."),
    "signal_pieces": ("signal_pieces", "Pieces of separated signals made."),
    "unseparated_snapshots": ("snapshots_unseparated", "Snapshots that separation gave up."),
}
_GAUGES = {
    "pending": ("frames_pending", "Frames queued or being estimated."),
    "queue_bytes": ("queue_bytes", "Memory taken by queued frames."),
    "stale": ("input_stale", "1 when no good frame has come for stale_after seconds."),
}


@dataclass(frozen=True)
class Report:
    """Totals from one instant, so that they add up whenever they are scraped."""

    made: float
    totals: dict[str, Any]
    source_counts: dict[int, int]
    latency_buckets: list[int]
    latency_sum_s: float

    @classmethod
    def of(cls, now: float, totals: dict[str, Any], ledger: Ledger) -> "Report":
        counts, buckets = dict(ledger.source_counts), list(ledger.latency_buckets)
        return cls(now, totals, counts, buckets, ledger.latency_sum_s)


class _QuietHandler(WSGIRequestHandler):
    timeout = 5

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes are not news."""


class _QuietServer(ThreadingWSGIServer):
    def handle_error(self, request: Any, client_address: Any) -> None:
        """Nor is a client that hangs up."""


class _Ipv6Server(_QuietServer):
    address_family = socket.AF_INET6


class MetricsServer(Collector):
    def __init__(self, host: str, port: int) -> None:
        self.report: Report | None = None
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(namespace="streamdoa", registry=registry)
        self._metrics = make_wsgi_app(registry)
        try:
            kind = _Ipv6Server if ":" in host else _QuietServer
            self._server = make_server(host, port, self._respond, kind, _QuietHandler)
        except OSError as error:
            raise ServiceError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, name="metrics", daemon=True).start()
        if not is_loopback(host):
            log.warning(
                "metrics on %s:%d are open to the network without encryption", host, self.port
            )

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def state(self) -> str:
        if self.report is None:
            return "starting"
        expired = time.monotonic() - self.report.made > REPORT_EXPIRY_S
        return "hung" if expired else str(self.report.totals["state"])

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily(
            "streamdoa_healthy", "1 while the pipeline runs.", self.state() == "running"
        )
        if (report := self.report) is None:
            return
        for key, (name, text) in _COUNTERS.items():
            if key in report.totals:
                yield CounterMetricFamily(f"streamdoa_{name}", text, report.totals[key])
        for key, (name, text) in _GAUGES.items():
            yield GaugeMetricFamily(f"streamdoa_{name}", text, report.totals[key])
        yield _labelled(
            "frames_rejected", "Bad frames.", "cause", report.totals["rejected_by_cause"]
        )
        yield _labelled(
            "frames_dropped", "Frames given up.", "cause", report.totals["dropped_by_cause"]
        )
        yield _labelled(
            "results_by_sources", "Results by their count.", "sources", report.source_counts
        )
        causes = GaugeMetricFamily("streamdoa_cause", "1 while this is wrong.", labels=["cause"])
        for name in NAMES:
            causes.add_metric([name], name in report.totals["causes"])
        yield causes
        edges = [*map(str, map(float, LATENCY_BUCKETS_S)), "+Inf"]
        yield HistogramMetricFamily(
            "streamdoa_latency_seconds",
            "From a frame's arrival to its last result.",
            list(zip(edges, accumulate(report.latency_buckets), strict=True)),
            report.latency_sum_s,
        )

    def _respond(self, request: dict[str, Any], start: Any) -> Iterable[bytes]:
        if request["PATH_INFO"] in ("/", "/metrics"):
            body: Iterable[bytes] = self._metrics(request, start)
            return body
        if request["PATH_INFO"] not in ("/health", "/healthz"):
            start("404 Not Found", [("Content-Type", "text/plain")])
            return [b"Try /metrics or /health.\n"]
        state, stale = self.state(), self.report is None or self.report.totals["stale"]
        code = "200 OK" if state == "running" else "503 Service Unavailable"
        start(code, [("Content-Type", "application/json")])
        return [json.dumps({"state": state, "stale": stale}).encode()]


def _labelled(name: str, text: str, label: str, values: dict[Any, int]) -> Metric:
    family = CounterMetricFamily(f"streamdoa_{name}", text, labels=[label])
    for value, count in values.items():
        family.add_metric([str(value)], count)
    return family
