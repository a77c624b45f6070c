"""One thread of each method against a beamformer, and how that grows."""

import re
import tracemalloc

import numpy as np

from benchmarks.arrays import BLOCK, beamformer
from benchmarks.common import best_times, heading, row, scene_snapshots
from streamdoa import Estimator, SensorArray
from tools.trials import elevation


def cost():
    Y, array = scene_snapshots(10 * BLOCK), SensorArray.ula(40)
    grid, refined = Estimator(array, "grid"), Estimator(array)
    works = beamformer(Y, array), lambda: grid.estimate_many(Y), lambda: refined.estimate_many(Y)
    baseline, *costs = best_times(*works, rounds=30) / len(Y) * 1e6
    heading("A snapshot, one thread", "Measured", "Beamformer", "Ratio", "Target")
    for name, micros, target in zip(("grid", "refined"), costs, (6, 15), strict=True):
        row(
            f"`{name}`",
            f"{micros:.2f} µs",
            f"{baseline:.2f} µs",
            f"{micros / baseline:.1f}",
            f"≤ {target}",
        )


def sky():
    array = SensorArray.ura(8, 8)
    Y = elevation.snapshots(array, elevation.PAIR, 4 * BLOCK)[0].astype(np.complex64)
    u, v = np.meshgrid(*[np.arange(-8, 9) / 8] * 2)  # A beamwidth is 1/4 in each.
    seen = np.column_stack([u.ravel(), v.ravel()])[np.hypot(u, v).ravel() <= 1]
    X = np.exp(-2j * np.pi * array.positions @ seen.T).astype(np.complex64)
    estimator = Estimator(array, elevation_deg=(0, 90))
    works = (
        lambda: [abs(Y[at : at + BLOCK] @ X).argmax(1) for at in range(0, len(Y), BLOCK)],
        lambda: estimator.estimate_many(Y),
    )
    baseline, micros = best_times(*works, rounds=20) / len(Y) * 1e6
    heading("A snapshot, one thread", "Measured", "Beamformer", "Ratio", "Target")
    figures = f"{micros:.1f} µs", f"{baseline:.2f} µs", f"{micros / baseline:.1f}", "≤ 8"
    row(f"8 × 8, two sources; {len(seen)} beams", *figures)


def _built(array, method, **options):
    """An estimator, and the megabytes that it keeps."""
    Estimator(array, method, **options).warm_up()
    tracemalloc.start()
    estimator = Estimator(array, method, **options)
    estimator.warm_up()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return estimator, kept / 1e6


def scaling():
    heading(
        "Sensors", "Method", "Directions", "µs", "× beamformer", "MB", "10 × the grid: µs", "MB"
    )
    for sensors in (8, 16, 40, 128, 400):
        Y, array = scene_snapshots(BLOCK, sensors), SensorArray.ula(sensors)
        for method in ("grid", "refined"):
            plain, plain_mb = _built(array, method)
            points = 10 * len(plain.grid_deg)
            finer = (
                0.2
                if method == "grid"
                else np.degrees(np.arcsin(np.linspace(-1, 1, points, endpoint=False)))
            )
            fine, fine_mb = _built(array, method, grid_deg=finer)
            works = [
                beamformer(Y, array),
                *(lambda e=e, Y=Y: e.estimate_many(Y) for e in (plain, fine)),
            ]
            baseline, micros, fine_micros = best_times(*works, rounds=3) / len(Y) * 1e6
            figures = (
                f"{micros:.1f}",
                f"{micros / baseline:.0f}",
                f"{plain_mb:.2f}",
                f"{fine_micros:.1f}",
                f"{fine_mb:.1f}",
            )
            row(sensors, f"`{method}`", len(plain.grid_deg), *figures)


def vectors():
    """Count the packed multiply-adds in freshly compiled kernels: cached ones show no code."""
    from streamdoa.estimation.clars_gic.grid_method import estimate_on_grid
    from streamdoa.estimation.snapshot.snapshot_search import search_snapshots

    heading("Kernel", "Multiply-adds on 512 bits", "on 256", "on 128 or NEON")
    for method, kernel in (("grid", estimate_on_grid), ("refined", search_snapshots)):
        Estimator(SensorArray.ula(40), method).warm_up()
        kernel.recompile()
        code = kernel.inspect_asm(kernel.signatures[0])
        patterns = [rf"vfn?m(?:add|sub)\d+p[sd].*%{width}mm" for width in "zyx"]
        row(
            f"`{method}`",
            *(len(re.findall(p, code)) for p in (*patterns[:2], patterns[2] + "|fml[as]\\s+v")),
        )
