from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamdoa import Estimator, SensorArray, clars_gic
from streamdoa.estimation.clars_gic import dictionary
from streamdoa.simulation.scenes import PRESETS, trials
from tests.physics import arrivals, circle, line, noise, snapshots

ULA = SensorArray.ula(40)
both_methods = pytest.mark.parametrize("method", ["grid", "refined"])


@pytest.mark.parametrize("residual", ["lasso", "refit"])
@pytest.mark.parametrize("noise_rms", [0.3, 0.01, 1e-4])
@pytest.mark.parametrize("xy", [line(16), circle(9, 0.7)], ids=["line", "circle"])
def test_kernel_agrees_with_the_plain_version(xy, noise_rms, residual):
    array = SensorArray.from_positions(xy)
    estimator = Estimator(array, "grid", residual=residual)
    Y, X = snapshots(xy, [-20, 31.3], 40, noise_rms), array.steering(estimator.grid_deg)
    for y, found in zip(Y, estimator.estimate_many(Y), strict=True):
        fit = clars_gic(X, y, residual=residual, max_steps=estimator.max_sources)
        support = fit.support[np.argsort(estimator.grid_deg[fit.support])]
        np.testing.assert_array_equal(found.doa_deg, estimator.grid_deg[support])
        np.testing.assert_allclose(found.magnitude, abs(fit.coefficients[support]), atol=0.01)
        rss = np.sum(abs(y - X @ fit.coefficients) ** 2)
        assert found.noise_power == pytest.approx(rss / (len(y) - fit.count), rel=0.02)


@pytest.mark.parametrize(("gamma", "published"), [(0, 0.640), (1, 0.791), (2, 0.800)])
def test_grid_reaches_the_published_detection_rates(gamma, published):
    found = Estimator(ULA, "grid", gamma=gamma, max_sources=39).estimate_many(
        trials(PRESETS["paper2"], 4000, 1).snapshots
    )
    assert np.mean(found.count == 3) == pytest.approx(published, abs=0.04)


@both_methods
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_each_noise_free_source_on_the_grid_counts_as_one(method, dtype, scale):
    angles = np.arange(-88, 90, 2)
    Y = scale * np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles)), np.arange(40)))
    found = Estimator(ULA, method).estimate_many(Y.astype(dtype))
    assert (found.count == 1).all()
    np.testing.assert_allclose(found.doa_deg[:, 0], angles, atol=1e-3)
    np.testing.assert_allclose(found.power[:, 0], scale**2, rtol=1e-4)
    np.testing.assert_allclose(found.magnitude[:, 0], np.sqrt(40) * scale, rtol=1e-4)
    assert np.isnan(found.doa_deg[:, 1:]).all()


@both_methods
def test_silence_and_empty_batches(method):
    estimator = Estimator(ULA, method)
    found = estimator.estimate(np.zeros(40))
    assert (found.count, found.noise_power, len(found.doa_deg)) == (0, 0, 0)
    assert estimator.estimate_many(np.zeros((0, 40))).doa_deg.shape == (0, 16)


@both_methods
def test_coinciding_columns_yield_one_source(method):
    estimator = Estimator(ULA, method, grid_deg=np.repeat(np.arange(-90, 91, 2), 2))
    found = estimator.estimate_many(snapshots(line(40), [10], 200))
    assert np.mean(found.count == 1) > 0.8
    assert np.nanmax(found.power) < 1.05
    assert not (np.diff(found.doa_deg) == 0).any()


@both_methods
def test_a_result_depends_on_neither_its_batch_nor_its_thread(method):
    estimator = Estimator(ULA, method)
    Y = trials(PRESETS["off-grid"], 2000, 1).snapshots
    Y[::7] = arrivals(line(40), 12)
    whole = estimator.estimate_many(Y)
    with ThreadPoolExecutor(4) as pool:
        singles = list(pool.map(estimator.estimate, Y[::-1]))[::-1]
    for single, batched in zip(singles, whole, strict=True):
        assert single.doa_deg.tolist() == batched.doa_deg.tolist()
        assert single.power.tolist() == batched.power.tolist()


@both_methods
def test_results_are_the_same_without_a_gram_matrix(method, monkeypatch):
    array, Y = SensorArray.uca(12, 1), snapshots(circle(12, 1), [-100, 31.3], 50, 0.1)
    stored = Estimator(array, method).estimate_many(Y)
    monkeypatch.setattr(dictionary, "MAX_GRAM_BYTES", 0)
    computed = Estimator(array, method).estimate_many(Y)
    np.testing.assert_allclose(computed.doa_deg, stored.doa_deg, atol=0.05)


@both_methods
def test_noise_power_is_per_sensor(method):
    found = Estimator(ULA, method).estimate_many(snapshots(line(40), [10, 30], 500, 0.2))
    assert found.noise_power.mean() == pytest.approx(0.04, rel=0.06)


@both_methods
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_an_invalid_snapshot_is_named_or_marked(method, bad):
    Y = snapshots(line(40), [10], 3)
    Y[1, 5] = bad
    estimator = Estimator(ULA, method)
    with pytest.raises(ValueError, match="snapshot 1 holds NaN"):
        estimator.estimate_many(Y)
    assert (estimator.estimate_many(Y, mark_invalid=True).count < 0).tolist() == [
        False,
        True,
        False,
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "music"},
        {"gamma": 3},
        {"residual": None},
        {"max_sources": 0},
        {"max_sources": 40},
        {"max_sources": 2.5},
        {"false_alarm": 0},
        {"false_alarm": 1},
        {"model_error": -0.1},
        {"model_error": np.nan},
        {"sector_deg": (30, -30)},
        {"sector_deg": (10, 10)},
        {"sector_deg": 10},
        {"grid_deg": []},
        {"grid_deg": [0, np.nan]},
        {"grid_deg": [0, 120]},
        {"grid_deg": 1e-6},
        {"integrate": 0},
        {"integrate": 2, "method": "grid"},
    ],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Estimator(ULA, **options)


@pytest.mark.parametrize("y", [np.ones(39), np.ones((2, 40)), ["a"] * 40, None])
def test_a_bad_snapshot_is_refused(y):
    with pytest.raises(ValueError, match="y must"):
        Estimator(ULA).estimate(y)


@both_methods
def test_arbitrary_data_gives_sound_output(method):
    rng = np.random.default_rng(0)
    for array in (SensorArray.ula(2), SensorArray.ula(7), SensorArray.uca(5, 0.4), ULA):
        Y = noise(rng, 900, array.sensors) * 10.0 ** rng.integers(-30, 30, (900, 1))
        Y[:300] *= rng.random(Y[:300].shape) < 0.2
        Y[300:600] = np.round(noise(rng, 300, array.sensors).real)
        found = Estimator(array, method, max_sources=array.sensors - 1).estimate_many(Y)
        present = np.arange(array.sensors - 1) < found.count[:, None]
        assert (np.isfinite(found.doa_deg) == present).all()
        assert (found.power[present] >= 0).all() and (found.noise_power >= 0).all()
        assert not (np.diff(found.doa_deg) < 0).any()
        assert method == "grid" or np.isfinite(found.doa_std_deg[present]).all()


def test_a_singular_fit_has_finite_deviations():
    # Four sources fit this exactly, and their Fisher information is singular.
    found = Estimator(SensorArray.ula(7), max_sources=6).estimate([1, 0, 1, -1, 1, 0, 1])
    assert found.count > 0 and ((found.doa_std_deg > 0) & (found.doa_std_deg <= 180)).all()
