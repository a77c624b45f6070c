"""Transmitters that share a channel: how clean is each one's signal?"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from streamdoa import SensorArray, process_file
from tools.trials.rows import refined_row
from tools.trials.signals import angle_error

RATE, SYMBOLS = 25_000, 25_000


def qpsk(rng, count):
    return np.exp(0.5j * np.pi * (rng.integers(4, size=count) + 0.5))


def fm(rng, count):
    return np.exp(1j * np.cumsum(np.convolve(rng.normal(size=count), np.ones(8) / 8, "same")))


def noise_like(rng, count):
    """As OFDM is."""
    return rng.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2)


class Scene(NamedTuple):
    """Gains are off by `mismatch` in nepers, and by as much in radians."""

    apart_deg: tuple[float, ...] = (0, 60)
    levels_db: tuple[float, ...] = (0, 0)
    modulation: object = qpsk
    sensors: int = 5
    radius: float = 0.35
    snr_db: float = 25
    mismatch: float = 0.1


SCENES = {
    "Two equal QPSK, 60° apart; a circle of 5": (Scene(), 20),
    "The same, 25° apart": (Scene((0, 25)), -np.inf),
    "The same, with one 10 dB weaker": (Scene(levels_db=(0, -10)), -np.inf),
    "Two like noise, 60° apart": (Scene(modulation=noise_like), -np.inf),
    "Three FM; a circle of 8": (Scene((0, 50, 150), (0, 0, 0), fm, 8, 0.6), -np.inf),
}


def sent(scene, seed, count=SYMBOLS):
    """The snapshots, each transmitter as sensor 0 hears it, and their bearings."""
    rng = np.random.default_rng(seed)
    bearings = rng.uniform(-180, 180) + np.array(scene.apart_deg)
    steering = SensorArray.uca(scene.sensors, scene.radius).steering(bearings) * scene.sensors**0.5
    steering *= np.exp(scene.mismatch * rng.normal(size=(scene.sensors, 2)) @ [1, 1j])[:, None]
    waves = np.array(
        [10 ** (level / 20) * scene.modulation(rng, count) for level in scene.levels_db]
    )
    noise = noise_like(rng, count * scene.sensors).reshape(count, -1) * 10 ** (-scene.snr_db / 20)
    return (steering @ waves).T + noise, steering[0, :, None] * waves, bearings


def separated(scene, samples, bearings):
    """For each transmitter, the longest of the signals that are nearest to it."""
    found = process_file(
        samples, radius=scene.radius, integrate=250, sample_rate=RATE, separate=True
    )
    signals = np.zeros((len(bearings), len(samples)), complex)
    for signal in sorted(found.signals, key=lambda signal: len(signal.samples)):
        after = len(samples) - signal.offset - len(signal.samples)
        nearest = np.abs(angle_error(signal.doa_deg, bearings)).argmin()
        signals[nearest] = np.pad(signal.samples, (signal.offset, after))
    return signals


def sinr_db(wanted, signals):
    """All that differs from the transmitter at sensor 0 counts against it, gain and phase too."""
    errors = np.sum(np.abs(signals - wanted) ** 2, axis=1)
    return 10 * np.log10(np.sum(np.abs(wanted) ** 2, axis=1) / errors)


@cache
def worst_sinr_db(scene, seed):
    samples, wanted, bearings = sent(scene, seed)
    return sinr_db(wanted, separated(scene, samples, bearings)).min()


def _share(scene, runs, share):
    return np.quantile([worst_sinr_db(scene, seed) for seed in range(runs)], share)


def rows(runs):
    for name, (scene, target) in SCENES.items():
        yield refined_row(name, "median SINR, dB", partial(_share, scene, runs, 0.5))
        yield refined_row(name, "least SINR, dB", partial(_share, scene, runs, 0), target)
