"""Steady sources at 16 hydrophones, in blocks of 10 s. Levels are over each sensor's noise."""

from functools import cache, partial

import numpy as np

from streamdoa import WidebandEstimator
from tools.trials import rooms
from tools.trials.near import line
from tools.trials.rows import refined_row
from tools.trials.scenes import in_the_open, srp_phat, with_gains
from tools.trials.signals import angle_error

RATE, BAND, SPEED, SAMPLES, HIT_DEG = 2500, (50, 1000), 1500, 25_000, 4
ARRAYS = {"line": line(16, 0.75), "circle": rooms.circle(16, 3)}


def sea_noise(positions, rng, is_diffuse):
    """Of unit power. If it `is_diffuse`, a tenth is each sensor's own."""
    spectra = np.fft.rfft(rng.normal(size=(SAMPLES, len(positions))), axis=0)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2) / SPEED
    for bins in np.array_split(np.arange(len(spectra)), 500 * is_diffuse or 1):
        coherence = 0.9 * is_diffuse * np.sinc(2 * distances * bins.mean() * RATE / SAMPLES)
        np.fill_diagonal(coherence, 1)
        spectra[bins] = spectra[bins] @ np.linalg.cholesky(coherence).T
    return np.fft.irfft(spectra, SAMPLES, axis=0)


@cache
def blocks(name, levels_db, trials):
    """The samples, the true azimuths, and our estimate. Every other block's noise is diffuse."""
    rng, positions, found = np.random.default_rng(0), ARRAYS[name], []
    estimator = WidebandEstimator(positions, RATE, BAND, SPEED)
    for trial in range(trials):
        azimuths = (rng.permutation([-40, 0, 40]) + rng.uniform(-12, 12, 3))[: len(levels_db)]
        azimuths = azimuths if name == "line" else 2.5 * azimuths + rng.uniform(0, 360)
        samples = sea_noise(positions, rng, trial % 2)
        for azimuth, level in zip(azimuths, levels_db, strict=True):
            sound = 10 ** (level / 20) * rng.normal(size=SAMPLES)
            samples += in_the_open(positions, sound, RATE, azimuth, speed=SPEED)
        found.append((samples := with_gains(samples, rng), azimuths, estimator.estimate(samples)))
    return found


def least_found(name, levels_db, trials, by_srp=False):
    """The share of the blocks, for the ship that is found least."""
    hits = []
    for samples, true, one in blocks(name, levels_db, trials):
        found = (
            srp_phat(ARRAYS[name], samples, RATE, BAND, len(true), SPEED) if by_srp else one.doa_deg
        )
        hits.append((angle_error(found[:, None], true) <= HIT_DEG).any(axis=0))
    return np.mean(hits, axis=0).min()


def too_many(name, scenes, trials):
    return np.mean(
        [one.count > len(true) for each in scenes for _, true, one in blocks(name, each, trials)]
    )


def rows(trials):
    scenes = {(0, -5, -10): "Ships at 0, −5 and −10 dB", (-20,): "A ship at −20 dB"}
    for name in ARRAYS:
        for levels, scene in scenes.items():
            found = partial(least_found, name, levels, trials)
            yield refined_row(f"{scene}, {name}", "found", found, 0.9)
            yield refined_row(f"{scene}, {name}", "found by SRP-PHAT", partial(found, by_srp=True))
        extra = partial(too_many, name, [*scenes, ()], trials)
        yield refined_row(f"Those, and noise alone, {name}", "a source too many", extra, high=0.05)
