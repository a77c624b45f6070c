"""What one update of the `Locator` costs, and whether that grows with its history."""

import time
from dataclasses import replace

import numpy as np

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


def _update_s(locator, hunt):
    """Each update follows a new bearing, as it does live."""
    name, times, places, bearings = hunt.heard[0]
    began = time.process_time()
    locator.add_bearing(name, times[-1], bearings[-1], x_m=places[-1, 0], y_m=places[-1, 1])
    locator.report()
    return time.process_time() - began


def updates():
    heading("Scene", "After 10 minutes", "After 100 minutes", "Ratio")
    for name, (scene, errors) in SCENES.items():
        scenes = [
            scene(seed, errors=replace(errors, seconds=s)) for s in (600, 6000) for seed in range(5)
        ]
        fed = [(hunts.fed(hunt), hunt) for hunt in scenes]
        rounds = [[_update_s(*each) for each in fed] for _ in range(7)]
        short, long = np.median(rounds, axis=0).reshape(2, -1).mean(axis=1)
        row(name, f"{short:.3f} s", f"{long:.3f} s", f"{long / short:.2f}")
