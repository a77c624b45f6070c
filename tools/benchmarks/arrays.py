"""`refined` on the arrays that people own, against NumPy's beamformer and MUSIC."""

from functools import partial

import numpy as np

from benchmarks.common import best_times, heading, row
from streamdoa import Estimator, SensorArray, Sweep, learn_response
from tools.trials import antennas

BLOCK, INTEGRATE, SNR_DB = 1000, 100, 20
# Each with its limit for one snapshot.
ARRAYS = {
    "Line of 4": (SensorArray.ula(4), 20),
    "Line of 8": (SensorArray.ula(8), 20),
    "Line of 16": (SensorArray.ula(16), 20),
    "Line of 40": (SensorArray.ula(40), 15),
    "Circle of 5": (SensorArray.uca(5, 0.36), 30),
    "Circle of 8": (SensorArray.uca(8, 0.6), 45),
}
SCENES = {"One source": (-21.3,), "Two": (-21.3, 34.6), "Noise": ()}


def snapshots(array, doa_deg, count, snr_db=SNR_DB):
    """The SNR is each sensor's."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((count, 2 * array.sensors)).view(complex) / np.sqrt(2)
    phases = np.exp(2j * np.pi * rng.random((count, len(doa_deg))))
    waves = array.steering(np.array(doa_deg, float)).T * np.sqrt(array.sensors)
    heard = phases @ waves + 10 ** (-snr_db / 20) * noise
    return (heard if array.gains is None else heard * array.gains).astype(np.complex64)


def _directions(array):
    is_line = array.facing_deg is not None
    grid = np.arange(-90, 90, 2) if is_line else np.arange(-180, 180, 4)
    return array.steering(grid).astype(np.complex64)


def beamformer(Y, array):
    X = _directions(array).conj()
    return lambda: [abs(Y[at : at + BLOCK] @ X).argmax(1) for at in range(0, len(Y), BLOCK)]


def music(Y, array, count):
    X, groups = _directions(array), Y.reshape(-1, INTEGRATE, array.sensors)

    def work():
        vectors = np.linalg.eigh(groups.transpose(0, 2, 1) @ groups.conj())[1]
        quiet = vectors[..., : array.sensors - max(count, 1)].conj().transpose(0, 2, 1)
        return (abs(quiet @ X) ** 2).sum(axis=1).argmin(axis=1)

    return work


def _cell(baseline, estimator, Y):
    results = len(estimator.estimate_many(Y))
    base, micros = best_times(baseline, lambda: estimator.estimate_many(Y)) / results * 1e6
    return f"{micros / base:.{1 + (micros < 2 * base)}f} × ({micros:.{int(micros < 100)}f} µs)"


def single():
    heading("One snapshot, × the beamformer", *SCENES, "Target")
    for name, (array, limit) in ARRAYS.items():
        scenes, estimator = (
            (snapshots(array, s, 5 * BLOCK) for s in SCENES.values()),
            Estimator(array),
        )
        row(name, *(_cell(beamformer(Y, array), estimator, Y) for Y in scenes), f"≤ {limit}")


def integrated():
    heading(f"`integrate={INTEGRATE}`, × MUSIC", *SCENES, "Target")
    for name, (array, _) in ARRAYS.items():
        estimator = Estimator(array, integrate=INTEGRATE)
        scenes = [(snapshots(array, s, 200 * INTEGRATE), len(s)) for s in SCENES.values()]
        row(name, *(_cell(music(Y, array, count), estimator, Y) for Y, count in scenes), "≤ 1.1")


def one_call():
    heading("`estimate`, × the beamformer on one snapshot", *SCENES, "Target")
    line, circle = SensorArray.ula(8), SensorArray.uca(8, 0.6)
    cases = {
        "Line of 8": (Estimator(line), "≤ 10"),
        "Line of 8, `grid`": (Estimator(line, "grid"), "≤ 10"),
        "Line of 8, with gains": (Estimator(line.calibrated(np.exp(1j * np.arange(8)))), "≤ 10"),
        "Circle of 8": (Estimator(circle), "≤ 10"),
        "Line of 4": (Estimator(SensorArray.ula(4)), ""),
        "Line of 16": (Estimator(SensorArray.ula(16)), ""),
        "Circle of 16": (Estimator(SensorArray.uca(16, 1.2)), ""),
    }
    for name, (estimator, target) in cases.items():
        row(name, *(_one_by_one(estimator, doa_deg) for doa_deg in SCENES.values()), target)


def _one_by_one(estimator, doa_deg):
    Y, X = list(snapshots(estimator.array, doa_deg, 500)), _directions(estimator.array).conj()
    estimator.warm_up()

    def plain():
        for y in Y:
            abs(y @ X).argmax()

    def ours():
        for y in Y:
            estimator.estimate(y)

    base, micros = best_times(plain, ours) / len(Y) * 1e6
    return f"{micros / base:.1f} × ({micros:.1f} µs)"


def circles():
    """Each snapshot has directions of its own, so that no lucky scene decides."""
    heading("One snapshot, × the beamformer", "Two sources", "Three", "Target")
    for sensors, radius in ((8, 0.4), (8, 0.6), (12, 0.9), (16, 1.2), (24, 1.8)):
        array = SensorArray.uca(sensors, radius)
        scenes = [_scattered(array, sources, 3 * BLOCK) for sources in (2, 3)]
        cells = (_cell(beamformer(Y, array), Estimator(array), Y) for Y in scenes)
        row(f"Circle of {sensors}, radius {radius}", *cells, "≤ 60" * (sensors in (8, 16)))


def _scattered(array, sources, count, apart_deg=30):
    """Sources anywhere around the array, at least so far apart."""
    rng = np.random.default_rng(0)
    spare = np.sort(rng.uniform(0, 360 - sources * apart_deg, (count, sources)), axis=1)
    doa_deg = spare + apart_deg * np.arange(sources) + rng.uniform(0, 360, (count, 1))
    waves = array.steering(doa_deg.ravel()).T.reshape(count, sources, -1) * np.sqrt(array.sensors)
    heard = np.sum(np.exp(2j * np.pi * rng.random((count, sources, 1))) * waves, axis=1)
    return (heard + snapshots(array, (), count)).astype(np.complex64)


def learnt():
    heading("A learnt response, × the ideal array", *SCENES, "Target")
    for name, (ideal, _) in ARRAYS.items():
        pair = ideal, _after_a_sweep(ideal)
        for integrate, count in ((1, 5 * BLOCK), (INTEGRATE, 200 * INTEGRATE)):
            cells = (_times_the_first(pair, integrate, count, each) for each in SCENES.values())
            row(f"{name}, `integrate={integrate}`", *cells, "≤ 2")


def _after_a_sweep(ideal):
    """Its antennas couple, and a mast stands beside them."""
    response = antennas.scattering(ideal.positions, [(-0.9, -0.7)])[1]
    rng, sweep = np.random.default_rng(0), Sweep(ideal)
    for azimuth in range(-180, 180, 10) if ideal.facing_deg is None else range(-90, 91, 5):
        sweep.add(antennas.heard(response, np.array([[azimuth]]), rng), azimuth)
    return learn_response(sweep).applied_to(ideal)


def _times_the_first(arrays, integrate, count, doa_deg):
    """Each array hears the scene through its own response."""
    estimators = [Estimator(array, integrate=integrate) for array in arrays]
    scenes = [snapshots(array, doa_deg, count) for array in arrays]
    works = [partial(each.estimate_many, Y) for each, Y in zip(estimators, scenes, strict=True)]
    first, second = best_times(*works)
    return f"{second / first:.2f} ×"
