"""The quick kernels against LAPACK, and against the whole search."""

import numpy as np
import pytest

from streamdoa import Estimator, SensorArray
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
