import numpy as np
import pytest

from streamdoa import Estimator, SensorArray
from streamdoa.simulation.bound import cramer_rao_deg
from tests.physics import arrivals, circle, line, noise, snapshots
from tools.trials import crowds, echoes, ideal, real_noise, recordings


@pytest.mark.slow(sample=4)
@pytest.mark.parametrize(
    "row",
    [
        *(row for row in ideal.simulated_rows(10_000) if row.target() and row.scene[:3] != "Ten"),
        *(row for row in ideal.simulated_rows(2000) if row.target() and row.scene[:3] == "Ten"),
        *ideal.noise_rows(10_000),
        *crowds.rows(500),
        *real_noise.rows(500),
        *echoes.rows(200),
    ],
    ids=lambda row: f"{row.scene}: {row.figure}",
)
def test_simulated_rows_of_the_accuracy_table(row):
    assert row.low <= row.measure("refined") <= row.high


@pytest.mark.slow
def test_recorded_rows_of_the_accuracy_table(data):
    for row in (r for each in (recordings, real_noise, echoes) for r in each.recorded_rows(data)):
        assert row.low <= row.measure("refined") <= row.high, row.scene


@pytest.mark.slow(sample=5)
@pytest.mark.filterwarnings("ignore::streamdoa.AmbiguityWarning")
@pytest.mark.parametrize("chance", [0.01, 0.05])
@pytest.mark.parametrize(
    ("array", "options"),
    [
        (SensorArray.ula(2), {}),
        (SensorArray.ula(3), {}),
        (SensorArray.ula(8, 1.0), {}),
        (SensorArray.ula(32), {"sector_deg": (5, 20)}),
        (SensorArray.ula(16), {"sector_deg": (0, 1)}),
        (SensorArray.from_positions([0, 0.5, 2, 5, 6, 8.5]), {}),
        (SensorArray.uca(16, 1.2), {}),
        (SensorArray.uca(16, 1.2), {"sector_deg": (100, -100)}),
        (SensorArray.uca(5, 0.4), {"integrate": 8, "noise_error": 0}),
    ],
)
def test_false_alarm_means_what_it_says(array, options, chance):
    count = int(150 / chance) * options.get("integrate", 1)
    estimator = Estimator(array, false_alarm=chance, **options)
    found = estimator.estimate_many(noise(np.random.default_rng(1), count, array.sensors))
    assert np.mean(found.count > 0) == pytest.approx(chance, rel=0.35)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("xy", "angles"),
    [
        (circle(5, 0.4), [-50, 45]),
        (line(18)[[0, 1, 4, 10, 12, 17]], [-49, 44]),
        (line(16), np.linspace(-50, 45, 5)),
        (line(40), np.linspace(-50, 45, 12)),
    ],
    ids=["circle", "sparse", "five of 16", "twelve of 40"],
)
def test_crowded_scenes_and_high_sidelobes(xy, angles):
    found = Estimator(SensorArray.from_positions(xy)).estimate_many(snapshots(xy, angles, 200))
    right = np.abs(found.doa_deg[:, : len(angles)] - angles).max(axis=1) < 1
    assert np.mean(right & (found.count == len(angles))) >= 0.95


@pytest.mark.parametrize("sensors", [8, 16, 40])
@pytest.mark.parametrize("fault", ["curved", "tilted", "uneven"])
def test_an_imperfect_array_breeds_no_ghosts(sensors, fault):
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, sensors)
    gains = {
        "curved": np.exp(0.8j * x**2),
        "tilted": 1 + 0.3 * x,
        "uneven": 1 + 0.2 * noise(rng, 300, sensors),
    }
    Y = snapshots(line(sensors), [17.3], 300, 0) * gains[fault] + 0.03 * noise(rng, 300, sensors)
    found = Estimator(SensorArray.ula(sensors)).estimate_many(Y)
    assert np.mean(found.count == 1) >= 0.95
    assert np.nanmax(found.power) < 1.6  # A cancelling pair would show far more than is there.


def test_a_clean_array_shows_a_weak_neighbour():
    y = arrivals(line(40), 10) + 0.3 * arrivals(line(40), 17)
    Y = y + 0.01 * noise(np.random.default_rng(0), 200, 40)
    assert np.mean(Estimator(SensorArray.ula(40)).estimate_many(Y).count == 2) > 0.97


def test_sources_never_collapse_even_on_an_ideal_array():
    # Two sources that fall together would fit each of these tapers best.
    tapers = np.linspace(-1, 1, 32) + np.linspace(0, 3, 200)[:, None]
    Y = snapshots(line(32), [5], 200, 1e-3) * tapers + 3 * snapshots(line(32), [-40], 200, 0)
    found = Estimator(SensorArray.ula(32), model_error=0).estimate_many(Y)
    assert found.count.min() >= 2 and np.nanmin(np.diff(found.doa_deg)) > 0.3


def test_integration_resolves_coherent_sources():
    rng = np.random.default_rng(0)
    wave = arrivals(line(8), -8) + 0.9j * arrivals(line(8), 14)
    Y = noise(rng, 100_000, 1) * wave + noise(rng, 100_000, 8)
    found = Estimator(SensorArray.ula(8), integrate=100).estimate_many(Y)
    assert len(found) == 1000 and np.mean(found.count == 2) >= 0.97
    np.testing.assert_allclose(np.median(found.doa_deg[:, :2], axis=0), [-8, 14], atol=0.3)
    np.testing.assert_allclose(np.median(found.power[:, :2], axis=0), [1, 0.81], rtol=0.1)
    assert np.median(found.noise_power) == pytest.approx(1, rel=0.05)
    within = np.abs(found.doa_deg[:, :2] - [-8, 14]) < 2 * found.doa_std_deg[:, :2]
    assert 0.88 < within.mean() < 0.99


def test_the_bound_matches_the_closed_form_for_one_source():
    n, angle, noise_power = 20, 25, 0.01
    slope = np.pi * np.cos(np.radians(angle))
    closed_form = np.degrees(np.sqrt(6 * noise_power / (n**2 - 1)) / slope)
    bound = cramer_rao_deg(SensorArray.ula(n), [angle], np.ones((1, 1)), noise_power)
    assert bound[0, 0] == pytest.approx(closed_form)
