"""Real recordings of single snapshots."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io

from streamdoa import Estimator, SensorArray
from tools.trials.rows import Row

RADAR_DEG = np.array([0.0, 7.0])


def radar_hits(snapshot, sizes, tolerance, slide, method):
    """The share of windows that yield exactly the two targets."""
    hits = []
    for size in sizes:
        windows = np.lib.stride_tricks.sliding_window_view(snapshot, size)[: None if slide else 1]
        found = Estimator(SensorArray.ula(size), method).estimate_many(windows)
        close = (np.abs(found.doa_deg[:, :2] - RADAR_DEG) <= tolerance).all(axis=1)
        hits.extend((found.count == 2) & close)
    return np.mean(hits)


def ultrasound_hits(path, method):
    with np.load(path) as data:
        snapshots, truth = data["snapshots"], data["true_deg"]
    found = Estimator(SensorArray.ula(snapshots.shape[1]), method).estimate_many(snapshots)
    return np.mean((found.count == 1) & (np.abs(found.doa_deg[:, 0] - truth) <= 3))


def seismic_error(path, method):
    """A snapshot that yields no source counts as 180° wrong."""
    with np.load(path) as data:
        array, snapshots = SensorArray.from_positions(data["positions"]), data["snapshots"]
        truth = data["true_deg"][0]
    found = Estimator(array, method).estimate_many(snapshots)
    strongest = found.doa_deg[np.arange(len(found)), np.nan_to_num(found.power).argmax(axis=1)]
    return np.median(np.nan_to_num(np.abs((strongest - truth + 180) % 360 - 180), nan=180))


def recorded_rows(data: Path) -> Iterator[Row]:
    radar = scipy.io.loadmat(data / "radar/realData_demo.mat")["bv_final"].ravel()
    for size, tolerance in ((86, 0.5), (32, 0.5), (16, 0.5), (10, 1)):
        hits = partial(radar_hits, radar, [size], tolerance, False)
        yield Row(f"Radar, first {size}", f"two within {tolerance}°", hits, 1)
    hits = partial(radar_hits, radar, range(32, 87), 0.7, True)
    yield Row("Radar, all 1,540 windows of 32 or more", "two within 0.7°", hits, 1)
    for name, least in (("rx0-7", 0.95), ("rx0-15", 0.85), ("rx24-39", 0.85)):
        hits = partial(ultrasound_hits, data / f"ultrasound/{name}.npz")
        yield Row(f"Ultrasound, {name}", "one within 3°", hits, least)
    error = partial(seismic_error, data / "seismic/yellowknife.npz")
    yield Row("Seismic cross", "median error, °", error, high=2)
