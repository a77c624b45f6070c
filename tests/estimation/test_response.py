"""The array response, and the recipe in docs/development.md for adding one."""

import warnings

import numpy as np
import pytest

from streamdoa import AmbiguityWarning, Calibrator, Estimator, SensorArray, WidebandEstimator
from streamdoa.estimation.array.beams import beam_power
from streamdoa.simulation import talkers
from streamdoa.simulation.bound import cramer_rao_deg
from streamdoa.simulation.scenes import Scene, Source, trials
from tests.physics import angle_error, circle, noise

XYZ = np.pad(circle(6, 0.45), ((0, 0), (0, 1)))


def towards(azimuth_deg, elevation_deg=0):
    a, e = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    return np.stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)], axis=-1)


def outward(directions, frequencies=None):
    """Cardioids, with a phase that lags behind each."""
    cosines = directions @ XYZ.T / 0.45
    return (1 + 0.8 * cosines) * np.exp(0.9j * cosines**2)


def heard(directions):
    """At a mean power of 1."""
    waves = outward(directions) * np.exp(2j * np.pi * directions @ XYZ.T)
    return waves / np.sqrt(np.mean(np.abs(waves) ** 2, axis=-1, keepdims=True))


def scene(rng, directions, snapshots, noise_rms):
    phases = np.exp(2j * np.pi * rng.random((len(directions), snapshots, 1)))
    waves = (phases * heard(directions)[:, None]).reshape(-1, 6)
    return waves + noise_rms * noise(rng, *waves.shape)


ARRAY = SensorArray.from_positions(XYZ[:, :2]).with_pattern(outward)


@pytest.mark.slow
@pytest.mark.parametrize("integrate", [1, 30])
@pytest.mark.parametrize("elevation_deg", [None, (0, 90)])
@pytest.mark.parametrize("has_noise", [False, True])
def test_bearings_powers_and_deviations_keep_their_meaning(integrate, elevation_deg, has_noise):
    rng = np.random.default_rng(integrate)
    azimuths, heights = rng.uniform(-180, 180, 300), rng.uniform(20, 70, 300) * bool(elevation_deg)
    levels = np.linspace(0.5, 1.5, 6) if has_noise else np.ones(6)
    Y = scene(rng, towards(azimuths, heights), integrate, 0.02 * levels)
    known = np.diag(levels**2) if has_noise else None
    estimator = Estimator(ARRAY, integrate=integrate, elevation_deg=elevation_deg, noise=known)
    found = estimator.estimate_many(Y)
    assert np.mean(found.count == 1) > 0.97 and np.quantile(found.fit[:, 0], 0.05) > 0.99
    assert np.median(found.power[:, 0]) == pytest.approx(1, abs=0.01)
    within = angle_error(found.doa_deg[:, 0], azimuths) < 2 * found.doa_std_deg[:, 0]
    assert 0.85 < within.mean() < 0.995
    if elevation_deg:
        errors = np.abs(found.elevation_deg[:, 0] - heights)
        assert 0.85 < np.mean(errors < 2 * found.elevation_std_deg[:, 0]) < 0.995


def test_the_kernels_table_is_fine_enough_for_clean_data():
    rng = np.random.default_rng(0)
    azimuths = rng.uniform(-180, 180, 500)
    found = Estimator(ARRAY, model_error=0).estimate_many(scene(rng, towards(azimuths), 1, 1e-5))
    assert np.mean(found.count == 1) > 0.97
    assert np.median(angle_error(found.doa_deg[:, 0], azimuths)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"sector_deg": (100, 250)}, {"elevation_deg": (0, 90)}])
def test_false_alarms_keep_their_rate(options):
    found = Estimator(ARRAY, **options).estimate_many(noise(np.random.default_rng(1), 20_000, 6))
    assert 0.005 < np.mean(found.count > 0) < 0.015


@pytest.mark.slow(sample=2)
@pytest.mark.parametrize("method", ["grid", "refined"])
@pytest.mark.parametrize("seed", range(4))
def test_a_pattern_follows_the_mounting_and_the_wiring(method, seed):
    rng = np.random.default_rng(seed)
    order, offset, dead = rng.permutation(6), 2.0 * rng.integers(-90, 90), int(rng.integers(6))
    array = ARRAY.mounted(offset).wired(order, [dead], conjugate=True)
    y = heard(towards(40 - offset)).conj()[np.argsort(order)]
    y[dead] = np.nan
    found = Estimator(array, method, sector_deg=(-20, 120)).estimate(y)
    assert found.doa_deg == pytest.approx([40], abs=1e-3)


def test_calibration_beams_the_generator_and_the_bound_ask_the_response():
    rng, gains = np.random.default_rng(0), np.exp(0.3j * np.arange(6))
    calibrator = Calibrator(ARRAY, 70)
    calibrator.add(gains * scene(rng, towards([70]), 500, 0.01))
    np.testing.assert_allclose(calibrator.fit().gains, gains, atol=0.01)
    assert beam_power(Estimator(ARRAY), heard(towards([70])), np.array([70.0])) == pytest.approx(1)
    drawn = trials(Scene.fixed([70], [1], 40, 6), 2000, 0, ARRAY)
    errors = Estimator(ARRAY).estimate_many(drawn.snapshots).doa_deg[:, 0] - 70
    bound = cramer_rao_deg(ARRAY, [70], drawn.amplitudes, 1e-4).mean()
    assert np.sqrt(np.mean(errors[np.abs(errors) < 10] ** 2)) == pytest.approx(bound, rel=0.08)


def test_a_pattern_can_tell_what_plane_waves_cannot():
    line = SensorArray.ula(4, 0.4)
    facing = towards([0, 180, 0, 180])
    array = line.with_pattern(lambda directions, _: 1 + 0.9 * directions @ facing.T)
    with pytest.warns(AmbiguityWarning):
        Estimator(line, sector_deg=(-180, 180))
    with pytest.warns(AmbiguityWarning):
        Estimator(line.with_pattern(lambda u, _: np.ones((len(u), 4))), sector_deg=(-180, 180))
    with warnings.catch_warnings(action="error"):
        estimator = Estimator(array, sector_deg=(-180, 180))
    y = (1 + 0.9 * facing @ towards(150)) * line.steering(150)[:, 0]
    assert estimator.estimate(y).doa_deg == pytest.approx([150], abs=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::streamdoa.AmbiguityWarning")
@pytest.mark.parametrize("upright", [True, False])
def test_both_sides_of_a_plane_are_searched_if_a_pattern_tells_them_apart(upright):
    plane, normal = SensorArray.ura(3, 3, 0.45, upright=upright), 0 if upright else 2

    def sided(directions, frequencies=None):
        return 1 + 0.8 * directions[:, [normal]] * (-1.0) ** np.arange(9)

    rng = np.random.default_rng(0)
    u = towards(rng.uniform(-180, 180, 600), rng.uniform(-80, 80, 600))
    u = u[np.abs(u[:, normal]) > 0.3]
    Y = sided(u) * np.exp(2j * np.pi * u @ plane.xyz.T) + 0.02 * noise(rng, len(u), 9)
    whole = {"sector_deg": (-180, 180), "elevation_deg": (-90, 90)}
    found = Estimator(plane.with_pattern(sided), **whole).estimate_many(Y)
    nearness = np.sum(towards(found.doa_deg[:, 0], found.elevation_deg[:, 0]) * u, axis=1)
    assert np.mean((found.count == 1) & (nearness > np.cos(np.radians(3)))) > 0.97


@pytest.mark.parametrize("doa_deg", [30, 150, -120])
def test_wideband_searches_behind_a_line_if_a_pattern_tells_it_from_the_front(doa_deg):
    line = SensorArray.from_metres(0.04 * np.arange(4), 1000, 343)
    array = line.with_pattern(lambda u, _: 1 + 0.8 * u[:, :1] * [1, -1, 1, -1])
    block = next(talkers.laps(Scene((Source(doa_deg),), 30), array, 0))[:16_000]
    found = WidebandEstimator(array, 16_000, (300, 7000), sector_deg=(-180, 180)).estimate(block)
    assert found.doa_deg == pytest.approx([doa_deg], abs=1)


def test_wideband_takes_a_pattern_of_azimuths_alone():
    ring, turns = SensorArray.from_metres(XYZ / 10, 1000, 343), np.arange(6) * np.pi / 3
    array = ring.with_pattern(
        lambda u, _: 1 + 0.8 * np.cos(np.arctan2(u[:, 1:2], u[:, :1]) - turns)
    )
    block = next(talkers.laps(Scene((Source(70),), 30), array, 0))[:16_000]
    found = WidebandEstimator(array, 16_000, (300, 7000)).estimate(block)
    assert found.doa_deg == pytest.approx([70], abs=1)


@pytest.mark.parametrize("integrate", [1, 20])
def test_only_the_known_part_of_a_pattern_is_searched(integrate):
    array = ARRAY.with_pattern(outward, sector_deg=(-30, 100)).mounted(20)
    estimator = Estimator(array, integrate=integrate)
    assert estimator.sector_deg == pytest.approx((-10, 120))
    Y = scene(np.random.default_rng(0), towards([60, 200]), integrate, 0.01)
    inside, outside = estimator.estimate_many(Y)
    assert inside.doa_deg == pytest.approx([80], abs=0.5)
    assert not (outside.fit > 0.9).any()
    assert Estimator(array, sector_deg=(90, 200)).sector_deg == pytest.approx((90, 120))
    with pytest.raises(ValueError, match="known only"):
        Estimator(array, sector_deg=(150, 200))


@pytest.mark.parametrize(
    ("sensors", "talker"),
    [(range(6), Source(-112)), (range(6), Source(75, elevation_deg=40)), ([1, 5], Source(-55))],
    ids=["level", "raised", "two ears"],
)
def test_wideband_takes_a_pattern_that_changes_with_frequency(sensors, talker):
    xyz = XYZ[list(sensors)]

    def shadow(directions, frequencies):
        cosines = directions @ xyz.T / 0.45
        return np.exp(np.multiply.outer(frequencies / 7000, (1 + 2j) * cosines + 2j * cosines**2))

    free = SensorArray.from_metres(xyz / 10, 1000, 343)
    array = free.with_pattern(shadow)
    blocks = next(talkers.laps(Scene((talker,), 30), array, 0))[:64_000].reshape(8, 8000, -1)
    known, unknown = (
        WidebandEstimator(each, 16_000, (300, 7000)).estimate_many(blocks) for each in (array, free)
    )
    assert (known.count == 1).all() and known.fit[:, 0].min() > 0.95
    assert angle_error(known.doa_deg[:, 0], talker.doa_deg).max() < 1
    assert not (angle_error(unknown.doa_deg, talker.doa_deg) < 1)[unknown.fit > 0.95].any()


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_near_source_makes_a_spherical_wave(kind):
    rng = np.random.default_rng(0)
    array = SensorArray.from_positions(rng.uniform(-3, 3, (7, 3)))
    directions, ranges = towards([10, 100, -60], [0, 30, -50]), np.array([6, 20, 1e4])
    paths = np.linalg.norm(ranges[:, None, None] * directions[:, None] - array.positions, axis=2)
    scales = np.array([0.1, 1.0])
    waves = np.exp(2j * np.pi * np.multiply.outer(scales, ranges[:, None] - paths)) / paths
    waves /= np.sqrt(np.mean(np.abs(waves) ** 2, axis=2, keepdims=True))
    steering = array.whole_response.steering
    np.testing.assert_allclose(
        steering(directions.astype(kind), scales, 1 / ranges), waves, atol=1e-4
    )
    np.testing.assert_allclose(steering(directions, 1, np.zeros(3)), steering(directions))


def test_the_closed_forms_of_plane_waves_agree_with_the_general_ones():
    plain = SensorArray.from_positions(np.random.default_rng(0).uniform(-1, 1, (5, 3)))
    closed, general = plain.response, plain.with_pattern(lambda u, _: np.ones((len(u), 5))).response
    u, t = towards([20, -100], [10, 60]), towards([110, -10])
    np.testing.assert_allclose(closed.derivatives(u, t), general.derivatives(u, t), atol=1e-6)
    np.testing.assert_allclose(closed.lengths(u, t), general.lengths(u, t), atol=1e-6)
    np.testing.assert_allclose(closed.diffuse_coherence(), general.diffuse_coherence(), atol=1e-9)


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        (lambda u, f: np.ones((6, len(u))), "must give the shape"),
        (lambda u, f: np.ones((1, len(u), 6)) * f, "NaN"),
        ("cardioid", "function"),
    ],
)
def test_a_bad_pattern_is_named(pattern, cause):
    with pytest.raises(ValueError, match=cause):
        Estimator(ARRAY.with_pattern(pattern))


def test_an_array_never_changes():
    xyz = XYZ.copy()
    array = SensorArray.from_metres(xyz, 343, 343).mounted(10).calibrated(np.ones(6))
    xyz[0] = 9
    assert np.abs(array.positions).max() < 1
    for name in ("positions", "positions_m", "gains", "live_channels"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(array, name)[0] = 1
