#!/usr/bin/env python3
"""Print the tables of docs/accuracy.md, or the named ones. Exits 1 if "refined" misses a target.

The rows of real recordings need STREAMDOA_TEST_DATA.
"""

import os
import sys
from pathlib import Path

import click
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from tools.trials import (
    antennas,
    apertures,
    bodies,
    crowds,
    echoes,
    elevation,
    hunts,
    ideal,
    near,
    real_noise,
    recordings,
    separation,
    setups,
    ships,
    transmitters,
    walkers,
    wideband,
)

# For each table: its simulated rows, given the trials; and its recorded ones, given their folder.
TABLES = {
    "ideal": (lambda n: [*ideal.simulated_rows(n), *ideal.noise_rows(n)], recordings.recorded_rows),
    "crowds": (lambda n: crowds.rows(n // 5), lambda data: []),
    "real-noise": (lambda n: real_noise.rows(n // 5), real_noise.recorded_rows),
    "elevation": (elevation.rows, elevation.recorded_rows),
    "wideband": (lambda n: wideband.rows(max(1, n // 2000)), wideband.recorded_rows),
    "walkers": (lambda n: walkers.rows(max(1, n // 500)), walkers.recorded_rows),
    "apertures": (lambda n: apertures.rows(max(1, n // 500)), apertures.recorded_rows),
    "near": (lambda n: [], near.recorded_rows),
    "ships": (lambda n: ships.rows(max(2, n // 250)), lambda data: []),
    "antennas": (lambda n: antennas.rows(max(1, n // 2500)), antennas.recorded_rows),
    "bodies": (lambda n: bodies.rows(max(1, n // 1000)), bodies.recorded_rows),
    "echoes": (lambda n: echoes.rows(n // 10), echoes.recorded_rows),
    "set-ups": (lambda n: setups.rows(max(4, n // 50)), setups.recorded_rows),
    "separation": (lambda n: [], separation.recorded_rows),
    "transmitters": (lambda n: transmitters.rows(max(2, n // 100)), lambda data: []),
    "hunts": (lambda n: hunts.rows(max(4, n // 10)), hunts.recorded_rows),
}


def print_table(rows) -> bool:
    """Returns whether every target is met."""
    methods = ["grid", "refined"] if any(row.has_grid for row in rows) else ["refined"]
    names = "`grid` | `refined`" if len(methods) == 2 else "Measured"
    rivals = list(dict.fromkeys(name for row in rows for name in row.beside))
    names, columns = " | ".join([*rivals, names]), 3 + len(rivals) + len(methods)
    print(f"\n| Scene | Figure | {names} | Target |\n|{'---|' * columns}")
    all_met = True
    for row in rows:
        figures = [row.beside[name]() if name in row.beside else np.nan for name in rivals]
        figures += [row.measure(method) for method in methods]
        all_met &= (met := row.low <= figures[-1] <= row.high)
        shown = " | ".join("–" if np.isnan(figure) else f"{figure:.3f}" for figure in figures)
        target = row.target() + ("" if met else " MISSED")
        print(f"| {row.scene} | {row.figure} | {shown} | {target} |", flush=True)
    return all_met


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--trials", "count", default=10_000, show_default=True, help="In a row of the first.")
def main(names: tuple[str, ...], count: int) -> None:
    if not (data := os.environ.get("STREAMDOA_TEST_DATA")):
        print("STREAMDOA_TEST_DATA is not set: leaving out the recordings", file=sys.stderr)
    tables = (TABLES[name] for name in names or TABLES)
    met = [
        print_table([*rows(count), *(recorded(Path(data)) if data else [])])
        for rows, recorded in tables
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
