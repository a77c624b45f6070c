"""Right and wrong set-ups in simulated rooms and real recordings, as `check` judges them."""

from functools import cache, partial
from itertools import combinations

import numpy as np
import soundfile

from streamdoa import SensorArray
from streamdoa.checking.evidence import Sound
from streamdoa.checking.findings import flags
from streamdoa.checking.verdict import Judge
from streamdoa.settings.estimation import ArraySettings
from streamdoa.simulation.voices import voice
from tools.trials import rooms
from tools.trials.rooms import RATE
from tools.trials.rows import refined_row
from tools.trials.signals import gaussian
from tools.trials.wideband import HALL, RESPEAKER

SHAPES = ("circle", "line", "rectangle", "circle", "irregular", "solid")
FAULTS = {
    "swap": "a swap",
    "inversion": "an inversion",
    "twice": "twice the size",
    "half": "half the size",
}


def microphones(rng, shape):
    """Four to eight, from 4 to 40 cm across."""
    count, across = rng.integers(4, 9), np.exp(rng.uniform(*np.log([0.04, 0.4])))
    if shape == "circle":
        points = rooms.circle(count, 1)
    elif shape == "line":
        points = np.outer(np.arange(count), [0, 1, 0])
    elif shape == "rectangle":
        points = np.indices((2, count // 2, 1)).reshape(3, -1).T
    else:
        points = rooms.circle(count, 1) * rng.uniform(0.4, 1, (count, 1))
        points += rng.normal(size=(count, 3)) * [0.1, 0.1, 0.5 * (shape == "solid")]
    return (points - points.mean(axis=0)) * across / distances(points).max()


def distances(points):
    return np.linalg.norm(points[:, None] - points, axis=2)


@cache
def scene(seed, talkers=1):
    """The positions, and 5 s of what they hear with gains that are off by 1.5 dB."""
    rng = np.random.default_rng(seed)
    points = microphones(rng, SHAPES[seed % len(SHAPES)])
    sources = [
        (rng.uniform(-180, 180), rng.uniform(0, 35), voice(5 * RATE, RATE, rng))
        for _ in range(talkers)
    ]
    size = tuple(rng.uniform([5, 4.5, 2.6], [8, 6.5, 3.3]))
    samples = rooms.heard(points, sources, rng.uniform(0.3, 0.6), size, rng.uniform(0.7, 2), seed)
    return points, samples * 10 ** rng.normal(0, 1.5 / 20, len(points))


def swapped(points, pair):
    order = np.arange(len(points))
    order[list(pair)] = pair[::-1]
    return order


def telling_swap(points, rng):
    """The order after a swap that is no symmetry of the array."""
    orders = [swapped(points, pair) for pair in combinations(range(len(points)), 2)]
    return rng.choice([o for o in orders if not np.allclose(*map(distances, (points, points[o])))])


def verdict(points, samples, is_quick=False):
    """With the band that `check` takes for speech."""
    settings = ArraySettings(positions_m=tuple(map(tuple, points)))
    array, sound = SensorArray.from_metres(points, 7000, 343), Sound(RATE, (100, 7000))
    return Judge(samples, settings, array, sound, is_quick=is_quick).verdict()


@cache
def outcome(seed, fault):
    """Whether it fails; and for a swap among six or more, whether that swap is named."""
    (points, samples), rng = scene(seed), np.random.default_rng(seed)
    order, signs = telling_swap(points, rng), np.where(rng.permutation(len(points)), 1, -1)
    found = verdict(
        points * {"twice": 2, "half": 0.5}.get(fault, 1),
        {"swap": samples[:, order], "inversion": samples * signs}.get(fault, samples),
    )
    is_named = flags({"channel_order": tuple(order)}) in " ".join(
        [flags(found.mends), *found.doubts]
    )
    return bool(found.faults), is_named if len(points) >= 6 else np.nan


def share(scenes, fault, figure=0):
    return np.nanmean([outcome(seed, fault)[figure] for seed in range(scenes)])


def accused(scenes):
    """By either form, of pairs of positions and samples."""
    return np.mean(
        [any(verdict(*each, quick).faults for quick in (False, True)) for each in scenes]
    )


def recordings(data):
    for points, pattern in ((RESPEAKER, "speech/*.wav"), (HALL, "rooms/*.flac")):
        for path in sorted(data.glob(pattern)):
            samples = soundfile.read(path)[0]
            for start in range(0, len(samples) - 5 * RATE + 1, 5 * RATE):
                yield points, samples[start : start + 5 * RATE]


def antennas_accused(data, trials=20):
    """A source sweeps 40° to 360° at 20 dB, with cables off by 0.5 dB and 5°."""
    rng, found = np.random.default_rng(0), []
    for table in map(np.load, sorted((data / "antennas").glob("*.npz")) * trials):
        bearings = np.linspace(0, rng.uniform(40, 360), 1000) + rng.uniform(0, 360)
        waves = table["response"][bearings.astype(int) % 360] * gaussian(rng, 1000, 1)
        cables = 10 ** rng.normal(0, 0.5 / 20, 5) * np.exp(1j * np.radians(rng.normal(0, 5, 5)))
        samples = waves / waves.std() * cables + 0.1 * gaussian(rng, 1000, 5)
        array = SensorArray.from_positions(table["positions"])
        found.append(bool(Judge(samples, ArraySettings(), array, None).verdict().faults))
    return np.mean(found)


def rows(scenes):
    """Sixty scenes take about a minute."""
    one = "`check`, 5 s of one talker"
    yield refined_row(one, "right set-ups that fail", partial(share, scenes, None), high=0.02)
    for fault, name in FAULTS.items():
        yield refined_row(f"{one}, {name}", "fail", partial(share, scenes, fault), 0.95)
    named = partial(share, scenes, "swap", 1)
    yield refined_row(f"{one}, a swap among six or more", "named", named, 0.95)
    several = partial(accused, (scene(seed, 2 + seed % 2) for seed in range(scenes // 4)))
    yield refined_row(
        "`check`, two or three talkers", "right set-ups that fail", several, high=0.02
    )


def recorded_rows(data):
    figure = "right set-ups that fail"
    yield refined_row(
        "`check`, speech and the hall", figure, lambda: accused(recordings(data)), high=0
    )
    yield refined_row("`check`, coupled antennas", figure, partial(antennas_accused, data), high=0)
