"""One stream's recent results, in a size that does not depend on their rate."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

from streamdoa.estimation.estimates import GOOD_FIT
from streamdoa.monitor.paths import Paths
from streamdoa.tracking.tracker import Tracker
from streamdoa.wire.results import Result

SPANS_S = (15, 60, 300, 1800)
ROWS = 150
SLICE_S = SPANS_S[0] / ROWS
CELL_DEG = 0.5
# A row keeps its most often hit cells, which sheds the false alarms of a fast stream first.
MAX_CELLS = 48
# Tracking costs the most, and gains little from more results than this in a slice.
TRACKED_A_SLICE = 250
# The sky view keeps this many detections, from the first results of each slice.
TRAIL, TRAIL_A_SLICE = 400, 4


@dataclass(slots=True)
class _Row:
    number: int
    results: int = 0
    sources: int = 0
    # To the hits, their total power, and how many were doubtful.
    cells: dict[int, list[float]] = field(default_factory=dict)
    # With a heading: the hits in each cell of the compass, and the last heading.
    compass: Counter[int] = field(default_factory=Counter)
    heading_deg: float | None = None

    def absorb(self, other: "_Row") -> None:
        self.results += other.results
        self.sources += other.sources
        self.compass += other.compass
        self.heading_deg = other.heading_deg
        for cell, sums in other.cells.items():
            self.cells[cell] = [
                a + b for a, b in zip(self.cells.get(cell, (0, 0, 0)), sums, strict=True)
            ]

    def shown(self) -> dict[str, Any]:
        """`cells` holds bearing, mean power in dB, and the share of results with a hit."""
        cells = sorted(self.cells.items(), key=lambda item: -item[1][0])[:MAX_CELLS]
        return {
            "row": self.number,
            "results": self.results,
            "count": round(self.sources / self.results, 2),
            "cells": [
                [
                    cell * CELL_DEG,
                    round(decibels(power / hits), 1),
                    round(min(hits / self.results, 1), 3),
                ]
                for cell, (hits, power, _) in cells
            ],
            "compass": [
                [cell * CELL_DEG, round(min(hits / self.results, 1), 3)]
                for cell, hits in self.compass.most_common(MAX_CELLS)
            ],
            "heading_deg": self.heading_deg,
            "doubtful": [doubted > hits / 2 for _, (hits, _, doubted) in cells],
        }


def doubts(result: Result) -> list[bool]:
    return [fit < GOOD_FIT for fit in result.get("fit") or [1] * len(result.get("doa_deg", ()))]


def decibels(power: float) -> float:
    return 10 * math.log10(min(max(power, 1e-300), 1e300))


class _Waterfall:
    def __init__(self, span_s: int) -> None:
        self.slices_a_row = span_s // SPANS_S[0]
        self.closed: deque[dict[str, Any]] = deque(maxlen=ROWS)
        self.open = _Row(-1)

    def add(self, piece: _Row) -> None:
        number = piece.number // self.slices_a_row
        if number != self.open.number:
            if self.open.results:
                self.closed.append(self.open.shown())
            self.open = _Row(number)
        self.open.absorb(piece)


class History:
    """Times are seconds on the monitor's own clock, so replays and skewed senders show alike."""

    def __init__(self, acceleration: float | None = None) -> None:
        self._waterfalls = {span: _Waterfall(span) for span in SPANS_S}
        self._slice = _Row(-1)
        self.tracker = Tracker(acceleration)
        self.latest: Result = {}
        self.last_seen = 0.0
        self._step_s = 0.0  # From the last result before this slice to its first, by their times.
        self.paths = Paths(SPANS_S, ROWS)
        # Second, azimuth, elevation, power in dB, whether it is doubtful, and any heading.
        self.trail: deque[tuple[Any, ...]] = deque(maxlen=TRAIL)

    def add(self, result: Result, now: float) -> None:
        self._close_slice(now)
        current = self._slice
        if not current.results and self.latest:
            self._step_s = abs(result["t_ns"] - self.latest["t_ns"]) / 1e9
        current.results += 1
        current.sources += result["count"]
        current.heading_deg = heading = result.get("heading_deg")
        for angle in () if heading is None else result["doa_deg"]:
            current.compass[round((heading - angle) % 360 / CELL_DEG)] += 1
        for angle, power, doubted in zip(
            result["doa_deg"], result["power"], doubts(result), strict=True
        ):
            cell = current.cells.setdefault(round(angle / CELL_DEG), [0, 0.0, 0])
            cell[0] += 1
            cell[1] += power
            cell[2] += doubted
        if current.results <= TRAIL_A_SLICE and "elevation_deg" in result:
            powers = map(decibels, result["power"])
            sources = result["doa_deg"], result["elevation_deg"], powers, doubts(result)
            self.trail.extend((now, *source, heading) for source in zip(*sources, strict=True))
        if current.results <= TRACKED_A_SLICE:
            self.tracker.feed(result)
        self.latest, self.last_seen = result, now

    def rows(self, span_s: int, now: float) -> list[dict[str, Any]]:
        """Oldest first. Row r starts at second r × span_s / ROWS."""
        self._close_slice(now)
        waterfall = self._waterfalls[span_s]
        rows = [*waterfall.closed, *([waterfall.open.shown()] if waterfall.open.results else [])]
        return [row for row in rows if (row["row"] + 1) * span_s / ROWS > now - span_s]

    def _close_slice(self, now: float) -> None:
        number = int(now / SLICE_S)
        if number > self._slice.number:
            if self._slice.results:
                for waterfall in self._waterfalls.values():
                    waterfall.add(self._slice)
                heard = self.tracker.heard_within(SLICE_S)
                self.paths.add(self.last_seen, self.tracker.tracks, heard, self._step_s)
            self._slice = _Row(number)
