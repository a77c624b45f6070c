"""Talkers and noise in simulated rooms."""

from functools import cache

import numpy as np
import pyroomacoustics as pra

from streamdoa.simulation.voices import voice
from tools.trials.elevation import towards

RATE = 16_000


def circle(microphones, radius):
    turn = 2 * np.pi * np.arange(microphones) / microphones
    return radius * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])


@cache
def _absorption(rt60, size):
    return pra.inverse_sabine(rt60, size)


def heard(microphones, sources, rt60=0.5, size=(6.3, 5.1, 2.9), distance=1.5, seed=0):
    """`sources` are (azimuth, elevation, signal). Each microphone adds its own faint noise."""
    absorption, order = _absorption(rt60, size) if rt60 else (1.0, 0)
    room = pra.ShoeBox(size, RATE, materials=pra.Material(absorption), max_order=min(order, 30))
    centre = np.array(size) * [0.46, 0.53, 0] + [0, 0, 0.9]
    for *angles, signal in sources:
        room.add_source(centre + distance * towards(angles), signal=signal)
    room.add_microphone_array((centre + microphones).T)
    room.simulate()
    samples = room.mic_array.signals.T[: len(sources[0][2])]
    return samples + 0.01 * samples.std() * np.random.default_rng(seed).normal(size=samples.shape)


def talker(seconds, turns, seed):
    """A voice that speaks from each start to each end."""
    time = np.arange(round(seconds * RATE)) / RATE
    speaks = sum((start <= time) & (time < end) for start, end in turns)
    return voice(len(time), RATE, np.random.default_rng(seed)) * speaks
