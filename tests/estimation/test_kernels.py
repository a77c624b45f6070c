"""The quick kernels against LAPACK, and against the whole search."""

import numpy as np
import pytest

from streamdoa import Estimator, SensorArray
from streamdoa.estimation.covariance import covariance_search
from streamdoa.estimation.covariance.decomposition import Decomposer, NoiseHandling
from streamdoa.estimation.snapshot import snapshot_search
from tests.physics import angle_error, arrivals, circle, line, noise


@pytest.mark.parametrize("sensors", [2, 3, 8, 9, 31, 70])
@pytest.mark.parametrize(
    "kind", ["noise", "rank one", "diagonal", "equal", "120 dB", "vast", "tiny"]
)
def test_the_modes_of_a_covariance_are_lapacks(sensors, kind):
    rng, snapshots = np.random.default_rng(sensors), 300
    wave = noise(rng, snapshots, 1) * noise(rng, sensors)
    Y = {
        "rank one": wave,
        "diagonal": np.eye(snapshots, sensors) * np.arange(1, sensors + 1),
        "equal": np.eye(snapshots, sensors),
        "120 dB": 1e5 * wave + noise(rng, snapshots, sensors),
        "vast": 1e130 * noise(rng, snapshots, sensors),
        "tiny": 1e-130 * noise(rng, snapshots, sensors),
    }.get(kind, noise(rng, snapshots, sensors)) + 0j
    decomposer = Decomposer(sensors, snapshots, True, NoiseHandling(1.0, False, False, 0.0))
    (values,), (vectors,) = decomposer.of_snapshots(Y[None].copy())[:2]
    R, top = Y.T @ Y.conj() / snapshots, values[0]
    np.testing.assert_allclose(values / top, np.linalg.eigvalsh(R / top)[::-1], atol=2e-12)
    np.testing.assert_allclose(vectors @ vectors.conj().T, np.eye(sensors), atol=1e-12)
    np.testing.assert_allclose((vectors.T * values) @ vectors.conj() / top, R / top, atol=2e-12)


@pytest.mark.parametrize("snapshots", [3, 8, 13, 100, 256, 263])
def test_every_snapshot_counts_once_however_the_lanes_divide_them(snapshots):
    groups = noise(np.random.default_rng(snapshots), 2, snapshots, 3)
    decomposer = Decomposer(3, snapshots, True, NoiseHandling(1.0, False, False, 0.0))
    values, vectors = decomposer.of_snapshots(groups.copy())[:2]
    rebuilt = (vectors.transpose(0, 2, 1) * values[:, None]) @ vectors.conj()
    R = groups.transpose(0, 2, 1) @ groups.conj() / snapshots
    np.testing.assert_allclose(rebuilt, R, atol=1e-13)


@pytest.mark.slow(sample=2)
@pytest.mark.parametrize("seed", range(12))
def test_the_bound_on_a_peak_spares_only_scans_that_find_nothing(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    n, snapshots = int(rng.integers(3, 13)), int(rng.choice([6, 30, 100, 400]))
    xy = circle(n, 0.07 * n) if seed % 2 else line(n)
    options = {"integrate": snapshots, "noise_error": rng.choice([0, 0.05, 0.2])}
    groups = []
    for _ in range(80):  # The second source is about as strong as can just be found.
        waves = np.array([arrivals(xy, angle) for angle in rng.uniform(-70, 70, 2)])
        levels = 10 ** (rng.uniform([-10, -8], [70, 8]) / 20) / np.sqrt(n)
        groups.append(levels * noise(rng, snapshots, 2) @ waves + noise(rng, snapshots, n))
    array, Y = SensorArray.from_positions(xy), np.concatenate(groups)
    bounded = Estimator(array, **options).estimate_many(Y)
    monkeypatch.setattr(covariance_search, "OVERSHOOT", 1e100)
    scanned = Estimator(array, **options).estimate_many(Y)
    np.testing.assert_array_equal(bounded.doa_deg, scanned.doa_deg)


@pytest.mark.slow(sample=4)
@pytest.mark.parametrize(
    "xy", [line(4), line(7), line(16), circle(5, 0.36), circle(8, 0.6), circle(12, 0.9)], ids=len
)
@pytest.mark.parametrize("sector_deg", [None, (-50, 70)])
def test_the_screen_agrees_with_the_whole_search(xy, sector_deg, monkeypatch):
    rng, array = np.random.default_rng(len(xy)), SensorArray.from_positions(xy)
    angles = np.column_stack([rng.uniform(-55, -15, 900), rng.uniform(25, 65, 900)])
    waves = np.array([[arrivals(xy, angle) for angle in pair] for pair in angles])
    present = np.arange(900)[:, None] % 3 > np.arange(2)
    amplitudes = present * np.exp(2j * np.pi * rng.random((900, 2)))
    Y = (amplitudes[:, None] @ waves)[:, 0] + 0.05 * noise(rng, 900, len(xy))
    screened = (estimator := Estimator(array, sector_deg=sector_deg)).estimate_many(Y)
    np.testing.assert_array_equal(
        estimator.estimate_many(Y[45:50]).doa_deg, screened.doa_deg[45:50]
    )
    monkeypatch.setattr(snapshot_search, "SCREEN_SENSORS", 0)
    whole = Estimator(array, sector_deg=sector_deg).estimate_many(Y)
    apart = np.nan_to_num(angle_error(screened.doa_deg, whole.doa_deg) / whole.doa_std_deg)
    assert np.mean((screened.count == whole.count) & (apart.max(axis=1) < 0.5)) > 0.985
