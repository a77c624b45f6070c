import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import click
from rich.console import Console
from rich.progress import Progress

from streamdoa.cli import help, options, stopping
from streamdoa.cli.event_table import EventTable
from streamdoa.cli.targets import check_output
from streamdoa.errors import InputError
from streamdoa.inputs.hints import FileSettings
from streamdoa.logs import log
from streamdoa.memory import tune_for_streaming
from streamdoa.offline import formats
from streamdoa.offline.batch import outputs
from streamdoa.offline.chosen import PIPELINE, ChosenSettings
from streamdoa.offline.executors import dask_workers, local_workers
from streamdoa.offline.signal_files import is_written_to, signal_files
from streamdoa.offline.table_files import NpzWriter, ParquetWriter, TableWriter
from streamdoa.offline.tally import Tally
from streamdoa.offline.writing import TextWriter
from streamdoa.paths import is_pipe
from streamdoa.plotting.bearings import BearingPlot
from streamdoa.plotting.figures import check_target
from streamdoa.settings.service import (
    MessageSettings,
    NameSettings,
    SignalSettings,
    TrackSettings,
    WorkerSettings,
)
from streamdoa.tracking.following import Following
from streamdoa.wire.results import Results


def _folder(text: str) -> Path:
    if not text or text.startswith("-"):  # It is easily left out, since `run` takes none.
        raise ValueError("a folder for the signals")
    return Path(text)


@help.command(
    "process",
    {
        "A table and a picture": "snapshots.npy -o results.csv --plot bearings.png",
        "Who spoke when, and a file for each": (
            "room.wav --radius-m 45mm --speed 343 --events --separate talkers"
        ),
    },
)
@click.argument("files", metavar="FILE...", type=options.FILE, nargs=-1, required=True)
@click.option(
    "--format",
    "output_format",
    type=click.Choice(formats.OUTPUT_FORMATS),
    help="By the name of --output; otherwise jsonl, or for --events on a terminal a table.",
)
@click.option("--output", "-o", type=options.FILE, help="A new file, in place of standard output.")
@click.option("--force", is_flag=True, help="Let --output and --separate replace files.")
@click.option("--tracks", is_flag=True, help="Write the tracks after each result, in its place.")
@click.option("--events", is_flag=True, help="Write each turn or burst, in place of results.")
@click.option(
    "--plot", type=options.FILE, help="Draw bearing against time into this image, replacing it."
)
@click.option(
    "--separate",
    type=options.read_by(_folder),
    metavar="DIR",
    help="Also write each track's signal into this folder.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@options.settings(
    WorkerSettings,
    TrackSettings,
    SignalSettings,
    *PIPELINE,
    NameSettings,
    FileSettings,
    MessageSettings,
)
def command(
    chosen: ChosenSettings,
    files: tuple[Path, ...],
    output_format: str | None,
    output: Path | None,
    force: bool,
    tracks: bool,
    events: bool,
    plot: Path | None,
    separate: Path | None,
    scheduler: str | None,
) -> None:
    """Write the results of files as JSON Lines, CSV, Parquet or .npz."""
    if tracks and events:
        raise InputError("--tracks and --events each choose the output: keep one")
    if separate and scheduler:
        raise InputError(
            "--separate follows a file in order, on one machine: leave out --scheduler"
        )
    if separate:
        _share_the_folder(separate, output, plot)
    if plot:
        check_target(plot)
    if output:
        check_output(output, [*files, *chosen.paths], force)
    on_screen = output is None and sys.stdout.isatty()
    is_for_people = events and on_screen and output_format is None
    output_format = output_format or formats.format_for(output)
    stopping.interrupt_once()
    tune_for_streaming()
    tally, picture = Tally(), BearingPlot() if plot else None
    wants_tracks = tracks or (events and plot is not None)
    following = Following(chosen[TrackSettings].acceleration, wants_tracks, events)
    table = EventTable(following, live=any(map(is_pipe, files))) if is_for_people else None
    name = chosen[NameSettings].name
    workers = (
        dask_workers(scheduler)
        if scheduler
        else local_workers(chosen[WorkerSettings].worker_count())
    )
    with (
        _drawn_at_an_early_end(picture, plot) if picture and plot else nullcontext(),
        tally.noting_an_early_end(),
        signal_files(separate, files, force, chosen) if separate else nullcontext() as signals,
        workers as pool,
        closing(_writer(output, output_format)) as writer,
        closing(_Output(writer, table, picture, following, tracks, events)) as written,
        _progress(results_on_screen=on_screen) as progress,
    ):
        bar = progress.add_task("Processing", total=1)
        for (share, is_timed), done in outputs(list(files), chosen.for_files(), pool):
            tally.add(done)
            if signals:
                signals.add(done)
            for results in done.results:
                written.add(results.named(name), is_timed)
            progress.update(bar, completed=share)
    if table:
        table.report()
    tally.report()
    if plot and picture:
        picture.figure().savefig(plot)


@dataclass
class _Output:
    """Writes results, or their `tracks`, or their `events`, and adds them to any picture."""

    writer: TextWriter | TableWriter
    table: EventTable | None
    picture: BearingPlot | None
    following: Following
    tracks: bool
    events: bool
    _latest: Results | None = None

    def add(self, results: Results, is_timed: bool) -> None:
        self._latest = results
        maps = results.maps() if self.tracks or self.events or self.picture else []
        messages, ended = self.following.follow(maps, is_timed)
        if self.picture:
            self.picture.add(maps, messages, ended)
        if self.tracks:
            self.writer.write_tracks(messages, results)
        elif self.events:
            (self.table or self.writer).write_events(ended, results)
        elif results.estimates.count.max() >= 0:
            self.writer.write_results(results)

    def close(self) -> None:
        """Ctrl-C is the usual end of a pipe, and must not lose the turns in progress."""
        if self._latest is not None and (last := self.following.last_events()):
            if self.picture:
                self.picture.add([], [], last)
            (self.table or self.writer).write_events(last, self._latest)
        if self.table:
            self.table.close()


@contextmanager
def _drawn_at_an_early_end(picture: BearingPlot, path: Path) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, BrokenPipeError):
        if not picture.is_empty:
            picture.figure().savefig(path)
            log.warning("%s shows only the results until the stop", path)
        raise


def _share_the_folder(folder: Path, *others: Path | None) -> None:
    for path in filter(None, others):
        if is_written_to(folder, path):
            raise InputError(f"--separate writes {path} itself: choose another name")
        if path.parent.resolve() == folder.resolve() and not folder.exists():
            folder.mkdir(parents=True)


def _writer(output: Path | None, output_format: str) -> TextWriter | TableWriter:
    if output_format in ("jsonl", "csv"):
        return TextWriter(output, output_format)
    if output is None:
        raise InputError(f"{output_format} needs a file: give --output")
    return (ParquetWriter if output_format == "parquet" else NpzWriter)(output)


def _progress(results_on_screen: bool) -> Progress:
    hidden = results_on_screen or not sys.stderr.isatty()
    return Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False, disable=hidden
    )
