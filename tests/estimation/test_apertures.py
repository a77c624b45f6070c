"""Wide arrays, near sources, late reverberation and weak steady sources."""

import numpy as np
import pytest

from streamdoa import WidebandEstimator, process_file
from streamdoa.estimation.wideband import wideband_estimator
from tools.trials import apertures, near, rooms, ships
from tools.trials.apertures import SQUARE
from tools.trials.rooms import RATE
from tools.trials.rows import missed
from tools.trials.scenes import band_noise, in_the_open, voice_of, with_gains
from tools.trials.signals import angle_error, gaussian, wavefronts
from tools.trials.wideband import BAND, BLOCK


def heard(positions, rng, *sources, noise=0.1):
    """Each source is the arguments of `in_the_open`, from its azimuth on."""
    sounds = (band_noise(rng, 2 * BLOCK, RATE, BAND) for _ in sources)
    samples = sum(in_the_open(positions, x, RATE, *s) for x, s in zip(sounds, sources, strict=True))
    return with_gains(samples[:BLOCK] + noise * rng.normal(size=(BLOCK, len(positions))), rng)


@pytest.mark.slow
def test_wide_arrays():
    assert not missed(apertures.rows(2))


@pytest.mark.slow
def test_ships():
    assert not missed(ships.rows(2))


def test_birds(data):
    assert not missed(apertures.recorded_rows(data, trials=2))


@pytest.mark.slow
def test_talkers_in_rooms(data):
    assert not missed(near.recorded_rows(data, scenes=2, large=["Line of 8", "Circle of 16"]))


@pytest.mark.parametrize("seed", range(6))
def test_pairs_find_what_a_grid_would(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    positions = rng.uniform(0, 0.3, (rng.integers(4, 9), 3)) * [1, 1, seed % 2 * 0.5]
    first = rng.uniform(-180, 180)
    sources = (first, rng.uniform(10, 50)), (first + rng.uniform(60, 300), rng.uniform(10, 50))
    voices = (voice_of(None, 2 * seed + who, 1) for who in range(2))
    parts = [in_the_open(positions, x, RATE, *s) for x, s in zip(voices, sources, strict=True)]
    samples, found = sum(parts) + 0.03 * rng.normal(size=parts[0].shape), []
    for most in (5000, 120):
        monkeypatch.setattr(wideband_estimator, "MOST_DIRECTIONS", most)
        estimator = WidebandEstimator(positions, RATE, BAND, elevation_deg=(0, 90))
        found.append(estimator.estimate(samples[:15_000]))
    assert found[0].count == found[1].count == 2
    assert angle_error(found[0].doa_deg, found[1].doa_deg).max() < 0.2
    assert found[0].elevation_deg == pytest.approx(found[1].elevation_deg, abs=0.5)


@pytest.mark.parametrize("seed", range(6))
def test_a_near_source_has_its_direction_and_its_distance(seed):
    rng, size = np.random.default_rng(seed), (0.5, 2, 8)[seed % 3]
    positions = size * rng.uniform(0, 1, (rng.integers(6, 12), 3)) * [1, 1, seed // 3 * 0.5]
    source = rng.uniform(-180, 180), rng.uniform(15, 50), size * rng.uniform(0.8, 3)
    samples, settings = heard(positions, rng, source), {"elevation_deg": (0, 90)}
    plain = WidebandEstimator(positions, RATE, BAND, **settings).estimate(samples)
    found = WidebandEstimator(positions, RATE, BAND, range_m=(0, 99), **settings).estimate(samples)
    for one in (plain, found):
        assert one.count == 1 and one.fit[0] > 0.95
        assert angle_error(one.doa_deg[0], source[0]) < 0.5
        assert one.elevation_deg[0] == pytest.approx(source[1], abs=0.5)
    assert plain.range_m is None
    assert abs(found.range_m[0] - source[2]) < 2 * found.range_std_m[0] < 0.2 * source[2]


@pytest.mark.parametrize(
    ("positions", "range_m"),
    [(rooms.circle(8, 0.5), (3, 10)), (rooms.circle(8, 0.5), (0.1, 1)), (SQUARE[:3], (0.1, 10))],
    ids=["too near", "too far", "three sensors"],
)
def test_no_distance_is_given_beyond_the_range_or_the_array(positions, range_m):
    samples = heard(positions, np.random.default_rng(0), (40, 0, 2))
    found = WidebandEstimator(positions, RATE, BAND, range_m=range_m).estimate(samples)
    assert found.count == 1 and np.isnan([found.range_m, found.range_std_m]).all()


@pytest.mark.parametrize("speed", [333, 353])
def test_a_wide_flat_array_forgives_the_speed(speed):
    samples = heard(10 * SQUARE, np.random.default_rng(0), (25, 0, 1e7, speed))
    assert WidebandEstimator(10 * SQUARE, RATE, BAND).estimate(samples).doa_deg == pytest.approx(
        [25], abs=0.1
    )


@pytest.mark.parametrize("seconds", [0.5, 3])
@pytest.mark.parametrize("fault", [0, 0.02, 30])
def test_a_dead_or_noisy_sensor_is_no_source_beside_it(seconds, fault):
    samples = np.random.default_rng(0).normal(size=(round(seconds * RATE), 8))
    samples[:, 2] *= fault
    assert WidebandEstimator(rooms.circle(8, 0.5), RATE, BAND).estimate(samples).count == 0


def test_gains_before_equal_noise_make_no_steady_source():
    rng, positions = np.random.default_rng(1), rooms.circle(8, 0.1)
    estimator = WidebandEstimator(positions, RATE, BAND)
    for azimuth in range(-160, 180, 60):
        wave = in_the_open(positions, rng.normal(size=3 * BLOCK), RATE, azimuth)
        samples = wave * 10 ** rng.normal(0, 0.1, 8) + 0.1 * rng.normal(size=wave.shape)
        assert estimator.estimate(samples).doa_deg == pytest.approx([azimuth], abs=2)


def test_an_early_channel_of_three_is_not_trusted_as_a_near_source():
    positions = near.line(3, 0.2)
    samples = heard(positions, np.random.default_rng(0), (-22,))
    samples[:, 1] = np.roll(samples[:, 1], -1)
    assert WidebandEstimator(positions, RATE, BAND).estimate(samples).fit.max() < 0.9


@pytest.mark.parametrize("seed", range(8))
def test_a_range_costs_a_clean_far_source_nothing_on_a_small_array(seed):
    rng, carrier = np.random.default_rng(seed), 434e6
    positions = rooms.circle(8, 0.35) + rng.uniform(-0.1, 0.1, (8, 3)) * [1, 1, seed % 2]
    azimuth, settings = rng.uniform(-180, 180), {"speed": 3e8, "frequency": carrier}
    samples = gaussian(rng, 4000, 1) * wavefronts(positions * carrier / 3e8, azimuth, 25)
    estimator = WidebandEstimator(positions, RATE, (-6000, 6000), range_m=(3, np.inf), **settings)
    found = estimator.estimate(samples + 1e-3 * gaussian(rng, 4000, 8))
    assert found.doa_deg == pytest.approx([azimuth], abs=0.5) and np.isnan(found.range_m[0])


def test_positions_from_a_tape_measure_do_not_split_a_source():
    rng = np.random.default_rng(0)
    positions = rng.uniform(0, 10, (8, 2))
    estimator = WidebandEstimator(positions, RATE, BAND)
    for azimuth in (-120, 15, 70):
        found = estimator.estimate(heard(positions + rng.normal(0, 0.02, (8, 2)), rng, (azimuth,)))
        assert found.doa_deg == pytest.approx([azimuth], abs=1)


def test_a_long_block_takes_no_echo_for_a_weak_source():
    positions, rng = near.LARGE["Line of 16"], np.random.default_rng(0)
    estimator = WidebandEstimator(positions, RATE, BAND)
    for sound in (rng.normal(size=3 * RATE), voice_of(None, 0, 3)):
        found = estimator.estimate(rooms.heard(positions, [(30, 0, sound)], 0.4))
        assert found.doa_deg == pytest.approx([30], abs=2)


def test_a_weak_ship_has_its_power():
    for _, _, found in ships.blocks("line", (-20,), 2):
        assert found.power / found.noise_power == pytest.approx([0.01], rel=0.4)


@pytest.mark.parametrize(
    ("positions", "settings", "cause"),
    [
        (60 * SQUARE, {}, "exceeds the limit"),
        (rooms.circle(100, 15), {}, "narrow the band"),
        (30 * SQUARE, {}, "make it at least 0.45 s"),
        (SQUARE, {"range_m": (2, 1)}, "range_m must be"),
        (SQUARE, {"range_m": (np.nan, 1)}, "range_m must be"),
    ],
)
def test_limits_are_named(positions, settings, cause):
    with pytest.raises(ValueError, match=cause):
        WidebandEstimator(positions, RATE, BAND, **settings).warm_up(RATE // 4)


@pytest.mark.parametrize(("sensors", "spacing"), [(4, 0.02), (8, 0.025)])
def test_a_long_block_of_diffuse_noise_on_quiet_sensors_has_no_source(sensors, spacing):
    rng, places = np.random.default_rng(0), spacing * np.arange(sensors)
    cycles = np.multiply.outer(np.fft.rfftfreq(2 * RATE, 1 / RATE), places - places[:, None]) / 343
    mixing = np.linalg.cholesky(np.sinc(2 * cycles) + 0.01 * np.eye(sensors))
    spectra = mixing @ np.fft.rfft(rng.normal(size=(2 * RATE, sensors, 1)), axis=0)
    estimator = WidebandEstimator(np.outer(places, [0, 1]), RATE, BAND)
    assert estimator.estimate(np.fft.irfft(spectra[..., 0], axis=0)).count == 0


def test_a_long_quiet_block_on_a_sphere_has_no_source():
    samples = np.random.default_rng(0).normal(size=(RATE, 6))
    settings = {"positions_m": rooms.circle(6, 0.05), "baffle": "sphere", "block": 1, "workers": 1}
    found = process_file(samples, sample_rate=RATE, speed=343, **settings).estimates
    assert found.count.tolist() == [0]


@pytest.mark.parametrize("levels_db", [(0, -5, -10), (-20,)])
def test_a_dead_hydrophone_makes_no_ships(levels_db):
    estimator = WidebandEstimator(ships.ARRAYS["line"], ships.RATE, ships.BAND, ships.SPEED)
    for samples, true, _ in ships.blocks("line", levels_db, 2):
        found = estimator.estimate(samples * (np.arange(16) != 3))
        assert found.doa_deg == pytest.approx(np.sort(true), abs=ships.HIT_DEG)
