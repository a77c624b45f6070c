"""A plain beamformer's spectrum, to show behind the sources."""

from typing import Any

import numpy as np

from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.checks import AnyArray, Floats

BINS, CELL_SAMPLES, MOST_SNAPSHOTS = 24, 256, 4096


def beam_power(
    estimator: Any, samples: AnyArray, azimuths: Floats, elevation_deg: float = 0.0
) -> Floats:
    """For rows of input channels. A lone wave gives its power, or over a wide band, 1."""
    array = estimator.array
    live = array.xyz[~np.isin(array.channel_order, array.dead_channels)]
    turns = live @ unit_vectors(azimuths, elevation_deg).T
    if estimator.method == "wideband":
        power = _wide_beam(estimator, estimator.as_ideal(samples), turns)
    else:
        beams = estimator.as_ideal(samples[:MOST_SNAPSHOTS]) @ np.exp(-2j * np.pi * turns)
        power = np.mean(np.abs(beams) ** 2, axis=0)
    return np.asarray(power / len(live) ** 2)


def _wide_beam(estimator: Any, samples: AnyArray, turns: Floats) -> Floats:
    """Each cell counts alike. `turns` are the sensors' at the band's top."""
    size, rate, carrier = min(CELL_SAMPLES, len(samples)), estimator.sample_rate, estimator.carrier
    bins = np.round(np.linspace(estimator.band[0], estimator.band[1], BINS) / rate * size).astype(
        int
    )
    pieces = samples[: min(len(samples) // size, 32) * size].reshape(-1, size, samples.shape[1])
    cells = np.fft.fft(pieces * np.hanning(size)[:, None], axis=1)[:, bins].transpose(1, 0, 2)
    shares = (carrier + bins * rate / size) / (carrier + estimator.band[1])
    beams = np.exp(1j * np.angle(cells)) @ np.exp(-2j * np.pi * shares[:, None, None] * turns)
    return np.asarray(np.mean(np.abs(beams) ** 2, axis=(0, 1)))
