"""Speech-like sound: syllables of harmonics under moving formants, with hisses and pauses."""

import numpy as np
from scipy.signal import lfilter

from streamdoa.estimation.checks import Floats

FORMANT_RANGES_HZ = ((300, 850), (900, 2300), (2400, 3200), (3400, 4600))
FORMANT_WIDTH_HZ, HISS_SHARE = 130, 0.25


def voice(samples: int, sample_rate: float, rng: np.random.Generator) -> Floats:
    """At unit power."""
    pitch, parts, length = rng.uniform(95, 230), [], 0
    while length < samples:
        parts += [
            _syllable(pitch, sample_rate, rng),
            np.zeros(round(rng.uniform(0.01, 0.12) * sample_rate)),
        ]
        length += len(parts[-2]) + len(parts[-1])
    sound = np.concatenate(parts)[:samples]
    return np.asarray(sound / sound.std())


def _syllable(pitch: float, rate: float, rng: np.random.Generator) -> Floats:
    share = np.linspace(0, 1, round(rng.uniform(0.1, 0.28) * rate))
    breath = rng.standard_normal(len(share))
    if rng.random() < HISS_SHARE:
        sound, level = np.diff(breath, prepend=0), 0.25
    else:
        cycles = np.cumsum(pitch * np.exp(rng.normal(0, 0.08) + rng.normal(0, 0.12) * share) / rate)
        pulses = np.diff(np.floor(cycles), prepend=0) + 0.01 * breath
        formants = (_resonance(pulses, rng.uniform(*ends), rate) for ends in FORMANT_RANGES_HZ)
        sound, level = sum(0.45**n * each for n, each in enumerate(formants)) + 0 * share, 1.0
    envelope = np.sqrt(np.abs(np.sin(np.pi * share**0.7)))
    return np.asarray(sound / sound.std() * envelope * level * np.exp(rng.normal(0, 0.3)))


def _resonance(sound: Floats, hertz: float, rate: float) -> Floats:
    radius = np.exp(-np.pi * FORMANT_WIDTH_HZ / rate)
    poles = [1, -2 * radius * np.cos(2 * np.pi * hertz / rate), radius**2]
    return np.asarray(lfilter([1, 0, -1], poles, sound))
