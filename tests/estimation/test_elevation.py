"""Two angles: the accuracy table in short, and other shapes, orientations and edges."""

import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from streamdoa import AmbiguityWarning, Calibrator, Estimator, SensorArray
from streamdoa.logs import log
from tools.trials import elevation
from tools.trials.elevation import distances_deg, on_a_sphere, snapshots, towards, waves
from tools.trials.signals import gaussian

pytestmark = pytest.mark.filterwarnings("error::streamdoa.AmbiguityWarning")
SCATTER = np.random.default_rng(3).uniform(-0.7, 0.7, (14, 3))
TILTED = Rotation.from_euler("yz", [40, 110], degrees=True).apply(SensorArray.ura(5, 4, 0.45).xyz)
SCENES = {
    "zenith": (SensorArray.ura(4, 6), (0, 90), [(17, 89.9)]),
    "seam": (SensorArray.uca(12, 0.8), (0, 90), [(-179.99, 40), (60, 20)]),
    "downwards": (SensorArray.ura(5, 5, 0.4), (-90, 0), [(-100, -33), (45, -70)]),
    "upright": (SensorArray.ura(8, 4, upright=True), None, [(-31, -12), (22, 27)]),
    "turned": (SensorArray.ura(6, 4, upright=True).mounted(170), None, [(-160, 9)]),
    "tilted": (SensorArray.from_positions(TILTED), None, [(100, 35), (170, 60)]),
    "scatter": (SensorArray.from_positions(SCATTER), None, [(-70, -20), (123, 48)]),
    "nadir": (SensorArray.from_positions(on_a_sphere(12, 0.5)), None, [(5, -89.9), (-90, 10)]),
}


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize(
    "row", list(elevation.rows(3000)), ids=lambda row: f"{row.scene} {row.figure}"
)
def test_targets(row):
    assert row.low <= row.measure("refined") <= row.high


def test_the_sky_over_a_lofar_station(data):
    count, errors = elevation.lofar(data)
    assert count <= 8 and errors.max() < 2


@pytest.mark.slow(sample=2)
@pytest.mark.parametrize("integrate", [1, 50])
@pytest.mark.parametrize("name", SCENES)
def test_other_shapes_and_edges(name, integrate):
    array, elevations, sources = SCENES[name]
    estimator = Estimator(array, elevation_deg=elevations, integrate=integrate)
    found = estimator.estimate_many(snapshots(array, sources, 200 * integrate)[0])
    is_right = (found.count == len(sources)) & (distances_deg(found, sources) < 4).all(axis=1)
    assert is_right.mean() >= 0.97 and np.nanmedian(found.fit) > 0.95


def test_a_narrow_range_holds_every_result_and_its_false_alarms():
    array = SensorArray.ura(6, 6)
    estimator = Estimator(array, sector_deg=(150, -150), elevation_deg=(20, 50), model_error=0)
    found = estimator.estimate_many(snapshots(array, [], 10_000)[0])
    assert 0.005 <= np.mean(found.count > 0) <= 0.015
    assert np.nanmin(np.abs(found.doa_deg)) >= 150 - 1e-6
    assert (
        20 - 1e-6 <= np.nanmin(found.elevation_deg) <= np.nanmax(found.elevation_deg) <= 50 + 1e-6
    )


def test_an_uncalibrated_array_makes_no_ghosts_and_states_its_error():
    array, rng = SensorArray.ura(4, 4), np.random.default_rng(0)
    bent = waves(array, [(-50, 40)]) * np.exp(0.2 * gaussian(rng, 300, 1, 16))
    Y = 30 * gaussian(rng, 300, 40, 1) * bent + gaussian(rng, 300, 40, 16)
    found = Estimator(array, elevation_deg=(0, 90), integrate=40).estimate_many(Y.reshape(-1, 16))
    assert np.mean(found.count == 1) >= 0.97
    covered = np.abs(found.elevation_deg[:, 0] - 40) < 2 * found.elevation_std_deg[:, 0]
    assert 0.88 <= covered.mean() <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("array", "elevations", "cause"),
    [
        (SensorArray.ura(4, 4, 0.45), (-90, 90), "mirror image"),
        (SensorArray.ura(4, 4, 0.8), (0, 90), "grating lobes"),
        (SensorArray.ura(4, 4, 0.7, upright=True), (-60, 60), "grating lobes"),
    ],
)
def test_ambiguity_is_named_with_a_range_that_is_safe(array, elevations, cause):
    with pytest.warns(AmbiguityWarning, match=cause) as caught:
        Estimator(array, elevation_deg=elevations)
    flags = str(caught[0].message).rpartition("(--")[2][:-1].replace("-deg", "_deg").split(" --")
    safe = {f.split("=")[0]: tuple(map(float, f.split("=")[1].split(","))) for f in flags}
    estimator, rng = Estimator(array, **safe), np.random.default_rng(0)
    for source in zip(
        rng.uniform(*estimator.sector_deg, 50), rng.uniform(*safe["elevation_deg"], 50), strict=True
    ):
        assert distances_deg(estimator.estimate(waves(array, [source])[0]), [source]) < 0.5


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Estimator(SensorArray.ula(8), elevation_deg=(0, 90)), "cone"),
        (lambda: SensorArray.from_positions([[0, 0, 0], [0, 0, 1]]), "vertical line"),
        (lambda: Estimator(SensorArray.ura(4, 4), elevation_deg=(50, 10)), "rising"),
        (lambda: Estimator(SensorArray.ura(4, 4), "grid", elevation_deg=(0, 90)), "refined"),
        (lambda: Estimator(SensorArray.ura(8, 8, 300), elevation_deg=(0, 90)), "exceeds the limit"),
        (lambda: Estimator(SensorArray.from_positions(1e4 * SCATTER)), "exceeds the limit"),
    ],
)
def test_refusals_name_the_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.slow(sample=2)
@pytest.mark.parametrize("integrate", [1, 50])
@pytest.mark.parametrize(
    "array", [SensorArray.uca(8, 0.6), SensorArray.ura(8, 8, 0.45), SensorArray.uca(16, 1.1)]
)
def test_without_the_flag_a_source_overhead_is_doubted(array, integrate, caplog, monkeypatch):
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", True)
    with warnings.catch_warnings(action="ignore"):
        estimator = Estimator(array, integrate=integrate)
    level = estimator.estimate_many(snapshots(array, [(33, 5)], 100 * integrate)[0])
    assert (
        level.elevation_deg is None and np.mean(level.fit[:, 0] > 0.9) >= 0.98 and not caplog.text
    )
    for azimuth in (-140, 33, 71):
        high = estimator.estimate_many(snapshots(array, [(azimuth, 45)], 100 * integrate)[0])
        assert np.mean((high.fit >= 0.9).any(axis=1)) <= 0.03
    assert caplog.text.count("--elevation-deg") == 1


def test_calibration_on_a_raised_source():
    array = SensorArray.uca(8, 0.5)
    gains = np.exp(gaussian(np.random.default_rng(1), 8) / 2)
    calibrator = Calibrator(array, 70, elevation_deg=35)
    calibrator.add(snapshots(array, [(70, 35)], 500)[0] * gains)
    estimator = Estimator(array.calibrated(calibrator.fit().gains), elevation_deg=(0, 90))
    found = estimator.estimate(gains * np.exp(2j * np.pi * array.xyz @ towards((-20, 60))))
    assert distances_deg(found, [(-20, 60)]) < 0.3
