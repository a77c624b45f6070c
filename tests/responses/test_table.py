"""Tables of a response that is known in closed form, judged between their directions."""

import numpy as np
import pytest
from scipy.io import savemat

from streamdoa import Estimator, SensorArray
from streamdoa.errors import InputError
from streamdoa.inputs.responses import read_response
from tests.physics import angle_error, circle
from tools.trials.signals import unit_vectors

XYZ = np.pad(circle(6, 0.45), ((0, 0), (0, 1)))
AROUND = np.arange(0, 360, 5.0)


def response(azimuth_deg, elevation_deg=0.0, scale=1.0):
    """Cardioids that face outward, behind cables of unequal length."""
    u = unit_vectors(azimuth_deg, elevation_deg)
    cosines, cables = u @ XYZ.T / 0.45, np.array([0, 0.9, -1.3, 0.4, 2.1, -0.6])
    return (1 + 0.7 * cosines) * np.exp(2j * np.pi * scale * (u @ XYZ.T + cables) + 1j * cosines**2)


def table_of(path, **variables):
    savemat(path, variables) if path.suffix == ".mat" else np.savez(path, **variables)
    return read_response(path)


def misfit(table, truth, azimuth_deg, elevation_deg=0.0, array=None):
    known = table.applied_to(array or SensorArray.from_positions(XYZ))
    waves = known.steering(azimuth_deg, elevation_deg).T
    overlaps = np.abs(np.sum(waves.conj() * truth, axis=1)) / np.linalg.norm(truth, axis=1)
    return np.sqrt(np.maximum(1 - overlaps**2, 0)).max()


@pytest.mark.parametrize("name", ["t.npz", "t.mat"])
@pytest.mark.parametrize("seed", range(3))
def test_any_order_scale_and_shared_phase_gives_the_same_response(tmp_path, name, seed):
    rng = np.random.default_rng(seed)
    azimuths = rng.permutation(AROUND) - 180 * seed
    scales = rng.uniform(0.1, 5, (72, 1)) * np.exp(2j * np.pi * rng.random((72, 1)))
    stored = scales * response(azimuths)
    stated = {"positions": XYZ} if seed else {}
    table, doubts = table_of(
        tmp_path / name, response=stored.T if seed == 2 else stored, azimuth_deg=azimuths, **stated
    )
    between = rng.uniform(-180, 180, 200)
    assert not doubts and misfit(table, response(between), between) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("is_scattered", [False, True])
def test_a_table_with_elevations(tmp_path, is_scattered):
    rng = np.random.default_rng(0)
    azimuths, elevations = np.reshape(np.meshgrid(AROUND[::2], np.arange(0, 91, 10)), (2, -1))
    if is_scattered:
        azimuths = np.arange(600) * 137.508 % 360
        elevations = np.degrees(np.arcsin(np.arange(600) / 600))
    stored = response(azimuths, elevations) * np.exp(2j * np.pi * rng.random((len(azimuths), 1)))
    table, _ = table_of(
        tmp_path / "t.npz", response=stored, azimuth_deg=azimuths, elevation_deg=elevations
    )
    between = rng.uniform(-180, 180, 200), rng.uniform(15, 70, 200)
    assert misfit(table, response(*between), *between) < 0.01
    array = table.applied_to(SensorArray.from_positions(XYZ))
    found = Estimator(array, elevation_deg=(0, 90)).estimate_many(response(*between))
    assert np.quantile(angle_error(found.doa_deg[:, 0], between[0]), 0.95) < 0.3
    assert np.quantile(np.abs(found.elevation_deg[:, 0] - between[1]), 0.95) < 0.5


def test_frequencies_are_interpolated(tmp_path):
    scales = np.array([0.96, 1.0, 1.04])
    stored = [response(AROUND, 0, scale) for scale in scales]
    table, _ = table_of(
        tmp_path / "t.npz", response=stored, azimuth_deg=AROUND, frequency=1e9 * scales
    )
    array = SensorArray.from_metres(XYZ * 0.299792458, 1.023e9)
    assert misfit(table, response(AROUND + 2, 0, 1.023), AROUND + 2, array=array) < 5e-3


def test_what_the_table_does_not_cover_is_not_searched(tmp_path):
    azimuths = np.arange(120, 245, 5)
    table, _ = table_of(tmp_path / "t.npz", response=response(azimuths), azimuth_deg=azimuths)
    estimator = Estimator(table.applied_to(SensorArray.from_positions(XYZ)))
    assert estimator.sector_deg == pytest.approx((120, 240))
    assert estimator.estimate(response(-122.0)).doa_deg == pytest.approx([-122], abs=0.02)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"azimuth_deg": AROUND[:-1]}, "must have the shape"),
        ({"elevation_deg": [0, 10]}, "one of each for every direction"),
        ({"elevation_deg": AROUND}, "from -90° to 90°"),
        ({"response": np.stack([response(AROUND)] * 2)}, "needs a frequency"),
        ({"response": 0 * response(AROUND)}, "at 4 azimuths"),
        ({"positions": XYZ[:5]}, "positions"),
    ],
)
def test_a_bad_table_is_named(tmp_path, changes, cause):
    good = {"response": response(AROUND), "azimuth_deg": AROUND}
    with pytest.raises(InputError, match=f"t.npz.*{cause}"):
        table_of(tmp_path / "t.npz", **(good | changes))


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ({"azimuth_deg": np.radians(AROUND)}, "radians"),
        ({"response": response(AROUND).conj(), "positions": XYZ}, "conjugate the table"),
    ],
)
def test_a_likely_slip_is_warned_of(tmp_path, changes, doubt):
    good = {"response": response(AROUND), "azimuth_deg": AROUND}
    assert doubt in " ".join(table_of(tmp_path / "t.npz", **(good | changes))[1])
