"""What the wideband tables share: sounds, their travel to the sensors, and SRP-PHAT."""

from functools import cache

import numpy as np
import soundfile
from scipy.ndimage import maximum_filter1d
from scipy.signal import resample_poly

from tools.trials import rooms
from tools.trials.rooms import RATE
from tools.trials.signals import unit_vectors
from tools.trials.wideband import blocks_of

SPEED = 343


@cache
def recording(data, name, rate=RATE):
    samples, its_rate = soundfile.read(data / f"voices/{name}.ogg", always_2d=True)
    return resample_poly(samples[:, 0], rate, its_rate)


def voice_of(data, seed, seconds):
    """A reader's, if there is data."""
    if data is None:
        return rooms.talker(seconds, [(0, seconds)], seed)
    samples, length = recording(data, f"reader{1 + seed % 3}"), round(seconds * RATE)
    return samples[np.random.default_rng(seed).integers(len(samples) - length) :][:length]


def band_noise(rng, samples, rate, band):
    frequencies = np.fft.rfftfreq(samples, 1 / rate)
    is_inside = (band[0] <= frequencies) & (frequencies <= band[1])
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=samples)) * is_inside, samples)
    return noise / noise.std()


def in_the_open(positions, sound, rate, azimuth_deg, elevation_deg=0, range_m=1e7, speed=SPEED):
    """It repeats, so a delay of any length leaves no gap."""
    xyz = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
    source = xyz.mean(axis=0) + range_m * unit_vectors(azimuth_deg, elevation_deg)
    paths = np.linalg.norm(source - xyz, axis=1)
    cycles = np.outer(np.fft.rfftfreq(len(sound), 1 / rate), (paths - range_m) / speed)
    spectra = np.fft.rfft(sound)[:, None] * np.exp(-2j * np.pi * cycles) * range_m / paths
    return np.fft.irfft(spectra, len(sound), axis=0)


def with_gains(samples, rng):
    """They are off by 1 dB."""
    return samples * 10 ** rng.normal(0, 1 / 20, samples.shape[1])


def is_active(sound, block):
    """For each block: whether it is within 10 dB of the sound's mean power."""
    return blocks_of(sound[:, None] ** 2, block).mean(axis=(1, 2)) > 0.1 * np.mean(sound**2)


def srp_phat(positions, block, rate, band, count=1, speed=SPEED):
    """The azimuths of its `count` highest peaks, for far and level sources. A line faces +x."""
    length, reach = 16 * len(block), 180 if np.ptp(positions[:, 0]) else 90
    frequencies, spectra = np.fft.rfftfreq(len(block), 1 / rate), np.fft.rfft(block, axis=0)
    spectra *= ((band[0] <= frequencies) & (frequencies <= band[1]))[:, None] / (
        abs(spectra) + 1e-30
    )
    azimuths = np.arange(-reach, reach, 0.02)
    leads = unit_vectors(azimuths)[:, :2] @ positions[:, :2].T * (16 * rate / speed)
    first, second = np.triu_indices(len(positions), 1)
    power = np.zeros(len(azimuths))
    for i, j in zip(*(each[:: 1 + len(first) // 130] for each in (first, second)), strict=True):
        correlation = np.fft.irfft(spectra[:, i] * spectra[:, j].conj(), length)
        power += correlation[np.rint(leads[:, j] - leads[:, i]).astype(int) % length]
    peaks = np.flatnonzero(power == maximum_filter1d(power, 500, mode="wrap"))
    peaks = peaks[np.diff(peaks, prepend=-500) >= 250]  # One of each plateau.
    return azimuths[peaks[np.argsort(-power[peaks])[:count]]]
