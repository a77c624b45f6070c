"""Against the limits that physics gives."""

import numpy as np
import pytest

from streamdoa import SensorArray
from streamdoa.responses.sphere import on_a_sphere
from tests.physics import circle
from tools.trials.signals import unit_vectors


def ratios(radius, azimuths_deg):
    """What the two ends of a diameter along x hear."""
    array = on_a_sphere(SensorArray.from_positions(circle(4, radius)))
    waves = array.whole_response.steering(unit_vectors(azimuths_deg))
    return waves[..., 0] / waves[..., 2]


def test_a_small_sphere_makes_delays_half_as_long_again():
    assert np.angle(ratios(0.004, 0)) == pytest.approx(1.5 * 2 * np.pi * 0.008, rel=1e-3)


def test_a_large_sphere_shades_the_far_side():
    assert abs(ratios(3, 30)) > 3 and abs(ratios(3, 90)) == pytest.approx(1)


def test_sensors_off_the_sphere_are_refused():
    with pytest.raises(ValueError, match="from the sphere's centre"):
        on_a_sphere(SensorArray.from_positions(circle(4, 0.3) + 0.3))
