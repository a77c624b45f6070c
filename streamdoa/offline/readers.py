"""Open a file or a pipe with its reader."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from streamdoa.errors import InputError
from streamdoa.estimation.defaults import MAX_INTEGRATE
from streamdoa.inputs.covariances import require_snapshots
from streamdoa.inputs.files import open_array, open_file, reading
from streamdoa.inputs.formats.recording import Recording
from streamdoa.inputs.formats.series import in_recorded_order
from streamdoa.inputs.pipe import Pipe
from streamdoa.inputs.source import Framing, SampleFile
from streamdoa.offline.reading import Batch, Range, Reader, ReadSettings, ReadState, planner_for
from streamdoa.offline.recordings import RecordingReader
from streamdoa.paths import is_pipe
from streamdoa.pipeline.array import has_shape
from streamdoa.pipeline.completion import Stated
from streamdoa.pipeline.finite import invalid_rows
from streamdoa.pipeline.intake import Intake
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.setup import Setup
from streamdoa.wire.channels import keep_channels, require_channels
from streamdoa.wire.frames import Frame


def frame_file(file: SampleFile, sample_rate: float | None, frame_size: int | None) -> Framing:
    file.sample_rate = sample_rate or file.sample_rate
    # A file's name need not be UTF-8, but a topic must.
    return Framing(file, frame_size, file.path.name.encode(errors="replace").decode())


class SampleReader(Reader):
    def __init__(self, file: SampleFile, settings: ReadSettings, previous: Reader | None) -> None:
        self.path, self.notes, self.faults = file.path, file.notes, file.faults
        setup = settings.setup
        self._file, self.is_measuring = file, settings.is_measuring
        rate, frame_size = setup.front_end.sample_rate or file.sample_rate, settings.file.frame_size
        if settings.is_measuring:
            require_snapshots(file)
        if file.covariance_rows:
            setup, frame_size = _for_covariances(setup, file), file.covariance_rows
            rate = rate and rate * frame_size / setup.estimator.integrate
        self._framing = frame_file(file, rate, frame_size)
        self.size, self.is_timed = self._framing.count, bool(file.sample_rate)
        tuning = file.sample_rate, file.frequency
        stated = Stated(
            file.sensors, self._framing.kind, *tuning, file.positions_m, file.dead_channels
        )
        with reading(file.path):
            self.planner = _checked_planner(setup, stated, previous)
            self.state = ReadState(Intake(file.sensors))
        pace = f" at {file.sample_rate:g} a second" if file.sample_rate else ""
        self.summary = f"{file.snapshots:,} × {file.sensors} (snapshots × sensors){pace}"
        if file.covariance_rows:
            self.summary = f"covariances of {setup.estimator.integrate:,} snapshots"

    def steps(self, part: Range) -> Iterator[Batch]:
        """A bad snapshot costs only the windows that hold it."""
        # The running mean moves on with each frame, so it needs the very frames of `replay`.
        batched = not self.planner.setup.front_end.remove_dc
        for frame in self._framing.frames(part.start, part.stop, batched):
            frame.positions_m = self._file.positions_m
            if self.planner.setup.array.fixed_location:  # The settings correct a file's.
                frame.location = None
            part.state.continuity.place(frame)
            first, frames = self._framing.position(frame), frame.snapshots if frame.is_batch else 1
            step = self._step(frame, part.state, f"snapshot {first}", (frame.seq or 0) + frames)
            bad = (first + invalid_rows(frame, self.planner.live_channels)).tolist()
            if self._file.covariance_rows:
                step.snapshots = self.planner.setup.estimator.integrate
                bad = [frame.seq] * bool(bad)
            noun = "matrix" if self._file.covariance_rows else "snapshot"
            step.problems += [
                f"{self.path}: skipped {noun} {place}: {self._file.describe(place)}"
                for place in bad
            ]
            yield step


def _for_covariances(setup: Setup, file: SampleFile) -> Setup:
    averaged = setup.estimator.integrate if setup.estimator.integrate > 1 else file.averaged or 1
    if averaged < 2:
        raise InputError(
            f"{file.path} holds covariances: say with --integrate how many independent snapshots "
            "each is the mean of. If it holds snapshots, give --sensors-in"
        )
    if setup.front_end.bandwidth or setup.asks_for_wideband or setup.front_end.remove_dc:
        raise InputError(f"{file.path} holds covariances, which cannot be filtered")
    estimator = replace(setup.estimator, integrate=min(averaged, MAX_INTEGRATE))
    return replace(setup, estimator=estimator, covariance_rows=file.covariance_rows)


class PipeReader(Reader):
    """Each read becomes a batch at once, since more may be long in coming."""

    size, is_live = 1, True

    def __init__(self, path: Path, settings: ReadSettings) -> None:
        self.path, self.notes, self.faults, self.is_measuring = path, [], [], settings.is_measuring
        self._channels, rate = settings.setup.array.channels, settings.setup.front_end.sample_rate
        self._pipe = pipe = Pipe(path, settings.file, settings.sensors, rate, threading.Event())
        with reading(Path(pipe.name)):
            if self._channels is not None:
                require_channels(self._channels, pipe.channels)
            stated = Stated(pipe.channels, pipe.kind, pipe.sample_rate)
            self.planner = _checked_planner(settings.setup, stated, None)
        self.state, self.is_timed = ReadState(Intake(pipe.channels)), bool(pipe.sample_rate)
        self.summary = f"a stream of {pipe.channels} channels"

    def steps(self, part: Range) -> Iterator[Batch]:
        for frames in self._pipe.frames(0, not self.planner.setup.front_end.remove_dc):
            step = Batch()
            for frame in frames:
                step.add(self._read(frame, part.state))
            yield step
        yield Batch(problems=[f"{self._pipe.name}: {fault}" for fault in self._pipe.faults])

    def _read(self, frame: Frame, state: ReadState) -> Batch:
        if self._channels is not None:
            keep_channels(frame, self._channels)
        state.continuity.place(frame)
        step, first = self._step(frame, state, f"snapshot {frame.offset}", 0), frame.offset or 0
        step.problems += [
            f"{self._pipe.name}: skipped snapshot {first + row}: not finite"
            for row in invalid_rows(frame, self.planner.live_channels).tolist()
        ]
        return step


def _checked_planner(setup: Setup, stated: Stated, previous: Reader | None) -> Planner:
    if not stated.kind.is_complex and not has_shape(setup.array) and not stated.positions_m:
        raise InputError(
            "say where its sensors are: --spacing-m, --radius-m or --positions-m, with --speed. "
            "For one frequency, select it with --center-offset and --bandwidth"
        )
    planner = planner_for(setup, stated, previous)
    planner.first_plan()
    return planner


def open_snapshots(path: Path, settings: ReadSettings) -> Reader:
    """For measuring, which needs the snapshots themselves."""
    return open_reader(path, replace(settings, is_measuring=True))


def open_reader(path: Path, settings: ReadSettings, previous: Reader | None = None) -> Reader:
    """Raises NoFrames for a recording without any."""
    if settings.samples is not None:
        return SampleReader(open_array(path, settings.samples, settings.hints), settings, previous)
    if is_pipe(path):
        return PipeReader(path, settings)
    opened = open_file(path, settings.hints)
    if not isinstance(opened, Recording):
        return SampleReader(opened, settings, previous)
    if opened.is_empty:
        raise NoFrames(f"{path}: {opened.faults[0]}")
    return RecordingReader(opened, settings, previous)


class NoFrames(InputError):
    """A full disk or an idle recorder leaves such files in a series."""


def open_readers(paths: list[Path], settings: ReadSettings) -> Iterator[Reader | InputError]:
    """Read each to its end before asking for the next. An error other than NoFrames is the last."""
    previous = None
    for path in in_recorded_order(paths):
        try:
            previous = open_reader(path, settings, previous)
        except InputError as error:
            yield error
            if not isinstance(error, NoFrames):
                return
        else:
            yield previous
