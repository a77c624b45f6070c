"""One talker in a room: near a large array, far from a small one, and at a short line."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pyroomacoustics as pra

from streamdoa import WidebandEstimator
from tools.trials import rooms
from tools.trials.rooms import RATE
from tools.trials.rows import refined_row
from tools.trials.scenes import in_the_open, is_active, srp_phat, voice_of, with_gains
from tools.trials.signals import angle_error, unit_vectors
from tools.trials.wideband import BAND, BLOCK, HIT_DEG, blocks_of, f1, tracked

SECONDS, RANGE_M = 4, (0.2, np.inf)


def line(microphones, spacing):
    return np.outer(np.arange(microphones) - (microphones - 1) / 2, [0, spacing, 0])


LARGE = {f"Line of {n}": line(n, 0.03) for n in (8, 16, 32)} | {
    "Circle of 16": rooms.circle(16, 0.5)
}
SHORT = {"Two, 10 cm apart": line(2, 0.1), "Line of 4 at 4 cm": line(4, 0.04)}
ARRAYS = LARGE | SHORT | {"Circle of 6": rooms.circle(6, 0.0463)}


class Talk(NamedTuple):
    blocks: np.ndarray
    is_active: np.ndarray
    azimuth: float
    distance: float


def direction(name, rng):
    """A talker is level with a line, and within 60° of its broadside."""
    is_line = not ARRAYS[name][:, 0].any()
    return (rng.uniform(-60, 60), 0) if is_line else (rng.uniform(-180, 180), rng.uniform(0, 20))


@cache
def talk(data, name, seed, rt60, distances):
    rng, microphones = np.random.default_rng([seed, len(ARRAYS[name])]), ARRAYS[name]
    size = rng.uniform([5.5, 5, 2.6], [8, 6.5, 3.3]) * (1.7 if distances[1] > 3 else 1)
    absorption, order = pra.inverse_sabine(rt60, size)
    room = pra.ShoeBox(
        size, RATE, materials=pra.Material(absorption), max_order=min(order, round(60 * rt60))
    )
    centre = np.append(size[:2] / 2 + rng.uniform(-0.1, 0.1, 2), rng.uniform(0.9, 1.4))
    angles, distance = direction(name, rng), np.exp(rng.uniform(*np.log(distances)))
    room.add_source(
        centre + distance * unit_vectors(*angles), voice := voice_of(data, seed, SECONDS)
    )
    room.add_microphone_array((centre + microphones).T)
    room.simulate()
    samples = room.mic_array.signals.T[: len(voice)]
    samples = with_gains(samples + 0.02 * samples.std() * rng.normal(size=samples.shape), rng)
    return Talk(blocks_of(samples), is_active(voice, BLOCK), angles[0], distance)


@cache
def estimator(name, range_m=None):
    return WidebandEstimator(ARRAYS[name], RATE, BAND, range_m=range_m)


@cache
def runs(data, name, scenes, rt60=0.4, distances=(0.4, 2), range_m=None):
    """Each talk, with its estimates."""
    talks = [talk(data, name, seed, rt60, distances) for seed in range(scenes)]
    return [(each, list(estimator(name, range_m).estimate_many(each.blocks))) for each in talks]


def of_results(name, talk, estimates):
    return [one.doa_deg for one in estimates]


def of_tracks(name, talk, estimates):
    return [[track.doa_deg for track in tracks] for tracks in tracked(estimates)]


def of_srp(name, talk, estimates):
    return [srp_phat(ARRAYS[name], block, RATE, BAND) for block in talk.blocks]


def near_f1(data, name, scenes, azimuths):
    return f1(
        (found, [each.azimuth])
        for each, estimates in runs(data, name, scenes)
        for found, speaks in zip(azimuths(name, each, estimates), each.is_active, strict=True)
        if speaks
    )


def strongest(talks, *fields):
    """For each block in which the talker speaks: the true azimuth and distance, and these."""
    return np.transpose(
        [
            [
                each.azimuth,
                each.distance,
                *(getattr(one, name)[one.power.argmax()] for name in fields),
            ]
            for each, estimates in talks
            for one, speaks in zip(estimates, each.is_active, strict=True)
            if speaks and one.count
        ]
    )


def ranges(data, name, scenes):
    """The median error in percent, and the share within two deviations. Nil counts as wrong."""
    farthest = min(3 * np.ptp(ARRAYS[name], axis=0).max(), 2)
    talks = runs(data, name, scenes, 0.4, (0.4, farthest), RANGE_M)
    _, true, found, deviations = strongest(talks, "range_m", "range_std_m")
    errors = np.nan_to_num(np.abs(found - true), nan=np.inf)
    return 100 * np.median(errors / true), np.mean(errors <= 2 * deviations)


def far_without_a_range(data, scenes):
    """In the open, at 20 dB."""
    rng, found = np.random.default_rng(0), []
    for seed, name in enumerate([*LARGE, "Circle of 6", "Line of 4 at 4 cm"] * scenes):
        samples = in_the_open(ARRAYS[name], voice_of(data, seed, 1), RATE, *direction(name, rng))
        samples = with_gains(samples + 0.1 * samples.std() * rng.normal(size=samples.shape), rng)
        found += estimator(name, RANGE_M).estimate_many(blocks_of(samples))
    return np.mean([np.isnan(one.range_m).all() for one in found if one.count])


def false_sources(data, scenes):
    talks = runs(data, "Circle of 6", scenes, 0.9, (4, 4))
    return np.mean(
        [
            one.count > 1 or (angle_error(one.doa_deg, each.azimuth) > HIT_DEG).any()
            for each, estimates in talks
            for one in estimates
        ]
    )


def within_two_deviations(data, name, scenes):
    talks = [run for rt60 in (0.3, 0.6) for run in runs(data, name, scenes, rt60, (0.7, 2.3))]
    true, _, found, deviations = strongest(talks, "doa_deg", "doa_std_deg")
    return np.mean(angle_error(found, true) <= 2 * deviations)


def recorded_rows(data, scenes=20, large=LARGE):
    """Without data, the voices are synthetic."""
    for name in large:
        scene, score = f"{name}, 0.4 to 2 m", partial(near_f1, data, name, scenes)
        yield refined_row(scene, "F1", partial(score, of_results), 0.95)
        yield refined_row(scene, "F1 of tracks", partial(score, of_tracks), 0.95)
        yield refined_row(scene, "F1 of SRP-PHAT", partial(score, of_srp))
        scene, both = f"{name}, within three apertures", partial(ranges, data, name, scenes)
        yield refined_row(scene, "median error in range, %", lambda f=both: f()[0], high=15)
        yield refined_row(scene, "range within 2σ", lambda f=both: f()[1], 0.85)
    yield refined_row("A far talker", "no range", partial(far_without_a_range, data, scenes), 0.95)
    late = partial(false_sources, data, scenes)
    yield refined_row("Circle of 6, 4 m, RT60 0.9 s", "blocks with a false source", late, high=0.1)
    for name in SHORT:
        honest = partial(within_two_deviations, data, name, scenes)
        yield refined_row(f"{name}, RT60 0.3 and 0.6 s", "within 2σ", honest, 0.85)
