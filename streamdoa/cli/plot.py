import warnings
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import click
import numpy as np

from streamdoa.cli import help, options
from streamdoa.errors import InputError
from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.clars_gic.gic import GicFit, clars_gic
from streamdoa.estimation.estimates import INVALID
from streamdoa.inputs.hints import FileSettings
from streamdoa.logs import log
from streamdoa.offline.chosen import PIPELINE, ChosenSettings
from streamdoa.offline.readers import open_reader
from streamdoa.offline.reading import Reader, file_segments
from streamdoa.pipeline.array import with_default_sensors
from streamdoa.pipeline.processor import estimates_of, snapshots_of
from streamdoa.pipeline.segmenter import Segment
from streamdoa.pipeline.setup import Setup
from streamdoa.plotting import figures
from streamdoa.plotting.estimate import draw_estimate, draw_path
from streamdoa.simulation.scenes import PRESETS, trials


@help.command(
    "plot",
    {
        "The paper's first simulation": "--preset paper1",
        "One snapshot of a file": "snapshots.npy --snapshot 12 -o estimate.png",
    },
)
@click.argument("file", type=options.FILE, required=False)
@click.option(
    "--snapshot",
    "--index",
    type=click.IntRange(0),
    default=0,
    help="Which snapshot, or which window or block, from 0.",
)
@click.option(
    "--preset", type=click.Choice(list(PRESETS)), default="paper1", help="The scene, without FILE."
)
@click.option("--output", "-o", type=options.FILE, default="path.png", show_default=True)
@options.settings(*PIPELINE, FileSettings)
def command(
    chosen: ChosenSettings, file: Path | None, snapshot: int, preset: str, output: Path
) -> None:
    """Draw one estimate over its beam spectrum, beside the paper's Lasso path."""
    figures.check_target(output)
    setup, truth = chosen.setup(), np.empty(0)
    if file is None:
        options.require_narrowband(setup)
        scene = PRESETS[preset]
        setup = replace(setup, array=with_default_sensors(setup.array, scene.sensors))
        estimator: Any = setup.new_estimator()
        drawn = trials(scene, estimator.integrate, snapshot, estimator.array)
        samples, truth = estimator.array.as_delivered(drawn.snapshots), drawn.doa_deg[0]
        found = estimator.estimate_many(samples)[0]
    else:
        reader = open_reader(file, chosen.for_files(setup))
        window = _window(reader, snapshot)
        channel, setup = window.plan.channels[0], reader.planner.setup
        estimator, samples = channel.estimator.get(), snapshots_of([window])[0]
        if (found := estimates_of([window], channel, samples)[0]).count == INVALID:
            raise InputError(f"snapshot {snapshot} is not finite")
    if estimator.method == "wideband" or setup.covariance_rows:
        axes = {"estimate": figures.new_figure(9, 4.5).subplots()}
    else:
        axes = figures.new_figure(9, 7).subplot_mosaic([["estimate"] * 2, ["path", "scores"]])
        draw_path(axes["path"], axes["scores"], *_path(setup, estimator.array, samples[0]))
    draw_estimate(axes["estimate"], estimator, samples, found, truth)
    axes["estimate"].figure.savefig(output)
    print(repr(found)[1:-1])
    log.info("wrote %s", output)


def _path(setup: Setup, array: SensorArray, y: AnyArray) -> tuple[GicFit, Floats]:
    wanted = replace(setup.estimator, method="grid", noise=None, elevation_deg=None, integrate=1)
    with warnings.catch_warnings(action="ignore"):  # The other estimator has given them.
        on_grid = Setup(setup.array, wanted).new_estimator(array)
    X = array.response.dictionary(unit_vectors(on_grid.grid_deg, 0))
    ideal = on_grid.as_ideal(y[None])[0]
    fit = clars_gic(X, ideal, wanted.gamma, residual=wanted.residual, max_steps=on_grid.max_sources)
    return fit, on_grid.grid_deg


def _window(reader: Reader, wanted: int) -> Segment:
    passed = 0
    for segment in chain.from_iterable(file_segments(reader)):
        if wanted < passed + segment.count:
            return segment.split(wanted - passed)[1].split(1)[0]
        passed += segment.count
    unit = "snapshots" if reader.planner.is_plain else "results"
    raise InputError(f"{reader.path} has {passed} {unit}, so none has the number {wanted}")
