"""Integrated snapshots beyond the accuracy table: other arrays, other lengths, other faults."""

import numpy as np
import pytest

from streamdoa import Estimator, SensorArray, Tracker
from tests.physics import arrivals, circle, line, noise
from tools.trials import real_noise
from tools.trials.signals import angle_error, wavefronts

pytestmark = pytest.mark.filterwarnings("ignore::streamdoa.AmbiguityWarning")
ARRAYS = {
    "line of 4": SensorArray.ula(4),
    "small circle": SensorArray.uca(6, 0.2),
    "close line": SensorArray.ula(8, 0.25),
    "circle of 16": SensorArray.uca(16, 1.1),
}
each_array = pytest.mark.parametrize("array", ARRAYS.values(), ids=ARRAYS)
TIME = np.arange(250)[:, None]


@pytest.mark.slow(sample=3)
@each_array
@pytest.mark.parametrize("kind", real_noise.NOISES)
def test_real_noise_neither_makes_nor_hides_a_source(array, kind):
    assert max(real_noise.false_alarms(kind, array, looks, 200) for looks in (30, 400)) <= 0.02
    assert real_noise.detection(array, (0,), 100, noise=kind, gains=0.1) >= 0.95


@each_array
@pytest.mark.parametrize("looks", [16, 1000])
def test_unequal_sources_are_counted(array, looks):
    assert real_noise.detection(array, (45, 15), 100, gains=0.1, looks=looks) >= 0.95


@pytest.mark.slow(sample=9)
@each_array
@pytest.mark.parametrize("scene", ["moving", "echo", "burst", "dead", "noisy", "two carriers"])
def test_what_raises_or_hides_rank(array, scene):
    rng, n = np.random.default_rng(0), array.sensors
    angles, signal = rng.uniform(-50, 30, (100, 1)), 10 * noise(rng, 100, 250, 1)
    wave, background = wavefronts(array.positions, angles), noise(rng, 100, 250, n)
    aside, second = wavefronts(array.positions, 70.0), np.arange(n) == 1
    heard = {
        "moving": signal * wavefronts(array.positions, angles + (TIME.T / 250 - 0.5) * 60 / n),
        "echo": signal * wave + 0.2 * np.roll(signal, 1, axis=1) * aside,
        "burst": 2 * signal * wave * (abs(TIME - 100) < 4),
        "dead": signal * wave * ~second - background * second,
        "noisy": 0.2 * signal * wave + 9 * background * second,
        "two carriers": 10 * np.exp(0.3j * TIME) * wave + 3 * np.exp(-0.9j * TIME) * aside,
    }[scene]
    found = real_noise.estimate(array, heard + background)
    assert np.mean(found.count == 1 + (scene == "two carriers")) >= 0.95


def test_indoor_echoes_widen_the_deviation_or_lower_the_fit():
    rng, array = np.random.default_rng(0), real_noise.ARRAYS["circle"]
    angles = rng.uniform(-180, 180, (300, 4))
    sizes = np.exp(2j * np.pi * rng.random((300, 1, 4))) * [1, 0.3, 0.25, 0.2]
    heard = 10 * noise(rng, 300, 250, 1) * (sizes @ wavefronts(array.positions, angles))
    found = real_noise.estimate(array, heard + noise(rng, 300, 250, 5))
    strongest = np.arange(300), np.nanargmax(found.power, axis=1)
    is_covered = (
        angle_error(found.doa_deg[strongest], angles[:, 0]) < 3 * found.doa_std_deg[strongest]
    )
    assert np.mean(is_covered | (found.fit[strongest] < 0.9)) >= 0.85


def test_powers_of_very_unequal_sources():
    _, found = real_noise.scene(SensorArray.ula(8), (40, 10), 100, gains=0.1)
    powers = np.sort(found.power[:, :2], axis=1)
    np.testing.assert_allclose(np.median(powers, axis=0), [10, 1e4], rtol=0.15)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("integrate", [1, 500])
def test_a_covariance_gives_what_its_snapshots_give(dtype, integrate):
    rng, xy, order = np.random.default_rng(0), circle(5, 0.36), [2, 0, 4, 1, 3]
    gains = 1 + 0.3 * noise(rng, 5)
    array = SensorArray.uca(5, 0.36).wired(order, conjugate=True).calibrated(gains)
    waves = np.array([arrivals(xy, angle) for angle in (-100, 10, 120)])
    Y = np.empty((500, 5), complex)
    Y[:, order] = (noise(rng, 500, 3) @ waves + 0.05 * noise(rng, 500, 5)).conj()
    Y *= gains
    whole = Estimator(array, integrate=500).estimate(Y)
    found = Estimator(array, integrate=integrate).estimate_covariance(
        (Y.T @ Y.conj() / 500).astype(dtype), 500
    )
    assert found.doa_deg == pytest.approx([-100, 10, 120], abs=0.5)
    assert found.doa_deg == pytest.approx(whole.doa_deg, abs=0.02)
    assert found.power == pytest.approx(whole.power, rel=0.02)


@pytest.mark.parametrize(
    ("R", "snapshots", "cause"),
    [
        (np.eye(3), 9, "shape"),
        (np.triu(np.ones((4, 4))), 9, "Hermitian"),
        (-np.eye(4), 9, "negative"),
        (np.eye(4) * np.nan, 9, "NaN"),
        (np.eye(4), 0, "snapshots"),
    ],
)
def test_a_bad_covariance_is_named(R, snapshots, cause):
    with pytest.raises(ValueError, match=cause):
        Estimator(SensorArray.ula(4)).estimate_covariance(R, snapshots)
    if snapshots:
        with pytest.raises(ValueError, match=f"noise.*{cause}"):
            Estimator(SensorArray.ula(4), noise=R)


def test_a_measured_noise_also_serves_single_snapshots():
    rng, xy = np.random.default_rng(0), line(12)
    jammer = arrivals(xy, -35)
    Y = arrivals(xy, 20) + 30 * noise(rng, 300, 1) * jammer + 0.1 * noise(rng, 300, 12)
    covariance = 900 * np.outer(jammer, jammer.conj()) + 0.01 * np.eye(12)
    found = Estimator(SensorArray.ula(12), noise=covariance).estimate_many(Y)
    assert np.mean((found.count == 1) & (abs(found.doa_deg[:, 0] - 20) < 1)) > 0.9
    assert np.nanmedian(found.power[:, 0]) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("integrate", [2, 5, 40])
@pytest.mark.parametrize("measured", [False, True])
def test_arbitrary_groups_give_sound_output_whatever_their_batch(integrate, measured):
    rng = np.random.default_rng(0)
    for array in (SensorArray.ula(2), SensorArray.ula(7), SensorArray.uca(5, 0.4)):
        n = array.sensors
        Y = noise(rng, 90, integrate, n) * 10.0 ** rng.integers(-100, 100, (90, 1, 1))
        Y[:30] *= rng.random(Y[:30].shape) < 0.2
        Y[30:50] = np.round(noise(rng, 20, integrate, n).real)
        Y[50:60], Y[60], Y[61, 0, 0] = Y[50:60, :1], 0, np.nan
        estimator = Estimator(array, integrate=integrate, noise=np.eye(n) + 1 if measured else None)
        found = estimator.estimate_many(Y.reshape(-1, n), mark_invalid=True)
        present = np.arange(n - 1) < found.count[:, None]
        assert np.flatnonzero(found.count < 0).tolist() == [61] and found.count[60] == 0
        for values in (found.doa_deg, found.power, found.doa_std_deg, found.fit):
            assert (np.isfinite(values) == present).all()
        assert (found.noise_power >= 0).all() and ((found.fit >= 0) & (found.fit <= 1))[
            present
        ].all()
        for row in (3, 35, 55):
            assert estimator.estimate(Y[row]).doa_deg.tolist() == found[row].doa_deg.tolist()


@pytest.mark.parametrize("fault", [False, True])
def test_a_doubtful_bearing_gets_a_track_that_says_so(fault):
    rng, tracker = np.random.default_rng(3), Tracker()
    wave = arrivals(line(8), 20) * (np.exp(2j * np.pi * rng.random(8)) if fault else 1)
    found = real_noise.estimate(
        SensorArray.ula(8), 10 * noise(rng, 30, 250, 1) * wave + noise(rng, 30, 250, 8)
    )
    assert found.count.all()
    tracks = [tracker.update(one, n * 10**7) for n, one in enumerate(found)][-1]
    assert tracks and (fault or len(tracks) == 1)
    assert all(track.is_doubtful == fault for track in tracks)
    assert tracks[0].fit == pytest.approx(found.fit[-1, 0], abs=0.05)
