"""Files as timed messages."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.inputs.covariances import require_snapshots
from streamdoa.inputs.files import as_one_array, open_file
from streamdoa.inputs.formats.recording import Damage, Recording
from streamdoa.inputs.formats.series import in_recorded_order, is_other_series
from streamdoa.inputs.hints import Hints
from streamdoa.inputs.pipe import Pipe
from streamdoa.inputs.source import Framing
from streamdoa.logs import LimitedLog, log
from streamdoa.offline.readers import frame_file
from streamdoa.pipeline.finite import invalid_rows, invalid_samples
from streamdoa.pipeline.last_positions import LastPositions
from streamdoa.settings.declare import flag_of
from streamdoa.tracking.following import UNTIMED_FRAMES_PER_S
from streamdoa.wire.frames import Frame, encode_frame
from streamdoa.wire.stamping import Stamper


@dataclass(frozen=True)
class Span:
    """The part to play: by seconds from the first frame, and by frame number. Ends are excluded."""

    start_s: float = 0.0
    end_s: float = math.inf
    start_frame: int = 0
    end_frame: float = math.inf


class Playlist:
    """Iterate for each message's second in the files, and its parts."""

    def __init__(
        self,
        paths: list[Path],
        hints: Hints,
        sample_rate: float | None,
        topic: str | None,
        span: Span,
    ) -> None:
        self._topic, self._span, self._log = topic, span, LimitedLog(1)
        self._epoch_ns = 0
        paths, companions = as_one_array(paths, hints)
        hints = replace(hints, companions=companions)
        self._files = [self._open(path, hints, sample_rate) for path in in_recorded_order(paths)]

    def __iter__(self) -> Iterator[tuple[float, list[bytes]]]:
        span, clock, number = self._span, 0.0, 0
        previous: float | None = None
        self._positions, self._stamper = LastPositions(), Stamper()
        recorded: Path | None = None
        for file in self._files:
            if isinstance(file, Recording):
                if recorded and is_other_series(file.path, recorded):
                    self._stamper = Stamper(follows_another=True)
                recorded = file.path
            for moment, item in (
                self._recorded(file) if isinstance(file, Recording) else _framed(file)
            ):
                # A clock that stepped back, or the next file's own, adds no delay.
                clock += 0 if previous is None else max(0.0, moment - previous)
                previous, number = moment, number + 1
                if round(clock, 9) >= span.end_s or number > span.end_frame:
                    return
                if round(clock, 9) >= span.start_s and number > span.start_frame:
                    yield from ((clock, parts) for parts in self._messages(file, item))
            previous = previous if isinstance(file, Recording) else None

    def _open(self, path: Path, hints: Hints, sample_rate: float | None) -> Recording | Framing:
        opened = open_file(path, hints)
        if isinstance(opened, Recording):
            for fault in opened.faults:
                log.warning("%s: %s", path, fault)
            if opened.metadata.get("input_format") == "gnuradio":
                log.info(
                    "%s holds GNU Radio messages: the node needs --input-format gnuradio%s",
                    path,
                    "".join(f", {flag_of(key)} {value}" for key, value in opened.place.items()),
                )
            return opened
        require_snapshots(opened)
        for note in (*opened.notes, *opened.faults):
            log.warning("%s: %s", path, note)
        return frame_file(opened, sample_rate, hints.file.frame_size)

    def _recorded(self, recording: Recording) -> Iterator[tuple[float, list[bytes] | Frame]]:
        self._positions.by_topic |= recording.held_positions
        for record in recording.records():
            if isinstance(record, Damage):
                log.warning("%s: %s", recording.path, record)
            else:
                self._positions.note(record.parts)
                self._epoch_ns = self._epoch_ns or record.arrival_ns
                yield (record.arrival_ns - self._epoch_ns) / 1e9, record.parts

    def _messages(
        self, file: Recording | Framing, item: list[bytes] | Frame
    ) -> Iterator[list[bytes]]:
        if isinstance(item, list):
            assert isinstance(file, Recording)
            parts = self._stamper.stamped(self._positions.restated(item), file.place)
            yield parts if self._topic is None else [self._topic.encode(), parts[-1]]
            return
        assert isinstance(file, Framing)
        topic = (item.stream if self._topic is None else self._topic).encode(errors="replace")
        for first, stop in self._runs(file, item):
            yield [topic, _payload(item, first, stop, file.file.positions_m)]

    def _runs(self, framing: Framing, frame: Frame) -> list[tuple[int, int]]:
        """A node rejects a frame for one bad snapshot, so bad ones travel apart from the rest.

        They are still sent: the fault may lie in a dead channel, which only the node knows.
        """
        edges: list[int] = []
        if frame.snapshots > 1 and len(bad := invalid_rows(frame)):
            faulty = invalid_samples(frame)
            edges = (1 + np.flatnonzero((faulty[1:] != faulty[:-1]).any(axis=1))).tolist()
            if edges:
                place, file = framing.position(frame) + int(bad[0]), framing.file
                self._log.warning("bad", f"{file.path}: snapshot {place}: {file.describe(place)}")
        return list(pairwise([0, *edges, frame.snapshots]))


def piped(pipe: Pipe, topic: str | None) -> Iterator[tuple[float, list[bytes]]]:
    """As a `Playlist` does, with the host's times. A live source's backlog is due at once."""
    name, began_ns = (pipe.name if topic is None else topic).encode(), 0
    for frames in pipe.frames(None):
        began_ns = began_ns or time.time_ns()  # A schedule starts with its first message.
        for frame in frames:
            second = max(frame.t_ns - began_ns, 0) / 1e9
            yield second, [name, _payload(frame, 0, frame.snapshots)]
    for fault in pipe.faults:
        log.warning("%s: %s", pipe.name, fault)


def _framed(framing: Framing) -> Iterator[tuple[float, list[bytes] | Frame]]:
    first_ns = framing.file.runs[0].t_ns or 0
    for frame in framing.frames(0, framing.count):
        seconds = (frame.t_ns - first_ns) / 1e9
        yield seconds if frame.sample_rate else (frame.seq or 0) / UNTIMED_FRAMES_PER_S, frame


def _payload(frame: Frame, first: int, stop: int, positions_m: Any = None) -> bytes:
    rate = frame.sample_rate
    return encode_frame(
        frame.samples()[first:stop],
        seq=frame.seq,
        t_ns=frame.t_ns + round(first * 1e9 / rate) if rate else None,
        sample_rate=rate,
        offset=(frame.offset or 0) + first,
        frequency=frame.frequency,
        positions_m=positions_m,
        full_scale=frame.full_scale,
        location=frame.location.point if frame.location else None,
    )
