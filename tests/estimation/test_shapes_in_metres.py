"""A line, a circle and a rectangle take their size in metres, as the settings do."""

import numpy as np
import pytest

from streamdoa import Estimator, SensorArray, WidebandEstimator, load_array
from tests.physics import arrivals, circle, line, sound

AIR, RADIO = {"frequency": 2000, "speed": 343}, {"frequency": 433.92e6}
ROWS = np.array([[x, y] for x in (0, 0.05) for y in (0, 0.05, 0.1, 0.15)])
# The constructor, its counts, its keywords, the settings of those counts, and the true places.
SHAPES = {
    "line": (SensorArray.ula, [8], {"spacing_m": 0.04, **AIR}, {"sensors": 8}, line(8, 0.04)),
    "circle": (SensorArray.uca, [5], {"radius_m": 0.25, **RADIO}, {"sensors": 5}, circle(5, 0.25)),
    "clockwise": (
        SensorArray.uca,
        [5],
        {"radius_m": 0.25, "clockwise": True, **RADIO},
        {"sensors": 5},
        circle(5, 0.25) * [1, -1],
    ),
    "rectangle": (SensorArray.ura, [4, 2], {"spacing_m": 0.05, **AIR}, {"rectangle": (4, 2)}, ROWS),
    "upright": (
        SensorArray.ura,
        [4, 2],
        {"spacing_m": 0.05, "upright": True, **AIR},
        {"rectangle": (4, 2)},
        np.column_stack([np.zeros(8), ROWS[:, ::-1]]),
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_it_is_the_array_of_its_positions_and_of_its_settings(name):
    build, counts, keywords, settings, places = SHAPES[name]
    array, wave = build(*counts, **keywords), {k: keywords[k] for k in AIR if k in keywords}
    for other in (SensorArray.from_metres(places, **wave), load_array(**settings, **keywords)):
        assert array.positions == pytest.approx(other.positions)
        assert array.positions_m == pytest.approx(other.positions_m)
        assert (array.frequency, array.facing_deg) == (other.frequency, other.facing_deg)


@pytest.mark.parametrize("name", ["line", "circle", "clockwise", "rectangle"])
def test_bearings_follow_travel_times(name):
    build, counts, keywords, _, places = SHAPES[name]
    wavelength = keywords.get("speed", 299_792_458) / keywords["frequency"]
    found = Estimator(build(*counts, **keywords)).estimate(arrivals(places, 33.3, wavelength))
    assert found.doa_deg == pytest.approx([33.3], abs=0.01)


def test_wideband_takes_a_turned_circle_or_its_positions():
    array = SensorArray.uca(6, radius_m=0.045, **AIR).mounted(30)
    block = sound(circle(6, 0.045), 50, 8000)
    for given in (array, array.positions_m):
        found = WidebandEstimator(given, 16000, (300, 7000)).estimate(block)
        assert found.doa_deg == pytest.approx([80], abs=1.5)


@pytest.mark.parametrize(
    ("build", "counts", "size"),
    [
        (SensorArray.ula, [8], "spacing"),
        (SensorArray.uca, [5], "radius"),
        (SensorArray.ura, [4, 2], "spacing"),
    ],
)
def test_mistakes_are_named(build, counts, size):
    metres = f"{size}_m"
    mistakes = [
        ({size: 0.5, metres: 0.04, **AIR}, "not both"),
        ({metres: 0.04}, f"{metres} needs a frequency"),
        ({metres: 0.04, "speed": 343}, f"{metres} needs a frequency"),
        ({size: 0.04, "frequency": 2000}, f"^frequency applies .* give {metres}"),
        ({size: 0.04, "speed": 343}, f"^speed applies .* give {metres}"),
        (AIR, metres),
        ({metres: 0.04, "frequency": 2000}, "for sound give speed"),
        ({metres: 0.25, "frequency": 433.92}, "frequency is in Hz"),
    ]
    mistakes += [
        ({metres: 0.04, **AIR, name: bad}, f"^{name} must be")
        for name in (metres, "frequency", "speed")
        for bad in (0, -1, np.nan, np.inf, "4cm", True, [1, 2])
    ]
    for keywords, cause in mistakes:
        with pytest.raises(ValueError, match=cause):
            build(*counts, **keywords)


def test_a_circle_needs_a_size():
    with pytest.raises(ValueError, match="give radius in wavelengths, or radius_m"):
        SensorArray.uca(5)


@pytest.mark.parametrize(
    ("of_the_array", "of_the_estimator", "used"),
    [({"speed": 1500}, {}, 1500), ({"speed": 1500}, {"speed": 343}, 343), ({}, {}, 343)],
)
def test_wideband_takes_an_arrays_speed_of_sound(of_the_array, of_the_estimator, used):
    array = SensorArray.from_metres([0, 0.1, 0.2, 0.3], 1e6, **of_the_array)
    block = sound(line(4, 0.1 * 343 / used), 40, 8000)
    found = WidebandEstimator(array, 16000, (300, 1500), **of_the_estimator).estimate(block)
    assert found.doa_deg == pytest.approx([40], abs=1)
