"""A path and its echoes: one that is strong and short, and several that fill the covariance."""

from functools import partial

import numpy as np

from streamdoa import SensorArray, process_file
from tools.trials.real_noise import ARRAYS, LOOKS, bearings, estimate
from tools.trials.rows import refined_row
from tools.trials.signals import angle_error, gaussian, wavefronts

SUBCARRIERS, SPACING_HZ = 30, 1.25e6


def delayed(rng, trials, looks, oversampling, delays):
    """One waveform of unit power, at each delay in samples: shape (trials, looks, delays)."""
    frequencies = np.fft.fftfreq(2 * looks)
    spectra = (
        gaussian(rng, trials, 2 * looks, 1) * (2 * oversampling * abs(frequencies) <= 1)[:, None]
    )
    waves = np.fft.ifft(spectra * np.exp(-2j * np.pi * np.outer(frequencies, delays)), axis=1)
    return waves[:, :looks] * np.sqrt(2 * looks * oversampling)


def with_an_echo(array, trials, oversampling, echo_db=-3, snr_db=20, **options):
    """The direct path's bearings, and the estimates. The echo is 25° away and one sample late."""
    rng = np.random.default_rng(0)
    direct = bearings(array, rng, trials, 1, 0)
    angles = np.hstack([direct, direct - 25 * np.sign(direct)])
    sizes = 10 ** ((snr_db + np.array([0, echo_db])) / 20)
    turns = np.exp(2j * np.pi * rng.random((trials, 1, 2)))
    waveforms = delayed(rng, trials, LOOKS, oversampling, [0, 1]) * sizes * turns
    signal = waveforms @ wavefronts(array.positions, angles)
    return direct, estimate(array, signal + gaussian(rng, *signal.shape), **options)


def within_two_deviations(*arguments, **options):
    """Of the source that is nearest to the direct path."""
    direct, found = with_an_echo(*arguments, **options)
    errors = np.nan_to_num(angle_error(found.doa_deg, direct), nan=180)
    nearest = np.arange(len(errors)), errors.argmin(axis=1)
    return np.mean(errors[nearest] <= 2 * found.doa_std_deg[nearest])


def strongest_within(found, truth_deg, tolerance_deg=5):
    strongest = found.doa_deg[np.arange(len(found)), np.nan_to_num(found.power).argmax(axis=1)]
    return np.mean(angle_error(strongest, truth_deg) <= tolerance_deg)


def channel_estimates(array, trials):
    """A path at 26 dB, and three echoes that are 6 to 12 dB weaker and 25 to 150 ns late."""
    rng = np.random.default_rng(0)
    angles = np.hstack([bearings(array, rng, trials, 1, 0) for _ in range(4)])
    sizes = 20 * np.insert(10 ** (rng.uniform(-12, -6, (trials, 1, 3)) / 20), 0, 1, axis=2)
    delays = np.insert(rng.uniform(25e-9, 150e-9, (trials, 1, 3)), 0, 0, axis=2)
    cycles = SPACING_HZ * np.arange(SUBCARRIERS)[:, None] * delays + rng.random((trials, 1, 4))
    signal = (sizes * np.exp(-2j * np.pi * cycles)) @ wavefronts(array.positions, angles)
    return estimate(array, signal + gaussian(rng, *signal.shape)), angles[:, 0]


def rows(trials):
    for name, array in ARRAYS.items():
        for oversampling in (2, 8):
            scene = f"An echo one sample late, oversampled by {oversampling}, {name}"
            measure = partial(within_two_deviations, array, trials, oversampling)
            yield refined_row(scene, "within 2σ", measure, 0.85)

    def among_echoes():
        return strongest_within(*channel_estimates(SensorArray.ula(4), trials))

    yield refined_row(
        "Channel estimates with three echoes, line of 4", "within 5°", among_echoes, 0.9
    )


def recorded_rows(data):
    def wifi():
        array = {"sensors": 3, "spacing_m": 0.026, "frequency": 5.745e9}
        found = process_file(data / "awkward/other/wifi.npy", integrate=SUBCARRIERS, **array)
        return strongest_within(found.estimates, 30)

    yield refined_row("`wifi.npy`", "within 5°", wifi, 0.9)
