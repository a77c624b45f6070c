"""Wideband separation, against what each source alone brings to sensor 0."""

import numpy as np
import pytest

from streamdoa import SensorArray, Separator, WidebandEstimator, process_file
from tests.separation.pieces import error_db, laid_out, separated, track
from tools.trials import rooms, separation
from tools.trials.rooms import RATE
from tools.trials.scenes import band_noise, in_the_open

CIRCLE, BAND, BLOCK = rooms.circle(6, 0.05), (300, 7000), RATE // 2
WIDE, THREE, CLOSE = separation.LAYOUTS


def separator(positions=CIRCLE, **more):
    return Separator(WidebandEstimator(positions, RATE, BAND), **more)


def two_talkers(seconds=4, second_from=0.0):
    turns = [(0, seconds)], [(second_from, seconds)]
    voices = [rooms.talker(seconds, each, seed) for seed, each in enumerate(turns)]
    images = [
        in_the_open(CIRCLE, *each) for each in zip(voices, [RATE] * 2, (20, 130), strict=True)
    ]
    hiss = 1e-3 * images[0].std() * np.random.default_rng(0).normal(size=images[0].shape)
    return sum(images) + hiss, [each[:, 0] for each in images]


@pytest.mark.parametrize(
    ("array", "layout", "rt60", "targets"),
    [(separation.SQUARE, WIDE, 0.3, (17, 10)), (separation.CIRCLE, THREE, 0.5, (10, 4))],
)
def test_real_voices_in_a_room(data, array, layout, rt60, targets):
    scene = separation.standing(data, array, layout, rt60, seed=20, seconds=6)
    assert np.all(separation.gains(scene, separation.ours(scene)) >= targets)


def test_a_walker_and_a_real_room(data):
    for scene in separation.walking(data, separation.CIRCLE, 1), separation.in_a_real_room(data, 0):
        assert np.all(separation.gains(scene, separation.ours(scene)) >= (12, 6))


def test_steady_sources_that_fill_every_cell():
    rng = np.random.default_rng(0)
    images = [in_the_open(CIRCLE, band_noise(rng, 3 * RATE, RATE, BAND), RATE, a) for a in (0, 90)]
    pieces = separated(separator(), sum(images), lambda end: [track(0, 0), track(1, 90)], BLOCK)
    for name, signal in laid_out(pieces, 3 * RATE).items():
        assert error_db(signal[RATE:], images[name][RATE:, 0]) < -10


def test_a_new_source_is_heard_from_its_start_by_our_own_tracks():
    samples, talkers = two_talkers(second_from=2.1)  # The look-ahead reaches back to 2.07.
    found = process_file(samples, radius_m=0.05, speed=343, sample_rate=RATE, separate=True)
    late = next(signal for signal in found.signals if abs(signal.doa_deg - 130) < 5)
    onset = np.flatnonzero(np.abs(talkers[1]) > 0.1 * np.abs(talkers[1]).max())[0]
    first = np.s_[onset : onset + RATE // 4]
    assert late.offset < onset
    assert error_db(laid_out([late], len(samples))[late.id][first], talkers[1][first]) < -10


@pytest.mark.parametrize(("look_ahead", "first_s"), [(None, 2.57), (1.25, 1.5), (6, 0)])
def test_the_look_ahead_sets_the_delay_and_how_far_back_a_signal_starts(look_ahead, first_s):
    (samples, talkers), made, pieces = two_talkers(), separator(look_ahead=look_ahead), []
    for end in range(320, len(samples) + 1, 320):
        fresh = made.update(
            samples[end - 320 : end], [track(1, 20)] + [track(2, 130)] * (end > 2.9 * RATE)
        )
        assert all(end - piece.offset < ((look_ahead or 0.18) + 0.27) * RATE for piece in fresh)
        pieces += fresh
    pieces += made.finish()
    assert min(piece.start_s for piece in pieces if piece.id == 2) == first_s
    heard = np.s_[round((first_s + 0.02) * RATE) : -RATE // 50]
    assert error_db(laid_out(pieces, len(samples))[2][heard], talkers[1][heard]) < -10


def test_nothing_clicks_when_tracks_come_and_go():
    """Low tones have no treble, unless a join adds it."""
    times, rng = np.arange(8 * RATE) / RATE, np.random.default_rng(0)
    tones = [np.sin(2 * np.pi * hertz * times) * (1.2 + np.sin(5 * times)) for hertz in (440, 620)]
    samples = in_the_open(CIRCLE, tones[0], RATE, 20) + in_the_open(CIRCLE, tones[1], RATE, 130)

    def tracks(end):
        return [track(k, 20 + 110 * k + rng.normal(0, 5), 30) for k in (0, 1) if rng.random() < 0.5]

    pieces = separated(separator(), samples, tracks, BLOCK)
    assert sum(piece.is_last for piece in pieces) > 3
    for signal in laid_out(pieces, len(samples)).values():
        assert np.abs(np.diff(np.pad(signal, 8), 4)).max() < 0.01 * np.abs(signal).max()


@pytest.mark.parametrize(("rate_deg_s", "until_s"), [(0, 4.32), (30, 1.32)])
def test_one_who_stood_still_is_followed_through_a_pause(rate_deg_s, until_s):
    def tracks(end):
        return [track(1, 20, rate_deg_s)] * (end <= RATE)

    last = separated(separator(), two_talkers(6)[0], tracks, BLOCK)[-1]
    assert last.is_last and last.start_s == until_s and not last.samples[-100:].any()


def test_how_the_samples_are_cut_changes_nothing():
    samples, rng, tracks = (
        two_talkers(3)[0],
        np.random.default_rng(0),
        [track(1, 20), track(2, 130)],
    )
    made = separator()
    whole = separated(separator(), samples, lambda end: tracks, BLOCK)
    pieces, cuts = (
        [],
        np.union1d(rng.integers(len(samples), size=40), range(0, 3 * RATE + 1, BLOCK)),
    )
    for start, end in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
        pieces += made.update(samples[start:end], None if end % BLOCK else tracks)
    pieces += made.finish()
    assert all(np.array_equal(a.samples, b.samples) for a, b in zip(whole, pieces, strict=True))


@pytest.mark.parametrize("scale", [1e-12, 1, 2**31])
def test_any_units_and_wiring_give_the_source_as_the_first_working_sensor_delivers_it(scale):
    samples, talkers = two_talkers(3)
    xyz = np.vstack([[0.3, 0, 0], CIRCLE])
    array = SensorArray.from_metres(xyz, 7000, 343).wired([3, 5, 0, 1, 2, 4, 6], [3], False, [5])
    delivered = scale * array.as_delivered(
        np.column_stack([np.full(len(samples), np.nan), samples])
    )
    pieces = separated(separator(array), delivered, lambda _: [track(0, 20), track(1, 130)], BLOCK)
    for name, signal in laid_out(pieces, len(samples)).items():
        assert error_db(signal[RATE:] / scale, -talkers[name][RATE:]) < -12


def test_a_dc_offset_goes_to_nobody():
    samples, talkers = two_talkers(3)
    samples += 10 * samples.std() * np.linspace(1, 2, 6)
    pieces = separated(separator(), samples, lambda _: [track(0, 20), track(1, 130)], BLOCK)
    for name, signal in laid_out(pieces, len(samples)).items():
        assert error_db(signal[RATE:-BLOCK], talkers[name][RATE:-BLOCK]) < -12


def test_the_next_sensor_stands_in_for_a_first_one_that_has_died():
    samples = in_the_open(CIRCLE, rooms.talker(2, [(0, 2)], 0), RATE, 20) * [0, 1, 1, 1, 1, 1]
    pieces = separated(separator(), samples, lambda _: [track(0, 20)], BLOCK)
    assert error_db(laid_out(pieces, len(samples))[0], samples[:, 1]) < -12


def test_silence_and_bad_samples_leave_the_rest_whole():
    samples, talkers = two_talkers()
    samples[: RATE // 2], samples[RATE, 2], samples[RATE + 9, 0] = 0, np.nan, np.inf
    pieces = separated(separator(), samples, lambda _: [track(0, 20), track(1, 130)], BLOCK)
    for name, signal in laid_out(pieces, len(samples)).items():
        assert np.isfinite(signal).all()
        assert error_db(signal[2 * RATE :], talkers[name][2 * RATE :]) < -12


@pytest.mark.parametrize(("rate", "band"), [(100, (1, 5)), (44_100, BAND), (192_000, (2e4, 8e4))])
def test_a_lone_source_comes_through_at_other_scales(rate, band):
    positions, count = rooms.circle(4, 343 / band[1]), {100: 12_000}.get(rate, rate)
    sound = band_noise(np.random.default_rng(0), count, rate, band) * (
        np.arange(count) * 16 // count % 2
    )
    samples = in_the_open(positions, sound, rate, 70)
    made = Separator(WidebandEstimator(positions, rate, band))
    pieces = separated(made, samples, lambda _: [track(1, 70)], count // 8)
    assert error_db(laid_out(pieces, count)[1], samples[:, 0]) < -12


def test_treble_far_above_the_band_goes_to_whoever_is_speaking():
    rate, rng = 48_000, np.random.default_rng(0)
    turns = np.arange(3 * rate) // (rate // 2) % 3
    images = [
        in_the_open(CIRCLE, rng.normal(size=3 * rate) * (turns == k), rate, 90 * k) for k in (0, 1)
    ]
    made = Separator(WidebandEstimator(CIRCLE, rate, BAND))
    pieces = separated(made, sum(images), lambda _: [track(0, 0), track(1, 90)], rate // 2)
    for name, signal in laid_out(pieces, 3 * rate).items():
        assert error_db(signal[rate:], images[name][rate:, 0]) < -12


def test_what_does_not_suit_is_refused():
    made = separator()
    with pytest.raises(ValueError, match=r"shape \(samples, 6\)"):
        made.update(np.zeros((6, 100)))
    made.update(np.zeros((100, 6)))
    with pytest.raises(ValueError, match="all real or all complex"):
        made.update(np.zeros((100, 6), complex))
    with pytest.raises(ValueError, match="look_ahead"):
        separator(look_ahead=-1)
    with pytest.raises(ValueError, match="at most 10 s"):
        separator(look_ahead=11)
    with pytest.raises(ValueError, match="the limit is 1,024"):
        separator(rooms.circle(100, 0.2)).update(np.zeros((100, 100)))
