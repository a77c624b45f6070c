from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from streamdoa import plotting
from streamdoa.cli import help, options
from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.geometry import plane_waves
from streamdoa.estimation.gic import clars_gic
from streamdoa.inputs.hints import FileSettings
from streamdoa.logs import log
from streamdoa.offline.chosen import PIPELINE, ChosenSettings
from streamdoa.offline.readers import open_reader
from streamdoa.offline.reading import Reader, file_snapshots
from streamdoa.pipeline.setup import Setup, build_array, with_default_sensors
from streamdoa.simulation.scenes import PRESETS, trials


@help.command(
    "plot",
    {
        "The paper's first simulation": "--preset paper1",
        "One snapshot of a file": "snapshots.npy --snapshot 12 -o estimate.png",
    },
)
@click.argument("file", type=options.FILE, required=False)
@click.option("--snapshot", "--index", type=click.IntRange(0), default=0, help="Which one, from 0.")
@click.option(
    "--preset", type=click.Choice(list(PRESETS)), default="paper1", help="The scene, without FILE."
)
@click.option("--output", "-o", type=options.FILE, default="path.png", show_default=True)
@options.settings(*PIPELINE, FileSettings)
def command(
    chosen: ChosenSettings, file: Path | None, snapshot: int, preset: str, output: Path
) -> None:
    """Draw the Lasso path, GIC scores and estimate of one snapshot."""
    plotting.check_target(output)
    setup, truth = chosen.setup(), None
    setup = replace(setup, estimator=replace(setup.estimator, integrate=1))
    if file is None:
        scene = PRESETS[preset]
        setup = replace(setup, array=with_default_sensors(setup.array, scene.sensors))
        drawn = trials(scene, 1, snapshot, build_array(setup.array))
        y, truth = drawn.snapshots[0], (drawn.doa_deg[0], scene.magnitudes)
    else:
        reader = open_reader(file, chosen.for_files(setup))
        setup, y = reader.planner.setup, _snapshot(reader, snapshot)
    options.require_narrowband(setup)
    wanted = setup.estimator
    on_grid = Setup(
        setup.array, replace(wanted, method="grid", noise=None, elevation_deg=None)
    ).new_estimator()
    ideal = on_grid.as_ideal(y[None])[0]
    if not np.isfinite(ideal).all():
        raise InputError(f"snapshot {snapshot} is not finite")
    X = plane_waves(on_grid.array.live_positions, on_grid.grid_deg)
    fit = clars_gic(X, ideal, wanted.gamma, residual=wanted.residual, max_steps=on_grid.max_sources)
    refined = setup.new_estimator().estimate(y) if wanted.method == "refined" else None
    plotting.path_figure(fit, on_grid.grid_deg, truth, refined).savefig(output)
    log.info("wrote %s", output)


def _snapshot(reader: Reader, wanted: int) -> AnyArray:
    passed = 0
    for block in file_snapshots(reader):
        if wanted < passed + len(block):
            return np.asarray(block[wanted - passed])
        passed += len(block)
    raise InputError(f"{reader.path} has {passed} snapshots, so none has the number {wanted}")
