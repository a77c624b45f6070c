"""Antennas that couple, stand beside a mast or face outward, with a sweep or with their table.

Cables are off by 0.5 dB and 5°, and a sweep's labels by 0.5°. A result has 100 snapshots at 20 dB.
"""

import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np

from streamdoa import Estimator, SensorArray, Sweep, learn_response, load_array, process_file
from tools.trials.rows import refined_row
from tools.trials.signals import angle_error, gaussian, nearest_errors, wavefronts

LOOKS, AZIMUTHS = 100, np.arange(360)
MEASURED = {"dipoles": "Dipoles", "dipoles_side_mast": "Beside a mast", "yagis_outward": "Yagis"}


def scattering(positions, masts=(), strength=0.8):
    """Each antenna and mast sends on a share of all that reaches it (Foldy's equations)."""
    points = np.vstack([positions, *masts])
    phases = 2 * np.pi * np.linalg.norm(points[:, None] - points, axis=2) + np.eye(len(points))
    between = np.exp(-1j * phases) / phases * (1 - np.eye(len(points)))
    fields = np.linalg.solve(
        np.eye(len(points)) + 1j * strength * between, wavefronts(points, AZIMUTHS).T
    )
    return np.asarray(positions), fields.T[:, : len(positions)]


SIMULATED = {
    "Circle of 7, two masts": lambda: scattering(
        SensorArray.uca(7, 0.5).positions, [(0, 0), (0.9, -0.7)]
    ),
    "Square of 4": lambda: scattering(SensorArray.uca(4, 0.28).positions),
}


@cache
def antennas(source):
    """Positions in wavelengths, and the response at every degree."""
    if isinstance(source, Path):
        with np.load(source) as file:
            return file["positions"], file["response"]
    return SIMULATED[source]()


def cabled(source, seed):
    rng, (_, response) = np.random.default_rng(seed), antennas(source)
    decibels, degrees = rng.normal(0, [[0.5], [5]], (2, response.shape[1]))
    response = response * 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees))
    return response / np.sqrt(np.mean(np.abs(response) ** 2, axis=1, keepdims=True))


def heard(response, azimuths, rng, levels=(10,)):
    """`azimuths` has the shape (results, sources), and `levels` an amplitude for each source."""
    waveforms = gaussian(rng, len(azimuths), LOOKS, len(levels)) * levels
    signal = waveforms @ response[azimuths % 360]
    return (signal + gaussian(rng, *signal.shape)).reshape(-1, response.shape[1])


@cache
def known(source, seed, bearings):
    """The array after a sweep of so many bearings; or for none, with its table at every 5°."""
    rng, response, positions = (
        np.random.default_rng([seed, 1]),
        cabled(source, seed),
        antennas(source)[0],
    )
    if not bearings:
        with tempfile.TemporaryDirectory() as folder:
            table = {
                "response": response[::5],
                "azimuth_deg": AZIMUTHS[::5],
                "positions": positions,
            }
            np.savez(path := Path(folder, "table.npz"), **table)
            return load_array(response=path)
    sweep = Sweep(array := SensorArray.from_positions(positions))
    for azimuth in AZIMUTHS[:: 360 // bearings]:
        sweep.add(heard(response, np.array([[azimuth]]), rng), azimuth + rng.normal(0, 0.5))
    return learn_response(sweep).applied_to(array)


@cache
def one_source(source, cables, bearings):
    """Errors, deviations and fits, at every degree and with each set of cables."""
    columns = []
    for seed in range(cables):
        Y = heard(cabled(source, seed), AZIMUTHS[:, None], np.random.default_rng([seed, 2]))
        found = Estimator(known(source, seed, bearings), integrate=LOOKS).estimate_many(Y)
        strongest = np.arange(360), np.nan_to_num(found.power).argmax(axis=1)
        errors = np.nan_to_num(angle_error(found.doa_deg[strongest], AZIMUTHS), nan=180)
        columns.append([errors, found.doa_std_deg[strongest], found.fit[strongest]])
    return np.hstack(columns)


def two_sources(source, cables, bearings):
    """At 20 and 10 dB, and 30° or more apart."""
    hits = []
    for seed in range(cables):
        rng = np.random.default_rng([seed, 3])
        truth = np.column_stack([AZIMUTHS, AZIMUTHS + rng.integers(30, 331, 360)])
        Y = heard(cabled(source, seed), truth, rng, (10, 10**0.5))
        found = Estimator(known(source, seed, bearings), integrate=LOOKS).estimate_many(Y)
        hits.append((found.count == 2) & (nearest_errors(found, truth).max(axis=1) <= 5))
    return np.mean(hits)


def false_alarms(source, cables, integrate):
    alarms = []
    for seed in range(cables):
        array = known(source, seed, 36)
        Y = gaussian(
            np.random.default_rng([seed, 4]), 20_000 * (1 + 4 * (integrate > 1)), array.sensors
        )
        alarms.append(Estimator(array, integrate=integrate).estimate_many(Y).count > 0)
    return np.mean(alarms)


def one_track_and_event(samples, **settings):
    tracks = process_file(samples, tracks=True, **settings).tracks
    ids = {track["id"] for message in tracks for track in message["tracks"]}
    return len(ids) == 1 == len(process_file(samples, events=True, **settings).events)


def uncalibrated_tracks(source, runs):
    """Each run has its own cables and bearing, and lasts 50 results."""
    settings = {"positions": antennas(source)[0], "integrate": LOOKS, "sample_rate": 1000}
    rng, each = np.random.default_rng(5), np.ones((50, 1), int)
    scenes = (heard(cabled(source, run), each * rng.integers(360), rng) for run in range(runs))
    return np.mean([one_track_and_event(samples, **settings) for samples in scenes])


def rows_of(name, source, cables):
    def figure(bearings, reduce):
        return lambda: reduce(*one_source(source, cables, bearings))

    for bearings, how in ((36, "a sweep of 36"), (0, "its table")):
        scene, of = f"{name}, {how}", partial(figure, bearings)
        yield refined_row(scene, "median error, °", of(lambda e, *_: np.median(e)), high=0.4)
        yield refined_row(
            scene, "90th percentile, °", of(lambda e, *_: np.quantile(e, 0.9)), high=0.9
        )
        yield refined_row(scene, "within 2σ", of(lambda e, s, _: np.mean(e < 2 * s)), 0.88, 0.99)
        yield refined_row(scene, "`fit` ≥ 0.9", of(lambda e, s, fit: np.mean(fit >= 0.9)), 0.98)
        both = partial(two_sources, source, cables, bearings)
        yield refined_row(scene, "two sources, 10 dB apart", both, 0.95)
    for integrate, how in ((1, "one snapshot"), (LOOKS, "integrating")):
        alarms = partial(false_alarms, source, cables, integrate)
        yield refined_row(f"{name}, noise, {how}", "false alarms", alarms, high=0.015)


def rows(cables):
    for name in SIMULATED:
        yield from rows_of(name, name, cables)


def recorded_rows(data, cables=4):
    for file, name in MEASURED.items():
        yield from rows_of(name, data / f"antennas/{file}.npz", cables)
    dipoles = data / "antennas/dipoles.npz"

    def median():
        return np.median(one_source(dipoles, cables, 12)[0])

    yield refined_row("Dipoles, a sweep of 12", "median error, °", median, high=0.6)
    tracks = partial(uncalibrated_tracks, dipoles, 10 * cables)
    yield refined_row("Dipoles, uncalibrated", "one track and one event", tracks, 1)
