"""Signals at one frequency."""

import numpy as np
import pytest
from scipy.signal import resample

from streamdoa import Estimator, SensorArray, Separator, process_file
from tests.physics import noise
from tests.separation.pieces import error_db, laid_out, separated, track
from tools.trials import transmitters
from tools.trials.transmitters import RATE, Scene, qpsk, sent

CIRCLE = SensorArray.uca(5, 0.35)


def symbols_of(baseband):
    """Differential decoding, which needs no phase but a continuous one."""
    return np.rint(np.angle(baseband[1:] * baseband[:-1].conj()) / (np.pi / 2)).astype(int) % 4


def by_tracks(samples, bearings):
    made = Separator(Estimator(CIRCLE, integrate=250), RATE)
    pieces = separated(made, samples, lambda _: list(map(track, range(9), bearings)), 250)
    return np.array(list(laid_out(pieces, len(samples)).values()))


@pytest.mark.parametrize("seed", range(6))
def test_two_on_one_channel_are_both_demodulated_without_error(seed):
    samples, wanted, bearings = sent(Scene(), seed, 10_000)
    signals = transmitters.separated(Scene(), samples, bearings)
    assert transmitters.sinr_db(wanted, signals).min() >= 20
    for signal, truth in zip(signals, wanted, strict=True):
        assert np.array_equal(symbols_of(signal), symbols_of(truth))


@pytest.mark.parametrize("is_real", [False, True])
def test_a_filtered_channel_keeps_one_phase_and_its_place_in_time(is_real):
    rng, rate, offset, factor = np.random.default_rng(0), 200_000, 31_234.5, 16
    baseband = np.array([resample(qpsk(rng, 4000), 4000 * 2 * factor) for _ in range(2)])
    steering = CIRCLE.steering([10, 70]) * 5**0.5
    samples = (steering @ baseband).T * np.exp(2j * np.pi * offset / rate * np.arange(128_000))[
        :, None
    ]
    samples += 0.05 * noise(rng, *samples.shape)
    settings = {"sample_rate": rate, "center_offset": offset, "bandwidth": rate / factor}
    found = process_file(
        samples.real if is_real else samples,
        radius=0.35,
        integrate=100,
        frame_size=777,
        separate=True,
        **settings,
    )
    for k, signal in enumerate(sorted(found.signals, key=lambda signal: signal.doa_deg)):
        assert (signal.sample_rate, signal.offset) == (rate / factor, 8) and len(found.signals) == 2
        wanted = (steering[0, k] * baseband[k, ::factor])[signal.offset :][: len(signal.samples)]
        assert error_db(signal.samples, wanted) < -30


def test_a_weak_one_is_cleared_of_a_strong_one_that_the_nulls_let_through():
    samples, wanted, bearings = sent(Scene(levels_db=(0, -25), snr_db=50), 0, 10_000)
    assert transmitters.sinr_db(wanted, by_tracks(samples, bearings))[1] > 20


def test_a_strong_one_without_a_track_is_cancelled():
    samples, wanted, bearings = sent(Scene((0, 90), (0, 20)), 0, 10_000)
    assert transmitters.sinr_db(wanted[:1], by_tracks(samples, bearings[:1]))[0] > 12


def test_a_transmitter_and_its_echo_do_not_cancel_each_other():
    rng, steering = np.random.default_rng(0), CIRCLE.steering([0, 100]) * 5**0.5
    waves = np.outer([1, 0.8j], qpsk(rng, 5000))
    signals = by_tracks((steering @ waves).T + 0.05 * noise(rng, 5000, 5), [0, 100])
    assert transmitters.sinr_db(steering[0, :, None] * waves, signals).min() > 20


def test_a_track_whose_source_has_stopped_does_not_take_on_the_other():
    samples, _, bearings = sent(Scene(levels_db=(0, -200)), 0, 5000)
    assert np.mean(np.abs(by_tracks(samples, bearings)[1]) ** 2) < 10**-2.5


def test_one_that_moves_is_steered_for_where_it_was():
    rng, bearings = np.random.default_rng(0), np.linspace(0, 60, 2 * RATE)
    moving = CIRCLE.steering(bearings) * 5**0.5 * transmitters.noise_like(rng, 2 * RATE)
    still = CIRCLE.steering(180) * 5**0.5 * transmitters.noise_like(rng, 2 * RATE)
    made, samples = Separator(Estimator(CIRCLE, integrate=250), RATE), (moving + still).T
    pieces = separated(made, samples, lambda end: [track(0, bearings[end - 1]), track(1, 180)], 250)
    signals = laid_out(pieces, len(samples))
    assert error_db(signals[0], moving[0]) < -20 and error_db(signals[1], still[0]) < -25


def test_a_first_sensor_that_has_died_does_not_silence_the_signal():
    samples, _, bearings = sent(Scene((0,), (0,)), 0, 2500)
    samples[:, 0] = 0
    assert error_db(by_tracks(samples, bearings)[0], samples[:, 1]) < -20


def test_more_tracks_than_sensors_and_silence_give_finite_signals():
    samples = sent(Scene(), 0, 2500)[0]
    for given in samples, 0 * samples:
        assert np.isfinite(by_tracks(given, [0, 0, 1, 90, 150, -60, -120])).all()
    with pytest.raises(ValueError, match="sample_rate is needed"):
        Separator(Estimator(CIRCLE))
