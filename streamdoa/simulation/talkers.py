"""Talkers who take turns around a microphone array, as a stream of frames."""

import time
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from streamdoa.estimation.angles import unit_vectors
from streamdoa.estimation.checks import Floats
from streamdoa.simulation.voices import voice
from streamdoa.wire.frames import encode_frame

SAMPLE_RATE, FRAME, LAP_S, NOISE_RMS = 16_000, 320, 12, 0.03
# Each one's azimuth and elevation, and the seconds of a lap in which it starts and stops.
TALKERS = ((-112.0, 15.0, 0, 6), (34.0, 30.0, 3, 9), (155.0, 10.0, 8, 12))


def lap(positions_m: Floats, speed: float, seed: int | None) -> Floats:
    """Shape (samples, microphones), in a free field."""
    rng, seconds = np.random.default_rng(seed), np.arange(LAP_S * SAMPLE_RATE) / SAMPLE_RATE
    hertz = np.fft.rfftfreq(len(seconds), 1 / SAMPLE_RATE)[:, None]
    heard = NOISE_RMS * rng.standard_normal((len(seconds), len(positions_m)))
    for azimuth, elevation, start, stop in TALKERS:
        sound = voice(len(seconds), SAMPLE_RATE, rng) * (start <= seconds) * (seconds < stop)
        leads = positions_m @ unit_vectors(azimuth, elevation) / speed
        heard += np.fft.irfft(
            np.fft.rfft(sound)[:, None] * np.exp(2j * np.pi * hertz * leads), axis=0
        )
    return np.asarray(0.05 * heard)


def talker_frames(
    positions_m: Floats, speed: float, seed: int | None
) -> Iterator[tuple[float, bytes, dict[str, Any]]]:
    """As `Generator.frames`."""
    frames = lap(positions_m, speed, seed).astype(np.float32).reshape(-1, FRAME, len(positions_m))
    began_ns = time.time_ns()
    for seq in count():
        second = seq * FRAME / SAMPLE_RATE
        truth = {"doa_deg": [each[0] for each in TALKERS if each[2] <= second % LAP_S < each[3]]}
        t_ns = began_ns + round(second * 1e9)
        yield (
            second,
            encode_frame(frames[seq % len(frames)], seq=seq, t_ns=t_ns, sample_rate=SAMPLE_RATE),
            truth,
        )
