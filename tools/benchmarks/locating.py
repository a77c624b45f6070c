"""What one update of the `Locator` costs, and whether that grows with its history."""

import time
from dataclasses import replace

from benchmarks.common import heading, row
from tools.trials import hunts

SCENES = {
    "Three nodes, one emitter": (hunts.standing, hunts.Errors(rate=10)),
    "Eight nodes, three emitters": (
        lambda seed, errors: hunts.standing(seed, 8, 3, errors=errors),
        hunts.Errors(rate=3),
    ),
    "A drive": (hunts.driving, hunts.Errors(wild=0.3, burst_s=10, rate=10)),
}


def _update_s(hunt):
    """Each update follows a new bearing, as it does live."""
    locator, (name, times, places, bearings) = hunts.fed(hunt), hunt.heard[0]
    began = time.process_time()
    for _ in range(5):
        locator.add_bearing(name, times[-1], bearings[-1], x_m=places[-1, 0], y_m=places[-1, 1])
        locator.report()
    return (time.process_time() - began) / 5


def updates():
    heading("Scene", "After 10 minutes", "After 100 minutes", "Ratio")
    for name, (scene, errors) in SCENES.items():
        short, long = (
            sum(_update_s(scene(seed, errors=replace(errors, seconds=s))) for seed in range(3)) / 3
            for s in (600, 6000)
        )
        row(name, f"{short:.3f} s", f"{long:.3f} s", f"{long / short:.2f}")
