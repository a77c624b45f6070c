#!/usr/bin/env python3
"""Print the tracking figures of docs/accuracy.md: 40 sensors, 15 dB, 100 results a second."""

import click
import numpy as np

from streamdoa import Estimator, SensorArray, Tracker
from streamdoa.simulation.scenes import PRESETS, Scene, Source, draw

ARRAY = SensorArray.ula(40)
RATE = 100


def follow(scene, seconds, seed, estimator):
    """The truth, the estimates, and the tracks after each."""
    times = np.arange(round(seconds * RATE)) / RATE
    truth = draw(scene, ARRAY, times, np.random.default_rng(seed))
    found, tracker = estimator.estimate_many(truth.snapshots), Tracker()
    return (
        truth.doa_deg,
        found,
        [tracker.update(one, round(t * 1e9)) for one, t in zip(found, times, strict=True)],
    )


def crossings_kept(runs, rate_deg_s):
    """The runs in which two equal sources, 20° apart at first, swap sides under their own ids."""
    scene = Scene((Source(-5, 1, rate_deg_s), Source(15, 1, -rate_deg_s)), 15)
    estimator, kept = Estimator(ARRAY), 0
    for seed in range(runs):
        tracks = follow(scene, 20 / rate_deg_s, seed, estimator)[2]
        before, after = (
            [track.id for track in tracks[moment]] for moment in (len(tracks) // 4, -1)
        )
        kept += len(before) == 2 and after == before[::-1]
    return kept


def tracks_on_noise(snapshots):
    tracks = follow(PRESETS["noise"], snapshots / RATE, 0, Estimator(ARRAY))[2]
    return len({track.id for moment in tracks for track in moment})


def error_ratio(seconds):
    """RMS error of the track over that of single snapshots, for a source that swings."""
    truth, found, tracks = follow(Scene((Source(10, 1, 5, 25),), 15), seconds, 0, Estimator(ARRAY))
    single = (found.doa_deg[:, 0] - truth[:, 0])[found.count == 1]
    tracked = [
        moment[0].doa_deg - angle
        for moment, angle in zip(tracks, truth[:, 0], strict=True)
        if moment
    ]
    return np.sqrt(np.mean(np.square(tracked)) / np.mean(single**2))


@click.command(help=__doc__)
def main():
    for rate in (1, 5, 20):
        print(f"Crossing at ±{rate}°/s: ids kept in {crossings_kept(100, rate)} of 100 runs")
    print(f"Noise: {tracks_on_noise(100_000)} tracks in 100,000 snapshots")
    print(f"Tracked error over per-snapshot error: {error_ratio(100):.2f}")


if __name__ == "__main__":
    main()
