"""Talkers who walk about a room: does each keep one id?"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from streamdoa import Tracker, WidebandEstimator
from tools.trials import rooms
from tools.trials.rooms import RATE
from tools.trials.rows import refined_row
from tools.trials.scenes import voice_of, with_gains
from tools.trials.signals import angle_error
from tools.trials.wideband import BAND, HIT_DEG, blocks_of

SECONDS, STEP_DEG, MOUTH_DEG = 12, 3, 15


class Rig(NamedTuple):
    """A circle of microphones in a room."""

    microphones: int = 6
    radius_m: float = 0.05
    rt60: float = 0.4
    block_s: float = 0.5
    elevation_deg: tuple[float, float] | None = None


RIGS = {
    "6 microphones": Rig(),
    "8, with elevation": Rig(8, 0.1, 0.3, elevation_deg=(0, 90)),
    "4, in blocks of 0.25 s": Rig(4, 0.032, 0.3, 0.25),
}


def swaying(times, rng):
    return 45 * np.sin(2 * np.pi * (times / 8 + rng.uniform()))


def pacing(times, rng):
    """Straight legs, with sudden turns."""
    return np.arcsin(swaying(times, rng) / 45) * 90 / np.pi


def setting_off(times, rng, rate_deg_s=40):
    """Stands, walks a quarter of the way round, and stands."""
    return rng.choice([-1, 1]) * (np.clip(rate_deg_s * (times - rng.uniform(3, 6)), 0, 90) - 45)


WALKS = {
    "One sways ±45° every 8 s": (swaying,),
    "One paces ±45° every 8 s": (pacing,),
    "One stands, walks at 40°/s and stands": (setting_off,),
    "One paces, and one sets off": (pacing, setting_off),
}


@cache
def _response(microphones, radius_m, rt60, step):
    click = np.eye(1, round(rt60 * RATE))[0]
    return rooms.heard(
        rooms.circle(microphones, radius_m), [(step * STEP_DEG, MOUTH_DEG, click)], rt60
    )


def heard_along(rig, azimuths, sound):
    """The sound fades from each place on its way to the next, and each has its own echoes."""
    samples, steps = np.zeros((len(sound) + RATE, rig.microphones)), azimuths / STEP_DEG
    for step in range(int(np.floor(steps.min())), int(np.ceil(steps.max())) + 1):
        shares = np.maximum(1 - abs(steps - step), 0)
        response = _response(*rig[:3], step % (360 // STEP_DEG))
        for start, end in np.flatnonzero(np.diff(np.r_[0, shares > 0, 0])).reshape(-1, 2):
            part = fftconvolve((shares * sound)[start:end, None], response, axes=0)
            samples[start : start + len(part)] += part
    return samples[: len(sound)]


def located(rig, paths, sounds, rng):
    """The estimates, and each talker's azimuth in the middle of each block."""
    samples = sum(heard_along(rig, *each) for each in zip(paths, sounds, strict=True))
    samples = with_gains(samples + 0.02 * samples.std() * rng.normal(size=samples.shape), rng)
    positions, block = rooms.circle(rig.microphones, rig.radius_m), round(rig.block_s * RATE)
    estimator = WidebandEstimator(positions, RATE, BAND, elevation_deg=rig.elevation_deg)
    estimates = list(estimator.estimate_many(blocks_of(samples, block)))
    return estimates, blocks_of(np.transpose(paths), block)[:, block // 2]


def _voices(data, seed, count):
    voices = [voice_of(data, seed + who, SECONDS) for who in range(count)]
    return [voice / voice.std() for voice in voices]


@cache
def walk(data, rig, ways, seed):
    rng, times = np.random.default_rng(seed), np.arange(SECONDS * RATE) / RATE
    middles = rng.uniform(-180, 180) + np.array([0, rng.uniform(150, 210)])
    paths = [middle + way(times, rng) for middle, way in zip(middles, ways, strict=False)]
    return located(rig, paths, _voices(data, seed, len(ways)), rng)


@cache
def handover(data, rig, seed):
    """One talker stops, and at once another starts, 30° to 45° away."""
    rng, times = np.random.default_rng(seed), np.arange(SECONDS * RATE) / RATE
    places = rng.uniform(-180, 180) + np.array([0, rng.choice([-1, 1]) * rng.uniform(30, 45)])
    is_first = times < rng.uniform(4, 8)
    sounds = np.multiply(_voices(data, seed, 2), [is_first, ~is_first])
    return located(rig, places[:, None] + 0 * times, sounds, rng)


def followed(rig, estimates, truth):
    """For each time that a track is heard: its id, the nearest talker, and the error."""
    tracker = Tracker()
    for number, (estimate, azimuths) in enumerate(zip(estimates, truth, strict=True)):
        tracker.update(estimate, round(number * rig.block_s * 1e9))
        for track in tracker.seen:
            errors = np.abs(angle_error(track.doa_deg, azimuths))
            yield track.id, errors.argmin(), errors.min()


def has_one_id_each(rig, estimates, truth):
    pairs = {each[:2] for each in followed(rig, estimates, truth)}
    ids, talkers = ({pair[side] for pair in pairs} for side in (0, 1))
    return len(pairs) == len(ids) == len(talkers) == truth.shape[1]


def one_id_each(rig, scene, runs):
    return np.mean([has_one_id_each(rig, *scene(seed)) for seed in range(runs)])


def on_the_talker(rig, scenes, runs):
    heard = (followed(rig, *scene(seed)) for scene in scenes for seed in range(runs))
    return np.mean([error <= HIT_DEG for run in heard for *_, error in run])


def rows(scenes, data=None):
    voices = "real voices" if data else "synthetic voices"
    for name, rig in RIGS.items():
        walks = {what: partial(walk, data, rig, ways) for what, ways in WALKS.items()}
        turns = {"One stops, and one starts 30° to 45° away": partial(handover, data, rig)}
        for what, scene in (walks | turns).items():
            share = partial(one_id_each, rig, scene, scenes)
            yield refined_row(f"{what}; {name}, {voices}", "one id each", share, 0.9)
        share = partial(on_the_talker, rig, walks.values(), scenes)
        yield refined_row(f"All who walk; {name}, {voices}", f"within {HIT_DEG}°", share, 0.95)


def recorded_rows(data):
    return rows(30, data)
