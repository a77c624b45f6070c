import numpy as np
import pytest

from streamdoa import SensorArray
from tests.physics import angle_error, noise
from tools.trials import echoes
from tools.trials.real_noise import ARRAYS, estimate
from tools.trials.signals import wavefronts

CIRCLE = ARRAYS["circle"]


@pytest.mark.parametrize("array", [CIRCLE, SensorArray.uca(4, 0.3)], ids=["five", "four"])
@pytest.mark.parametrize(("echo_db", "count"), [(-3, 2), (-12, 1)])
def test_a_short_echo_does_not_pull_the_bearing(array, echo_db, count):
    direct, found = echoes.with_an_echo(array, 100, 3, echo_db=echo_db, snr_db=25)
    errors = np.nanmin(angle_error(found.doa_deg, direct), axis=1)
    assert np.mean(found.count == count) >= 0.9
    assert np.quantile(errors, 0.8) < 1.5


def test_an_echo_is_resolved_in_a_search_of_the_sky():
    direct, found = echoes.with_an_echo(SensorArray.uca(7, 0.4), 50, 3, elevation_deg=(0, 90))
    assert np.mean(np.nanmin(angle_error(found.doa_deg, direct), axis=1) < 1) >= 0.9


@pytest.mark.parametrize("gains", [0, 0.05])
def test_a_wide_band_across_a_line_is_no_echo(gains):
    rng, array = np.random.default_rng(0), ARRAYS["line"]
    scales = 1 + 0.3 * np.fft.fftfreq(250)
    waves = np.array([wavefronts(scale * array.positions, 40.0) for scale in scales])
    spectra = np.fft.fft(30 * echoes.delayed(rng, 100, 250, 2, [0]), axis=1)
    signal = np.fft.ifft(spectra * waves, axis=1) * (1 + gains * noise(rng, 100, 1, 8))
    assert np.mean(estimate(array, signal + noise(rng, 100, 250, 8)).count == 1) >= 0.98


def test_a_clear_path_is_found_among_echoes_that_fill_the_other_modes():
    found, truth = echoes.channel_estimates(SensorArray.ula(3), 300)
    assert echoes.strongest_within(found, truth) >= 0.8


@pytest.mark.parametrize("sensors", [2, 3, 4])
def test_oversampled_noise_has_no_clear_path(sensors):
    rng = np.random.default_rng(0)
    channels = [echoes.delayed(rng, 2000, 250, 64, [0]) for _ in range(sensors)]
    found = estimate(SensorArray.ula(sensors), np.concatenate(channels, axis=2))
    assert np.mean(found.count > 0) <= 0.015
