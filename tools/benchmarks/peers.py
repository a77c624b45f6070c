"""What users would pick instead, on the same snapshots. It needs the extra "bench"."""

from dataclasses import replace

import numpy as np
from scipy.signal import find_peaks

from benchmarks.common import heading, row, seconds
from streamdoa import Estimator, SensorArray
from streamdoa.simulation.scenes import PRESETS, trials

SENSORS, SOURCES, SUBARRAY = 40, 3, 20
GRID = np.arange(-90, 90, 0.5)
# l1-SVD solves a cone programme for each snapshot.
SNAPSHOTS, SLOW_SNAPSHOTS = 500, 50


def _strongest(spectrum, count):
    peaks = find_peaks(spectrum)[0]
    return np.sort(GRID[peaks[np.argsort(-spectrum[peaks])[:count]]])


def _music():
    """Forward-backward spatial smoothing, and Wax and Kailath's MDL for the count."""
    steering, m = SensorArray.ula(SUBARRAY).steering(GRID), SUBARRAY

    def estimate(y):
        windows = np.lib.stride_tricks.sliding_window_view(y, m)
        windows = np.vstack([windows, windows[:, ::-1].conj()])
        values, vectors = np.linalg.eigh(windows.T @ windows.conj())
        looks, scores = len(windows) / 2, []
        for k in range(m // 2 + 1):
            flatness = np.log(values[: m - k]).mean() - np.log(values[: m - k].mean())
            scores.append(-looks * (m - k) * flatness + k * (2 * m - k) * np.log(looks) / 2)
        count = int(np.argmin(scores))
        return _strongest(
            1 / np.sum(np.abs(vectors[:, : m - count].conj().T @ steering) ** 2, axis=0), count
        )

    return estimate


def _doa_py(name):
    from doa_py import algorithm, arrays

    array, solver = arrays.UniformLinearArray(m=SENSORS, dd=0.5), getattr(algorithm, name)

    def estimate(y):
        # Its steering vectors have the opposite sign; 3e8 Hz makes its wavelength 1.
        # l1-SVD takes the data's rank there, and the true count picks its peaks.
        found = np.ravel(
            solver(y.conj()[:, None], SOURCES if name == "omp" else 1, array, 3e8, GRID)
        )
        return found if name == "omp" else _strongest(np.abs(found), SOURCES)

    return estimate


def _one_by_one(estimate):
    return lambda Y: [estimate(y) for y in Y]


def _measure(estimate_all, truth, count):
    Y, angles, found = truth.snapshots[:count], truth.doa_deg[0], []
    estimate_all(Y[:2])
    micros = seconds(lambda: found.append(estimate_all(Y))) / count * 1e6
    results = [getattr(result, "doa_deg", result) for result in found[0]]
    errors = np.array([np.abs(r[:, None] - angles).min(axis=0, initial=180) for r in results])
    right = np.mean([len(result) == SOURCES for result in results])
    return micros, right, np.mean(errors <= 1), np.sqrt(np.mean(errors[errors <= 1] ** 2))


def peers():
    array = SensorArray.ula(SENSORS)
    contenders = {
        "`refined`": (Estimator(array).estimate_many, False, SNAPSHOTS),
        "`grid`": (Estimator(array, "grid").estimate_many, False, SNAPSHOTS),
        "Smoothed MUSIC, MDL": (_one_by_one(_music()), False, SNAPSHOTS),
        "doa_py OMP": (_one_by_one(_doa_py("omp")), True, SNAPSHOTS),
        "doa_py l1-SVD": (_one_by_one(_doa_py("l1_svd")), True, SLOW_SNAPSHOTS),
    }
    heading("SNR", "Method", "µs", "× `refined`", "Right count", "Found within 1°", "RMSE of those")
    for snr in (15, 20):
        truth, baseline = trials(replace(PRESETS["off-grid"], snr_db=snr), SNAPSHOTS, 0), None
        for name, (estimate_all, is_told, count) in contenders.items():
            micros, right, found, rmse = _measure(estimate_all, truth, count)
            baseline = baseline or micros
            counted = "is told it" if is_told else f"{right:.2f}"
            row(
                f"{snr} dB",
                name,
                f"{micros:,.1f}",
                f"{micros / baseline:,.1f}",
                counted,
                f"{found:.3f}",
                f"{rmse:.2f}°",
            )
