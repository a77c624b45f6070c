import re
import warnings

import numpy as np
import pytest

from streamdoa import AmbiguityWarning, Estimator, SensorArray
from tests.physics import angle_error, arrivals, circle, line, snapshots

SPARSE = line(18)[[0, 1, 4, 10, 12, 17]]
SCATTERED = np.random.default_rng(3).uniform(-1.5, 1.5, (12, 2))
AROUND = [-179.7, -121.4, -33.3, 17.2, 90, 143.9, 179.8, 180]
GEOMETRIES = {
    "two": (SensorArray.ula(2), line(2), [-41.3, 17.2]),
    "ula": (SensorArray.ula(16), line(16), [-71.3, 17.2]),
    "largest": (SensorArray.ula(1024), line(1024), [-41.3, 17.2]),
    "endfire": (SensorArray.ula(16, 0.4), line(16, 0.4), [-90, -88.5, 87, 90]),
    "sparse": (SensorArray.from_positions(SPARSE), SPARSE, [-41.3, 17.2]),
    "along x": (SensorArray.from_positions(line(8)[:, ::-1]), line(8)[:, ::-1], [31.7, 140.2]),
    "circle": (SensorArray.uca(5, 0.4), circle(5, 0.4), AROUND),
    "clockwise": (SensorArray.uca(5, 0.4, clockwise=True), circle(5, 0.4) * [1, -1], AROUND),
    "scattered": (SensorArray.from_positions(SCATTERED), SCATTERED, AROUND),
}


@pytest.mark.slow(sample=1)
@pytest.mark.parametrize("name", GEOMETRIES)
def test_bearings_follow_physical_delays(name):
    array, xy, angles = GEOMETRIES[name]
    found = Estimator(array).estimate_many([arrivals(xy, angle) for angle in angles])
    assert (found.count == 1).all()
    assert angle_error(found.doa_deg[:, 0], angles).max() < 0.1
    assert (np.abs(found.doa_deg[:, 0]) <= 180).all() and (found.doa_std_deg[:, 0] < 1).all()


@pytest.mark.parametrize("name", ["ula", "along x", "circle", "scattered"])
def test_grid_has_the_same_convention(name):
    array, xy, angles = GEOMETRIES[name]
    angles = 2 * np.round(np.array(angles) / 2)
    found = Estimator(array, "grid").estimate_many([arrivals(xy, angle) for angle in angles])
    assert angle_error(found.doa_deg[:, 0], angles).max() == 0


def test_positions_in_metres():
    xy = circle(8, 0.05)
    array = SensorArray.from_metres(xy, frequency=3000, speed=343)
    found = Estimator(array).estimate(arrivals(xy, -112.5, wavelength=343 / 3000))
    assert found.doa_deg == pytest.approx([-112.5], abs=0.01)


@pytest.mark.parametrize("method", ["grid", "refined"])
def test_wiring_is_undone(method):
    order, gains = [3, 0, 1, 2, 7, 6, 5, 4], np.exp(1j * np.arange(8) ** 2) * np.arange(1, 9)
    channels = np.empty(8, complex)
    channels[order] = arrivals(line(8), 24).conj()
    channels *= gains
    channels[6] = np.nan
    array = SensorArray.ula(8).wired(order, [6], conjugate=True).calibrated(gains)
    found = Estimator(array, method).estimate(channels)
    assert found.doa_deg == pytest.approx([24], abs=0.01)
    assert found.power == pytest.approx([1]) and found.magnitude == pytest.approx([8**0.5])


@pytest.mark.parametrize(("offset", "expected"), [(30, 47.2), (170, -172.8), (-100, -82.8)])
@pytest.mark.parametrize("name", ["ula", "circle"])
def test_the_mounting_offset_adds_to_bearings(name, offset, expected):
    array, xy, _ = GEOMETRIES[name]
    found = Estimator(array.mounted(offset)).estimate(arrivals(xy, 17.2))
    assert found.doa_deg == pytest.approx([expected], abs=0.01)


@pytest.mark.parametrize("sector", [(150, -150), (150, 210), (-210, -150)])
def test_a_sector_may_cross_the_seam(sector):
    estimator = Estimator(SensorArray.uca(24, 1.8), sector_deg=sector)
    found = estimator.estimate(snapshots(circle(24, 1.8), [165, -170], 1)[0])
    assert found.doa_deg == pytest.approx([-170, 165], abs=0.2)


def test_a_noisy_source_on_the_seam_stays_one():
    found = Estimator(SensorArray.uca(12, 1)).estimate_many(
        snapshots(circle(12, 1), [180], 300, 0.1)
    )
    assert np.mean(found.count == 1) > 0.98
    assert np.median(angle_error(found.doa_deg[:, 0], 180)) < 0.3


def test_nothing_is_reported_outside_the_sector():
    Y = snapshots(line(16), [-30, 10, 21], 200, 0.1)
    found = Estimator(SensorArray.ula(16), sector_deg=(0, 20)).estimate_many(Y)
    assert np.nanmin(found.doa_deg) >= 0 and np.nanmax(found.doa_deg) <= 20 + 1e-9


def test_a_line_array_can_look_behind():
    found = Estimator(SensorArray.ula(8), sector_deg=(100, 260)).estimate(arrivals(line(8), -160))
    assert found.doa_deg == pytest.approx([-160], abs=0.01)


@pytest.mark.parametrize(
    ("xy", "sector"),
    [
        (line(8, 1.0), None),
        (line(8, 0.7), None),
        (line(8), (-180, 180)),
        (np.array([[0, 0], [0, 1], [1, 0], [1, 1.0]]), None),
    ],
)
def test_an_ambiguous_geometry_names_a_sector_that_is_safe(xy, sector):
    array = SensorArray.from_positions(xy)
    with pytest.warns(AmbiguityWarning) as caught:
        Estimator(array, sector_deg=sector)
    low, high = map(
        float, re.search(r"sector_deg=\((\S+), (\S+)\)", str(caught[0].message)).groups()
    )
    with warnings.catch_warnings(action="error"):
        safe = Estimator(array, sector_deg=(low, high))
    angles = np.linspace(low, high, 23)[1:-1]
    found = safe.estimate_many([arrivals(xy, angle) for angle in angles])
    assert high - low > 30 and angle_error(found.doa_deg[:, 0], angles).max() < 0.1


@pytest.mark.parametrize("name", sorted(GEOMETRIES.keys() - {"largest"}))
def test_sound_geometries_do_not_warn(name):
    with warnings.catch_warnings(record=True, action="always") as caught:
        Estimator(GEOMETRIES[name][0])
    assert not caught


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: SensorArray.ula(1), "sensors"),
        (lambda: SensorArray.ula(1025), "sensors"),
        (lambda: SensorArray.ula(8, 0), "spacing"),
        (lambda: SensorArray.uca(8, -1), "radius"),
        (lambda: SensorArray.from_positions([[0, 0], [0, 0]]), "same point"),
        (lambda: SensorArray.from_positions([[0, 0], [1]]), "unequal"),
        (lambda: SensorArray.from_positions(np.ones((4, 4))), "shape"),
        (lambda: SensorArray.ula(3).wired([0, 1, 1]), "once"),
        (lambda: SensorArray.ula(3).wired(dead_channels=[0, 1]), "at least 2"),
        (lambda: SensorArray.ula(3).calibrated([1, 0, 1]), "non-zero"),
        (lambda: Estimator(SensorArray.ula(64, 1e5)), "limit"),
    ],
)
def test_a_bad_geometry_is_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_an_array_in_metres_can_change_its_wavelength():
    xyz = np.array([[0, 0, 0], [0.3, 0, 0.1], [0, 0.2, 0.1]])
    array = SensorArray.from_metres(xyz, 343, 343).mounted(90).wired([2, 0, 1])
    shorter = array.at_wavelength(0.5)
    np.testing.assert_allclose(shorter.positions, 2 * xyz[:, [1, 0, 2]] * [-1, 1, 1], atol=1e-12)
    assert shorter.channel_order == (2, 0, 1)
    with pytest.raises(ValueError, match="not given in metres"):
        SensorArray.ula(4).at_wavelength(1)
