"""What `process` does, for a program or a notebook."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.calibration.noise import MeasuredNoise
from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import AnyArray, numbers
from streamdoa.estimation.estimates import Estimate, Estimates
from streamdoa.inputs.hints import FileSettings
from streamdoa.logs import log
from streamdoa.offline import formats, tables
from streamdoa.offline.batch import outputs
from streamdoa.offline.chosen import PIPELINE, ChosenSettings
from streamdoa.offline.executors import local_workers
from streamdoa.offline.signal_files import signal_files
from streamdoa.offline.signals import InMemory, WholeSignals
from streamdoa.offline.tally import Tally
from streamdoa.pipeline.array import only_frequency, usual_frequency
from streamdoa.pipeline.setup import Setup
from streamdoa.pipeline.tuning import unmeasured
from streamdoa.settings import declare
from streamdoa.settings.estimation import FrontEndSettings
from streamdoa.settings.service import (
    MessageSettings,
    NameSettings,
    SignalSettings,
    TrackSettings,
    WorkerSettings,
)
from streamdoa.settings.wording import naming_arguments
from streamdoa.text import brief
from streamdoa.tracking.following import Following
from streamdoa.wire.results import Labels, Result, Results
from streamdoa.wire.signals import Signal

Name = str | os.PathLike[str]
_GROUPS = (
    NameSettings,
    WorkerSettings,
    TrackSettings,
    SignalSettings,
    *PIPELINE,
    FileSettings,
    MessageSettings,
)


@dataclass(repr=False)
class FileResults:
    """What `process_file` found. `len()` counts the results, and `[row]` gives one `Estimate`.

    Attributes:
        problems: A line of text for each thing that was skipped or lost, which says where.
        tracks: With `tracks=True`, a `tracks` message for each result, as a dict.
        events: With `events=True`, a dict for each event, such as a talker's turn or a radio burst.
        signals: With `separate=True`, a list with each track's `Signal`.
        acceleration: The setting with which the tracks or events were made, if it was given.
    """

    _results: Results
    problems: list[str] = field(default_factory=list)
    tracks: list[dict[str, Any]] | None = None
    events: list[dict[str, Any]] | None = None
    signals: list[Signal] | None = None
    acceleration: float | None = None

    @property
    def estimates(self) -> Estimates:
        """All the results, as one `Estimates`."""
        return self._results.estimates

    def __len__(self) -> int:
        return len(self.estimates)

    def __getitem__(self, row: int) -> Estimate:
        return self.estimates[row]

    def maps(self) -> list[Result]:
        """Return a list with each result as a dict, as a node would publish it."""
        return self._results.maps()

    def columns(self, *, keep_empty: bool = False) -> dict[str, AnyArray]:
        """Return the table that `process` writes as CSV, as a dict of arrays that pandas accepts.

        It has a row for each source, or for each track or event if those were asked for. With
        `keep_empty`, a result without sources has a row too, in which `source` is -1.
        """
        if self.events is not None:
            table = tables.of_rows(self.events, formats.event_columns(self.estimates))
        elif self.tracks is not None:
            names = formats.track_columns(self.estimates)
            table = tables.of_rows(formats.track_rows(self.tracks), names)
        else:
            table = tables.of_results(self._results, keep_empty)
        return table.spelt_out()

    def __repr__(self) -> str:
        ids = {
            (each["stream"], track["id"]) for each in self.tracks or () for track in each["tracks"]
        }
        counts = {"tracks": self.tracks and ids, "events": self.events, "signals": self.signals}
        more = "".join(
            f"; {name}: {len(each):,}" for name, each in counts.items() if each is not None
        )
        return f"<FileResults: {self.estimates.summary()}{more}; problems: {len(self.problems):,}>"


def process_file(
    path: Name | Iterable[Name] | ArrayLike,
    *,
    config: Name | None = None,
    tracks: bool = False,
    events: bool = False,
    separate: Name | bool = False,
    force: bool = False,
    **settings: Any,
) -> FileResults:
    """Do what `streamdoa process` does, and return the `FileResults`.

    Skipped data is logged, and so is any guess about how to read the file.

    Args:
        path: A file, a list of files, or an array of samples, which is read as a .npy file is.
        config: A TOML file of settings.
        tracks: True to follow the sources over time, and get a table of tracks.
        events: True to get a table of when each source was active. It cannot go with `tracks`.
        separate: True to get each track's signal in `signals`, or a folder to write them to.
        force: True to overwrite signals that are already in that folder.
        settings: The flags of `process`, with underscores for dashes, such as `radius_m=0.25`.
    """
    if tracks and events:
        raise InputError("tracks and events each choose the table: keep one")
    paths, samples = _paths_or_samples(path)
    with naming_arguments(declare.fields_of(_GROUPS)) as reworded:
        file = None if config is None else Path(config)
        chosen = ChosenSettings(_checked(settings), file, note_level=logging.WARNING)
        with _signals(separate, paths, force, chosen) as signals:
            found = _processed(paths, chosen, samples, tracks, events, signals)
        if signals and separate is True:
            found.signals = signals.in_memory()
        found.problems = list(map(reworded, found.problems))
        return found


def load_array(*, config: Name | None = None, **settings: Any) -> SensorArray:
    """Return the `SensorArray` that settings describe, with its response and calibration.

    `config` and `settings` are as for `process_file`. With a `speed` and no `frequency`, the array
    suits a `WidebandEstimator`.
    """
    with naming_arguments(declare.fields_of(_GROUPS)):
        file = None if config is None else Path(config)
        chosen = ChosenSettings(_checked(settings), file, note_level=logging.WARNING)
        setup = Setup(chosen.array(), front_end=chosen[FrontEndSettings])
        if setup.is_wideband:
            return setup.array_at(setup.array.frequency or usual_frequency(setup.resolved), True)
        frequency = setup.array.frequency or only_frequency(setup.array)
        if frequency and (warning := unmeasured(setup, frequency, frequency)):
            log.warning("%s", warning)
        return setup.array_at(frequency)


def _paths_or_samples(given: Any) -> tuple[list[Path], AnyArray | None]:
    if isinstance(given, str | os.PathLike):
        return [Path(given)], None
    if not isinstance(given, Iterable):
        raise InputError(f"path must name files, or be an array of samples, not {brief(given)}")
    items = np.asarray(given) if hasattr(given, "__array__") else list(given)
    if len(items) == 0:
        raise InputError("there is no file to process")
    if all(isinstance(item, str | os.PathLike) for item in items):
        return list(map(Path, items)), None
    return [Path("array")], numbers("the samples", items)


@contextmanager
def _signals(
    separate: Any, paths: list[Path], force: bool, chosen: ChosenSettings
) -> Iterator[WholeSignals | None]:
    if separate is True:
        yield (signals := WholeSignals(InMemory, chosen))
        signals.finish()
    elif isinstance(separate, str | os.PathLike):
        with signal_files(Path(separate), paths, force, chosen) as signals:
            yield signals
    elif separate in (False, None):
        yield None
    else:
        raise InputError(f"separate must be a folder, or True, not {brief(separate)}")


def _processed(
    paths: list[Path],
    chosen: ChosenSettings,
    samples: AnyArray | None,
    tracks: bool,
    events: bool,
    signals: WholeSignals | None,
) -> FileResults:
    reading = replace(chosen.for_files(), samples=samples)
    acceleration = chosen[TrackSettings].acceleration
    tally, following = Tally(), Following(acceleration, tracks, events)
    parts, problems, followed = list[Results](), list[str](), list[dict[str, Any]]()
    name = chosen[NameSettings].name
    with local_workers(chosen[WorkerSettings].worker_count()) as pool:
        for (_, is_timed), done in outputs(paths, reading, pool, logging.WARNING):
            tally.add(done)
            if signals:
                signals.add(done)
            parts += done.results
            problems += done.problems
            for results in done.results if tracks or events else ():
                messages, ended = following.follow(results.named(name).maps(), is_timed)
                followed += messages + ended
    tally.report()
    return FileResults(
        _valid(parts).named(name),
        problems + tally.lasting_faults(),
        followed if tracks else None,
        followed + following.last_events() if events else None,
        acceleration=acceleration,
    )


def _checked(settings: dict[str, Any]) -> dict[str, Any]:
    given = dict(settings)
    matrix = given.pop("noise") if np.ndim(given.get("noise", 0)) == 2 else None
    values = declare.read_arguments(_GROUPS, given)
    if matrix is not None:
        values["noise"] = MeasuredNoise(np.array(matrix, np.complex128), 0, "noise")
    return values


def _valid(parts: list[Results]) -> Results:
    found = Estimates.joined([part.estimates for part in parts])
    rows = np.flatnonzero(found.count >= 0)
    columns: list[Any] = [[label for part in parts for label in part.labels[k]] for k in range(4)]
    if len(rows) < len(found):
        columns = [[column[row] for row in rows.tolist()] for column in columns]
        found = Estimates(**{name: getattr(found, name)[rows] for name, *_ in found.present()})
    return Results(Labels(*columns), found)
