"""Talkers who take turns around a microphone array, as a stream of frames."""

import math
import time
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import Floats
from streamdoa.simulation.scenes import Scene, Source
from streamdoa.simulation.voices import voice
from streamdoa.wire.frames import encode_frame

SAMPLE_RATE, FRAME, LAP_S = 16_000, 320, 12
# Of full scale, for a talker of magnitude 1.
LEVEL = 0.05
# Here the SNR is that of one microphone.
TALKERS = Scene(
    (
        Source(-112, elevation_deg=15, on_s=0, off_s=6, period_s=LAP_S),
        Source(34, elevation_deg=30, on_s=3, off_s=9, period_s=LAP_S),
        Source(155, elevation_deg=10, on_s=8, off_s=12, period_s=LAP_S),
    ),
    snr_db=30,
    sensors=6,
)


def laps(scene: Scene, array: SensorArray, seed: int | None) -> Iterator[Floats]:
    """One after another, each of shape (samples, microphones), without echoes."""
    assert array.frequency is not None
    rng, samples = np.random.default_rng(seed), LAP_S * SAMPLE_RATE
    scales = np.fft.rfftfreq(samples, 1 / SAMPLE_RATE) / array.frequency
    for start_s in count(0, LAP_S):
        seconds = start_s + np.arange(samples) / SAMPLE_RATE
        heard = math.sqrt(scene.noise_power) * rng.standard_normal((samples, array.sensors))
        for talker in scene.sources:
            sound = voice(samples, SAMPLE_RATE, rng) * np.isfinite(talker.direction(seconds))
            spectrum = talker.magnitude * np.fft.rfft(sound)[:, None]
            heard += np.fft.irfft(spectrum * talker.waves(array, talker.doa_deg, scales), axis=0)
        yield LEVEL * heard


def talker_frames(
    talkers: Sequence[Source], sound: Iterator[Floats]
) -> Iterator[tuple[float, bytes, dict[str, Any]]]:
    """As `Generator.frames`."""
    frames = (f for lap in sound for f in lap.astype(np.float32).reshape(-1, FRAME, lap.shape[1]))
    began_ns = None
    for seq, samples in enumerate(frames):
        # As from a sound card, a frame leaves once its last sample is in.
        began_ns = began_ns or time.time_ns() - round(1e9 * FRAME / SAMPLE_RATE)
        second = seq * FRAME / SAMPLE_RATE
        angles = [float(each.direction(np.array(second))) for each in talkers]
        truth = {"doa_deg": [angle for angle in angles if not math.isnan(angle)]}
        t_ns = began_ns + round(second * 1e9)
        yield second, encode_frame(samples, seq=seq, t_ns=t_ns, sample_rate=SAMPLE_RATE), truth
