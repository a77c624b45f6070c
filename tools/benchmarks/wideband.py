"""The wideband method against a short-time Fourier transform of the same samples."""

from functools import partial

import numpy as np
from scipy.signal import stft

from benchmarks.common import best_times, heading, row
from streamdoa import WidebandEstimator
from tools.trials import near, rooms, wideband


def cost():
    microphones, seconds = rooms.circle(8, 0.05), 6
    turns = (
        (40, 12, rooms.talker(seconds, [(0, 4)], 0)),
        (-95, 22, rooms.talker(seconds, [(2, 6)], 1)),
    )
    samples = rooms.heard(microphones, turns)
    estimator = WidebandEstimator(microphones, rooms.RATE, wideband.BAND, elevation_deg=(0, 90))
    heading("A second of 8 microphones, with elevation", "Measured", "STFT", "Ratio", "Target")
    for kind in (np.float32, np.float64):
        typed = np.ascontiguousarray(samples, kind)
        works = (
            lambda x=typed: stft(x, nperseg=512, axis=0),
            lambda x=typed: estimator.estimate_many(wideband.blocks_of(x)),
        )
        baseline, millis = best_times(*works) / seconds * 1e3
        row(
            kind.__name__,
            f"{millis:.1f} ms",
            f"{baseline:.2f} ms",
            f"{millis / baseline:.1f}",
            "≤ 3",
        )
    heading("A second of other arrays", "Measured", "STFT", "Ratio")
    others = {
        "A circle of 4": (rooms.circle(4, 0.032), (0, 90)),
        "A circle of 6": (rooms.circle(6, 0.046), (0, 90)),
        "A circle of 16": (rooms.circle(16, 0.05), (0, 90)),
        "A circle of 32": (rooms.circle(32, 0.1), (0, 90)),
        "A line of 8": (near.line(8, 0.04), None),
    }
    for name, (microphones, heights) in others.items():
        samples = rooms.heard(microphones, turns).astype(np.float32, "C")
        estimator = WidebandEstimator(microphones, rooms.RATE, wideband.BAND, elevation_deg=heights)
        works = (
            partial(stft, samples, nperseg=512, axis=0),
            partial(estimator.estimate_many, wideband.blocks_of(samples)),
        )
        baseline, millis = best_times(*works, rounds=5) / seconds * 1e3
        row(name, f"{millis:.1f} ms", f"{baseline:.2f} ms", f"{millis / baseline:.1f}")


def with_range():
    """Two talkers in a room, 0.9 m from the array's centre."""
    turns = [(angle, 0, rooms.talker(3, [(0, 3)], seed)) for seed, angle in enumerate((-30, 40))]
    heading("32 microphones, with range", "Seconds for each second", "× STFT", "Target")
    for name, microphones in {"Line": near.line(32, 0.03), "Circle": rooms.circle(32, 0.5)}.items():
        samples = rooms.heard(microphones, turns, 0.4, distance=0.9).astype(np.float32, "C")
        estimator = WidebandEstimator(microphones, rooms.RATE, wideband.BAND, range_m=(0.2, np.inf))
        baseline, seconds = best_times(
            partial(stft, samples, nperseg=512, axis=0),
            partial(estimator.estimate_many, wideband.blocks_of(samples)),
            rounds=5,
        )
        row(name, f"{seconds / 3:.2f}", f"{seconds / baseline:.0f}", "≤ 0.5 s")
