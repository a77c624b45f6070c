import numpy as np
import pytest

from streamdoa import SensorArray
from streamdoa.checking.evidence import Sound
from streamdoa.checking.verdict import Judge
from streamdoa.settings.estimation import ArraySettings
from tests.physics import arrivals, circle, noise, sound
from tools.trials import rooms, setups

HEXAGON, SAMPLES = circle(6, 0.045), 48000
TIME = np.arange(SAMPLES) / 16000


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_talker_in_a_room_shows_each_fault_and_no_other(seed):
    assert not setups.outcome(seed, None)[0]
    assert all(setups.outcome(seed, fault)[0] for fault in setups.FAULTS)
    assert setups.outcome(seed, "swap")[1]


def hard_sounds():
    rng = np.random.default_rng(0)
    yield "silence", rng.normal(size=(SAMPLES, 6))
    yield "zeros", np.zeros((SAMPLES, 6))
    yield "crosstalk", rng.normal(size=(SAMPLES, 6)) + 3 * rng.normal(size=(SAMPLES, 1))
    yield "diffuse", sum(sound(HEXAGON, 30 * k, SAMPLES, seed=k) for k in range(12))
    yield "tone", rooms.heard(rooms.circle(6, 0.045), [(20, 10, np.sin(8000 * np.pi * TIME))], 0.3)
    steps = [sound(HEXAGON, 9 * k, 1600, seed=k, elevation_deg=62) for k in range(30)]
    yield "moving overhead", np.concatenate(steps) * [1, 1.5, 0.7, 1, 1.3, 0.6]


def test_hard_sounds_accuse_no_right_setup():
    assert [name for name, samples in hard_sounds() if setups.accused([(HEXAGON, samples)])] == []
    assert not setups.accused(setups.scene(seed, 3) for seed in range(2))


def test_real_recordings_pass(data):
    assert setups.accused(setups.recordings(data)) == 0
    assert setups.antennas_accused(data, 5) == 0


def test_a_pattern_is_part_of_the_array():
    signs = np.array([1, -1, 1, 1, 1, 1])
    plain, samples = (
        SensorArray.from_metres(HEXAGON, 7000, 343),
        sound(HEXAGON, 40, SAMPLES) * signs,
    )
    array = plain.with_pattern(lambda directions, _: np.tile(signs, (len(directions), 1)))
    found = [
        Judge(samples, ArraySettings(), each, Sound(16000, (300, 7000))).verdict().mends
        for each in (array, plain)
    ]
    assert found == [{}, {"inverted_channels": (1,)}]


def test_a_rectangle_that_counts_by_columns_is_renumbered():
    points = np.indices((2, 4)).reshape(2, -1).T * 0.04
    samples = rooms.heard(
        np.pad(points, ((0, 0), (0, 1))), [(25, 10, rooms.talker(3, [(0, 3)], 0))], 0.3
    )
    samples = samples[:, np.arange(8).reshape(2, 4).T.ravel()]
    order = setups.verdict(points, samples).mends["channel_order"]
    assert not setups.verdict(points, samples[:, order]).faults


@pytest.mark.parametrize(
    ("order", "signs", "radius", "mends"),
    [
        (range(7), 1, 0.45, {}),
        ([0, 2, 1, 3, 4, 5, 6], 1, 0.45, {"channel_order": (0, 2, 1, 3, 4, 5, 6)}),
        (range(7), [1, 1, 1, -1, 1, 1, 1], 0.45, {"inverted_channels": (3,)}),
        (range(7), 1, 0.225, {"radius": 0.45}),
        (range(7), 1, 0.9, {"radius": 0.45}),
    ],
)
def test_at_one_frequency_only_a_moving_source_shows_a_fault(order, signs, radius, mends):
    def verdict(bearings):
        rng = np.random.default_rng(0)
        waves = np.array([arrivals(circle(7, 0.45), each) for each in bearings])
        samples = (waves * noise(rng, 600, 1) + 0.1 * noise(rng, 600, 7))[:, order] * signs
        array = SensorArray.uca(7, radius)
        return Judge(samples, ArraySettings(radius=radius), array, None).verdict()

    assert verdict(np.linspace(0, 200, 600)).mends == mends
    still = verdict(np.full(600, 40))
    assert not still.faults and "source that moves" in still.doubts[0]


@pytest.mark.parametrize("seed", range(8))
def test_a_weak_second_source_is_no_poor_fit(seed):
    rng = np.random.default_rng(seed)
    waves = np.array([arrivals(circle(8, 0.6), each) for each in rng.uniform(0, 360, 2)])
    samples = noise(rng, 20000, 2) * [1, 0.2] @ waves + 0.005 * noise(rng, 20000, 8)
    found = Judge(samples, ArraySettings(), SensorArray.uca(8, 0.6), None).verdict()
    assert not found.faults and found.misfit < 0.05
