#!/usr/bin/env python3
"""Print the accuracy table of docs/accuracy.md for both methods.

The rows of real recordings need STREAMDOA_TEST_DATA. Exits 1 if "refined" misses a target.
"""

import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import click
import numpy as np
import scipy.io

from streamdoa import Estimates, Estimator, SensorArray
from streamdoa.simulation.bound import cramer_rao_deg
from streamdoa.simulation.scenes import PRESETS, Scene, third_simulation, trials

SEED = 2018
RADAR_DEG = np.array([0.0, 7.0])


@dataclass(frozen=True)
class Row:
    """`measure(method)` gives a figure, which for "refined" must lie from `low` to `high`."""

    scene: str
    figure: str
    measure: Callable[[str], float]
    low: float = -np.inf
    high: float = np.inf

    def target(self) -> str:
        if np.isfinite([self.low, self.high]).all():
            return f"{self.low:g} to {self.high:g}"
        if np.isfinite(self.low):
            return f"≥ {self.low:g}"
        return f"≤ {self.high:g}" if np.isfinite(self.high) else ""


def simulate(scene, count, method, array=None, **options):
    array = array or SensorArray.ula(scene.sensors)
    truth = trials(scene, count * options.get("integrate", 1), SEED, array)
    return truth, Estimator(array, method, **options).estimate_many(truth.snapshots)


def detection(scene, count, method, **options):
    if method == "grid" and "integrate" in options:
        return np.nan
    return np.mean(simulate(scene, count, method, **options)[1].count == len(scene.sources))


def false_alarms(array, count, method, **options):
    return 1 - detection(PRESETS["noise"], count, method, array=array, **options)


def nearest_errors(truth_deg, found: Estimates):
    errors = np.abs(found.doa_deg[:, None, :] - truth_deg[:, :, None])
    return np.nan_to_num(errors, nan=np.inf).min(axis=2)


def share_found(scene, count, method):
    truth, found = simulate(scene, count, method)
    return np.mean(nearest_errors(truth.doa_deg, found) <= 1)


def errors_when_counted(scene, count, method):
    truth, found = simulate(scene, count, method)
    right, k = found.count == len(scene.sources), len(scene.sources)
    return truth, found, right, found.doa_deg[right, :k] - truth.doa_deg[right]


def rmse_over_bound(scene, count, method):
    truth, _, right, errors = errors_when_counted(scene, count, method)
    if not right.any():
        return np.nan
    array = SensorArray.ula(scene.sensors)
    bound = cramer_rao_deg(array, truth.doa_deg[0], truth.amplitudes[right], scene.noise_power)
    return np.sqrt(np.mean(errors**2) / np.mean(bound**2))


def within_two_deviations(scene, count, method):
    _, found, right, errors = errors_when_counted(scene, count, method)
    if found.doa_std_deg is None:
        return np.nan
    return np.mean(np.abs(errors) <= 2 * found.doa_std_deg[right, : errors.shape[1]])


def simulated_rows(count: int) -> Iterator[Row]:
    def pd(name, scene, low=-np.inf, **options):
        return Row(name, "PD", partial(detection, scene, count, **options), low)

    yield pd("Second simulation", PRESETS["paper2"], 0.94)
    for snr, least in ((15, 0.94), (30, 0.98)):
        name, scene = f"Off the grid, {snr} dB", replace(PRESETS["off-grid"], snr_db=snr)
        yield pd(name, scene, least)
        yield Row(name, "RMSE / bound", partial(rmse_over_bound, scene, count), high=1.1)
        yield Row(name, "within 2σ", partial(within_two_deviations, scene, count), 0.92, 0.98)
    yield pd("10.3° and 12.3°, 30 dB", Scene.fixed((10.3, 12.3), (1, 1), 30), 0.97)
    yield pd("Third simulation, 5 sources", third_simulation(5), 0.97)
    yield pd("Third simulation, 7 sources", third_simulation(7), 0.55)
    for name, preset in (
        ("Third simulation, 10 sources", "paper3"),
        ("First simulation", "paper1"),
    ):
        yield pd(name, PRESETS[preset])
        yield Row(name, "found within 1°", partial(share_found, PRESETS[preset], count))
    weak = Scene.fixed((-20.7, 15.2), (1, 0.03), 47)
    yield pd("Magnitudes 1 and 0.03, 47 dB, ideal", weak, 0.97, model_error=0)
    faint = Scene.fixed((-20.7, 15.2), (1, 1), 0, sensors=8)
    yield pd("Two sources, n = 8, 0 dB, integrate 100", faint, 0.95, integrate=100)


def noise_rows(count: int) -> Iterator[Row]:
    arrays = {f"n = {n}": SensorArray.ula(n) for n in (5, 8, 40, 128)}
    for name, array in (arrays | {"circle of 5": SensorArray.uca(5, 0.4)}).items():
        rate = partial(false_alarms, array, count)
        yield Row(f"Noise, {name}", "false alarms", rate, high=0.015)
        ideal = partial(rate, model_error=0)
        yield Row(f"Noise, {name}, ideal", "false alarms", ideal, 0.005, 0.015)
    joint = partial(false_alarms, SensorArray.ula(8), count, integrate=100)
    yield Row("Noise, n = 8, integrate 100", "false alarms", joint, high=0.015)


def radar_hits(snapshot, sizes, tolerance, slide, method):
    """The share of windows that yield exactly the two targets."""
    hits = []
    for size in sizes:
        windows = np.lib.stride_tricks.sliding_window_view(snapshot, size)[: None if slide else 1]
        found = Estimator(SensorArray.ula(size), method).estimate_many(windows)
        close = (np.abs(found.doa_deg[:, :2] - RADAR_DEG) <= tolerance).all(axis=1)
        hits.extend((found.count == 2) & close)
    return np.mean(hits)


def ultrasound_hits(path, method):
    with np.load(path) as data:
        snapshots, truth = data["snapshots"], data["true_deg"]
    found = Estimator(SensorArray.ula(snapshots.shape[1]), method).estimate_many(snapshots)
    return np.mean((found.count == 1) & (np.abs(found.doa_deg[:, 0] - truth) <= 3))


def seismic_error(path, method):
    """A snapshot that yields no source counts as 180° wrong."""
    with np.load(path) as data:
        array, snapshots = SensorArray.from_positions(data["positions"]), data["snapshots"]
        truth = data["true_deg"][0]
    found = Estimator(array, method).estimate_many(snapshots)
    strongest = found.doa_deg[np.arange(len(found)), np.nan_to_num(found.power).argmax(axis=1)]
    return np.median(np.nan_to_num(np.abs((strongest - truth + 180) % 360 - 180), nan=180))


def recorded_rows(data: Path) -> Iterator[Row]:
    radar = scipy.io.loadmat(data / "radar/realData_demo.mat")["bv_final"].ravel()
    for size, tolerance in ((86, 0.5), (32, 0.5), (16, 0.5), (10, 1)):
        hits = partial(radar_hits, radar, [size], tolerance, False)
        yield Row(f"Radar, first {size}", f"two within {tolerance}°", hits, 1)
    hits = partial(radar_hits, radar, range(32, 87), 0.7, True)
    yield Row("Radar, all 1,540 windows of 32 or more", "two within 0.7°", hits, 1)
    for name, least in (("rx0-7", 0.95), ("rx0-15", 0.85), ("rx24-39", 0.85)):
        hits = partial(ultrasound_hits, data / f"ultrasound/{name}.npz")
        yield Row(f"Ultrasound, {name}", "one within 3°", hits, least)
    error = partial(seismic_error, data / "seismic/yellowknife.npz")
    yield Row("Seismic cross", "median error, °", error, high=2)


@click.command(help=__doc__)
@click.option("--trials", "count", default=10_000, show_default=True, help="Trials a row.")
def main(count: int) -> None:
    rows = [*simulated_rows(count), *noise_rows(count)]
    if data := os.environ.get("STREAMDOA_TEST_DATA"):
        rows += recorded_rows(Path(data))
    else:
        print("STREAMDOA_TEST_DATA is not set: leaving out the recordings", file=sys.stderr)
    print("| Scene | Figure | `grid` | `refined` | Target |\n|---|---|---|---|---|")
    missed = False
    for row in rows:
        grid, refined = row.measure("grid"), row.measure("refined")
        met = row.low <= refined <= row.high
        missed |= not met
        figures = " | ".join("–" if np.isnan(x) else f"{x:.3f}" for x in (grid, refined))
        print(
            f"| {row.scene} | {row.figure} | {figures} | {row.target()}{'' if met else ' MISSED'} |"
        )
    sys.exit(missed)


if __name__ == "__main__":
    main()
