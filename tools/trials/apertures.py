"""Wide and sparse arrays in the open, beside SRP-PHAT, at 20 dB and with gains off by 1 dB."""

from functools import cache, partial

import numpy as np
import soundfile

from streamdoa import WidebandEstimator
from tools.trials.rooms import RATE
from tools.trials.rows import refined_row
from tools.trials.scenes import band_noise, in_the_open, is_active, recording, srp_phat, with_gains
from tools.trials.signals import angle_error
from tools.trials.wideband import BAND, BLOCK, blocks_of, f1

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
SHAPES = {
    "Squares": lambda rng: SQUARE,
    "Triangles": lambda rng: np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]]),
    "Irregular arrays": lambda rng: rng.uniform(0, 1, (rng.integers(5, 9), 2)),
}
SIZES_M = (0.5, 1, 3, 10, 30)
BAT_RATE, BAT_BAND = 192_000, (25_000, 80_000)


def heard(positions, sound, rate, rng, **place):
    """The azimuth, and the samples."""
    azimuth, padded = rng.uniform(-180, 180), np.pad(sound, (0, rate // 4))
    samples = with_gains(in_the_open(positions, padded, rate, azimuth, **place)[: len(sound)], rng)
    return azimuth, samples + 0.1 * samples.std() * rng.normal(size=samples.shape)


@cache
def noise_on(shape, trials, sizes=SIZES_M, band=BAND):
    """For each block: the positions, the samples, the truth and our estimate."""
    rng, blocks = np.random.default_rng(0), []
    for size in sizes:
        estimator = WidebandEstimator(positions := size * SHAPES[shape](rng), RATE, BAND)
        for _ in range(trials):
            azimuth, samples = heard(positions, band_noise(rng, 2 * BLOCK, RATE, band), RATE, rng)
            blocks.append(
                (positions, samples[BLOCK:], azimuth, estimator.estimate(samples[BLOCK:]))
            )
    return blocks


def right_and_alone(shape, trials):
    blocks = noise_on(shape, trials)
    return np.mean(
        [one.count == 1 and angle_error(one.doa_deg[0], true) <= 1 for *_, true, one in blocks]
    )


def right_by_srp(shape, trials):
    blocks = noise_on(shape, trials)
    return np.mean(
        [angle_error(srp_phat(xy, x, RATE, BAND), true) <= 1 for xy, x, true, _ in blocks]
    )


def ambiguous_within_two_deviations(trials):
    blocks = [
        each
        for band in ((2900, 3100), (2990, 3010))
        for each in noise_on("Squares", trials, (0.2, 1, 3), band)
    ]
    return np.mean(
        [(angle_error(one.doa_deg, true) <= 2 * one.doa_std_deg).any() for *_, true, one in blocks]
    )


def bat_calls(rng):
    """A second of sweeps from the top of the band to its bottom, each 4 ms long."""
    time, (low, high) = np.arange(round(0.004 * BAT_RATE)) / BAT_RATE, BAT_BAND
    call = np.sin(2 * np.pi * time * (high - (high - low) * time / 0.008)) * np.hanning(len(time))
    starts = np.zeros(BAT_RATE)
    starts[rng.integers(BAT_RATE // 20) :: BAT_RATE // 11] = 1
    return np.convolve(starts, call, "same")


def animal_f1(sound_of, size, rate, band, trials, by_srp=False):
    """Over the blocks in which it calls."""
    rng, scenes, estimator = (
        np.random.default_rng(0),
        [],
        WidebandEstimator(size * SQUARE, rate, band),
    )
    for _ in range(trials):
        azimuth, samples = heard(size * SQUARE, sound := sound_of(rng), rate, rng)
        for block in blocks_of(samples, rate // 2)[is_active(sound, rate // 2)]:
            found = (
                srp_phat(size * SQUARE, block, rate, band)
                if by_srp
                else estimator.estimate(block).doa_deg
            )
            scenes.append((found, [azimuth]))
    return f1(scenes)


def animal_rows(scene, *arguments):
    yield refined_row(scene, "F1", partial(animal_f1, *arguments), 0.9)
    yield refined_row(scene, "F1 of SRP-PHAT", partial(animal_f1, *arguments, by_srp=True))


def rows(trials):
    for shape in SHAPES:
        scene = f"{shape} of 0.5 to 30 m"
        yield refined_row(
            scene, "within 1°, and alone", partial(right_and_alone, shape, trials), 0.98
        )
        yield refined_row(scene, "SRP-PHAT within 1°", partial(right_by_srp, shape, trials))
    ambiguous = partial(ambiguous_within_two_deviations, trials)
    yield refined_row(
        "20 or 200 Hz around 3 kHz, squares of 0.2 to 3 m", "within 2σ", ambiguous, 0.85
    )
    yield from animal_rows("A bat, a square of 45 mm", bat_calls, 0.045, BAT_RATE, BAT_BAND, trials)


def recorded_rows(data, trials=20):
    def robin(rng):
        return recording(data, "robin")

    def bird_error():
        samples = soundfile.read(data / "awkward/other/bird.wav")[0]
        found = WidebandEstimator(3 * SQUARE, RATE, BAND).estimate_many(blocks_of(samples))
        return np.nanmax(angle_error(found.doa_deg, 25)) if found.count.all() else 180

    yield from animal_rows("The robin, a square of 1 m", robin, 1, RATE, BAND, trials)
    yield refined_row("`bird.wav`", "worst error, °", bird_error, high=1)
