import json
import sys
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from streamdoa.cli import help, options, stopping
from streamdoa.cli.targets import check_output
from streamdoa.errors import InputError
from streamdoa.hunting.beacon import beacon_lines
from streamdoa.hunting.files import add_files
from streamdoa.hunting.service import LocatorService, Report
from streamdoa.locating.locator import Locator
from streamdoa.logs import log
from streamdoa.monitor.board import Board
from streamdoa.node.notify import Notifier
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.offline.formats import json_lines
from streamdoa.offline.geojson import geojson_of
from streamdoa.plotting import figures
from streamdoa.plotting.fixes import plot_fixes
from streamdoa.settings import values
from streamdoa.settings.locating import LocatorPageSettings, LocatorSettings, LocatorSocketSettings
from streamdoa.wire.fixes import LAT_LON, place_keys

GROUPS = (LocatorSettings, LocatorSocketSettings, LocatorPageSettings)


@help.command(
    "locate",
    {
        "Fixes and a picture from a table": "docs/examples/bearings.csv --plot map.png",
        "Live, with a map": "--input tcp://127.0.0.1:5556 --input tcp://127.0.0.1:5566",
    },
)
@click.argument("files", nargs=-1, type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--geojson", type=options.FILE, help="Write the fixes, nodes and bearings as GeoJSON."
)
@click.option("--plot", type=options.FILE, help="Draw them as a picture.")
@click.option(
    "--beacon",
    type=options.read_by(values.x_y),
    metavar="LAT,LON|X,Y",
    help="The emitter's known place: print each node's error, and the site error to use.",
)
@click.option("--seconds", type=options.SECONDS, help="When live, stop after this long.")
@click.option("--force", is_flag=True, help="Replace files that exist.")
@options.settings(*GROUPS, in_file=GROUPS)
def command(
    chosen: ChosenSettings,
    files: tuple[Path, ...],
    geojson: Path | None,
    plot: Path | None,
    beacon: tuple[float, float] | None,
    seconds: float | None,
    force: bool,
) -> None:
    """Find where emitters are, from live nodes or from FILES of results or bearings."""
    output = _output_file(chosen, files)
    targets = [path.resolve() for path in (output, geojson, plot) if path]
    if len(set(targets)) < len(targets):
        raise InputError("--output, --geojson and --plot each need a file of their own")
    for path in filter(None, (output, geojson, plot)):
        check_output(path, [*files, *chosen.paths], force or path is plot)
    if plot:
        figures.check_target(plot)
    if files:
        add_files(locator := Locator(**asdict(chosen[LocatorSettings])), files)
        report = locator.report()
        _tell(report)
        if output:
            _write(output, json_lines(report["fixes"]))
        elif not beacon:
            sys.stdout.write(json_lines(report["fixes"]))
    else:
        locator, report = _serve(chosen, seconds)
    if geojson:
        _write(geojson, json.dumps(geojson_of(report)) + "\n")
    if plot:
        plot_fixes(report).savefig(plot)
        log.info("wrote %s", plot)
    if beacon:
        print(*beacon_lines(_site_errors(locator, report, beacon)), sep="\n")


def _output_file(chosen: ChosenSettings, files: tuple[Path, ...]) -> Path | None:
    """A service's settings file also serves for files. Its sockets are then left aside."""
    flags, output = click.get_current_context().params, chosen[LocatorSocketSettings].output
    is_file = output is not None and "://" not in output
    if not files:
        if is_file:
            raise InputError(
                f"when live, --output is an endpoint, not {output}: to save the fixes, run "
                "`streamdoa watch --fixes` into a file"
            )
        return None
    if flags["input"] or flags["input_bind"] or flags["seconds"]:
        raise InputError("--input, --input-bind and --seconds are for live nodes, not for files")
    if flags["output"] and not is_file:
        raise InputError(f"for files, --output is a file, not {output}")
    if output is None or not is_file or output == "-":
        return None
    if Path(output).suffix.lower() not in ("", ".jsonl", ".ndjson", ".json", ".txt"):
        raise InputError(
            f"fixes are written as JSON Lines: end {output} in .jsonl, or give --geojson or --plot"
        )
    return Path(output)


def _serve(chosen: ChosenSettings, seconds: float | None) -> tuple[Locator, Report]:
    stop, page, board = stopping.stop_event(seconds), chosen[LocatorPageSettings], Board()
    with ExitStack() as opened:
        service = opened.enter_context(
            LocatorService(chosen[LocatorSettings], chosen[LocatorSocketSettings])
        )
        if page.page:
            from streamdoa.monitor.server import PageServer
            from streamdoa.monitor.tiles import open_tiles

            tiles = open_tiles(page.tiles, page.tiles_credit)
            server = PageServer(board, page.host, page.port, page.allow_host, tiles)
            log.info("the page is at %s", opened.enter_context(closing(server)).url)
        log.info("ready: results from %s, fixes on %s", ", ".join(service.inputs), service.output)
        (notifier := Notifier()).send("READY=1")

        def on_report(report: Report) -> None:
            notifier.alive()
            if page.page:
                board.add("fixes", report)

        service.run(stop, on_report)
        return service.locator, service.report()


def _tell(report: Report) -> None:
    for text in report["causes"].values():
        log.warning("%s", text)
    fixes, nodes = len(report["fixes"]), len(report["nodes"])
    doubted = sum(fix["ambiguous"] for fix in report["fixes"])
    log.info(
        "%s from %d node%s%s",
        {0: "no fix", 1: "1 fix"}.get(fixes, f"{fixes} fixes"),
        nodes,
        "s" * (nodes != 1),
        f"; {doubted} ambiguous" if doubted else "",
    )


def _write(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8")
    log.info("wrote %s", path)


def _site_errors(locator: Locator, report: Report, beacon: tuple[float, float]) -> Any:
    if not report["nodes"]:
        return {}
    keys = place_keys(report["nodes"][0])
    if keys == LAT_LON and (abs(beacon[0]) > 90 or abs(beacon[1]) > 180):
        raise InputError("the nodes give degrees, so --beacon must be a latitude and a longitude")
    return locator.site_errors(**dict(zip(keys, beacon, strict=True)))
