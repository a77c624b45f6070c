import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import Progress

from streamdoa import plotting
from streamdoa.cli import help, options, stopping
from streamdoa.cli.targets import check_output
from streamdoa.errors import InputError, ServiceError
from streamdoa.estimation.estimates import INVALID
from streamdoa.inputs.hints import FileSettings
from streamdoa.logs import log
from streamdoa.offline import formats
from streamdoa.offline.batch import outputs
from streamdoa.offline.chosen import PIPELINE, ChosenSettings
from streamdoa.offline.executors import dask_workers, local_workers
from streamdoa.offline.replay import UNTIMED_FRAMES_PER_S
from streamdoa.offline.tasks import BatchOutput
from streamdoa.offline.writing import TextWriter
from streamdoa.settings.service import MessageSettings, WorkerSettings
from streamdoa.tracking.events import Event, Events
from streamdoa.tracking.streams import StreamTrackers
from streamdoa.wire.results import Result

LISTED_PROBLEMS = 100


@help.command(
    "process",
    {
        "A table and a picture": "snapshots.npy -o results.csv --plot bearings.png",
        "Who spoke when, and from where": "room.wav --radius-m 45mm --speed 343 --events",
    },
)
@click.argument("files", metavar="FILE...", type=options.FILE, nargs=-1, required=True)
@click.option(
    "--format",
    "output_format",
    type=click.Choice(formats.OUTPUT_FORMATS),
    help="jsonl, unless --output ends in .csv.",
)
@click.option("--output", "-o", type=options.FILE, help="A new file, in place of standard output.")
@click.option("--force", is_flag=True, help="Let --output replace a file.")
@click.option("--tracks", is_flag=True, help="Write the tracks after each result, in its place.")
@click.option("--events", is_flag=True, help="Write each turn or burst, in place of results.")
@click.option(
    "--plot", type=options.FILE, help="Draw bearing against time into this image, replacing it."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@options.settings(WorkerSettings, *PIPELINE, FileSettings, MessageSettings)
def command(
    chosen: ChosenSettings,
    files: tuple[Path, ...],
    output_format: str | None,
    output: Path | None,
    force: bool,
    tracks: bool,
    events: bool,
    plot: Path | None,
    scheduler: str | None,
) -> None:
    """Write the results of files as JSON Lines or CSV."""
    if tracks and events:
        raise InputError("--tracks and --events each choose the output: keep one")
    if plot:
        plotting.check_target(plot)
    if output:
        check_output(output, [*files, *chosen.paths], force)
    output_format = output_format or formats.format_for(output)
    stopping.interrupt_once()
    tally, picture, tracking = _Tally(), plotting.BearingPlot(), _Tracking()
    workers = (
        dask_workers(scheduler)
        if scheduler
        else local_workers(chosen[WorkerSettings].worker_count())
    )
    with (
        tally.noting_an_early_end(),
        workers as pool,
        closing(TextWriter(output, output_format)) as writer,
        _progress(results_on_screen=output is None and sys.stdout.isatty()) as progress,
    ):
        bar = progress.add_task("Processing", total=1)
        for (share, is_timed), done in outputs(list(files), chosen.for_files(), pool):
            tally.add(done)
            for results in done.results:
                maps = results.maps() if tracks or events or plot else []
                messages = tracking.messages(maps, is_timed) if tracks else []
                if tracks:
                    writer.write_tracks(messages, results)
                elif events:
                    writer.write_events(tracking.events(maps, is_timed), results)
                elif results.estimates.count.max() >= 0:
                    writer.write_results(results)
                if plot:
                    picture.add(maps, messages)
            progress.update(bar, completed=share)
        if events and (last := tracking.last_events()):
            writer.write_events(last, results)
    tally.report()
    if plot:
        picture.figure().savefig(plot)


def _progress(results_on_screen: bool) -> Progress:
    hidden = results_on_screen or not sys.stderr.isatty()
    return Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False, disable=hidden
    )


class _Tracking:
    def __init__(self) -> None:
        self._trackers, self._events, self._results = StreamTrackers(), Events(), 0

    def messages(self, results: list[Result], is_timed: bool) -> list[dict[str, Any]]:
        messages = []
        for result in results:
            self._trackers.update(result, self._time(result, is_timed))
            messages += self._trackers.take_news()
        return messages

    def events(self, results: list[Result], is_timed: bool) -> list[Event]:
        return [
            e for each in results for e in self._events.update(each, self._time(each, is_timed))
        ]

    def last_events(self) -> list[Event]:
        return self._events.finish()

    def _time(self, result: Result, is_timed: bool) -> int:
        nominal_ns, self._results = (
            round(self._results * 1e9 / UNTIMED_FRAMES_PER_S),
            self._results + 1,
        )
        return int(result["t_ns"]) if is_timed else nominal_ns


class _Tally:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._snapshots, self._problems, self._started = 0, 0, time.monotonic()

    def add(self, output: BatchOutput) -> None:
        for results in output.results:
            self._counts.update(results.estimates.count.tolist())
        del self._counts[INVALID]
        self._snapshots += output.snapshots
        for problem in output.problems[: max(0, LISTED_PROBLEMS - self._problems)]:
            log.warning("%s", problem)
        for note in output.notes:
            log.warning("%s", note)
        self._problems += len(output.problems)

    @contextmanager
    def noting_an_early_end(self) -> Iterator[None]:
        """Output that ends on a whole line looks finished."""
        try:
            yield
        except (KeyboardInterrupt, InputError, ServiceError):
            if self._counts:
                log.warning("stopped early, after %s results", f"{self._counts.total():,}")
            raise

    def report(self) -> None:
        results = self._counts.total()
        if results == 0 and self._problems:
            raise InputError("no results: the problems above left nothing usable")
        if results == 0:
            cause = "too few for one result (see --integrate and --bandwidth)"
            raise InputError(f"no results: the input has {self._snapshots} snapshots, {cause}")
        shares = ", ".join(
            f"{k} in {100 * n / results:.3g} %" for k, n in self._counts.most_common(4)
        )
        unlisted = (
            f" (the first {LISTED_PROBLEMS} are listed)" if self._problems > LISTED_PROBLEMS else ""
        )
        log.info(
            "%s",
            f"results: {results:,} from {self._snapshots:,} snapshots in "
            f"{time.monotonic() - self._started:.1f} s; "
            f"sources: {shares}; problems: {self._problems:,}{unlisted}",
        )
