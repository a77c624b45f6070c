"""The plain beamformer: |aᴴ·y|² over directions, for showing behind the sources, and its peaks."""

from typing import Any

import numpy as np

from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.array.response import Response
from streamdoa.estimation.checks import AnyArray, Floats

BINS, CELL_SAMPLES, MOST_SNAPSHOTS = 24, 256, 4096


def beam_power(
    estimator: Any, samples: AnyArray, azimuths: Floats, elevation_deg: float = 0.0
) -> Floats:
    """For rows of input channels. A lone wave gives its power, or over a wide band, 1."""
    response, directions = estimator.array.response, unit_vectors(azimuths, elevation_deg)
    if estimator.method == "wideband":
        cells, scales = _phases_across_the_band(estimator, estimator.as_ideal(samples))
    else:
        cells, scales = estimator.as_ideal(samples[:MOST_SNAPSHOTS])[None], np.ones(1)
    beams = cells @ response.steering(directions, scales).conj().transpose(0, 2, 1)
    return np.asarray(np.mean(np.abs(beams) ** 2, axis=(0, 1)) / len(response.positions) ** 2)


def _phases_across_the_band(estimator: Any, samples: AnyArray) -> tuple[AnyArray, Floats]:
    """Spectra of modulus 1, shape (bins, frames, sensors), and their frequencies over the top's."""
    size, rate, carrier = min(CELL_SAMPLES, len(samples)), estimator.sample_rate, estimator.carrier
    bins = np.round(np.linspace(estimator.band[0], estimator.band[1], BINS) / rate * size).astype(
        int
    )
    pieces = samples[: min(len(samples) // size, 32) * size].reshape(-1, size, samples.shape[1])
    cells = np.fft.fft(pieces * np.hanning(size)[:, None], axis=1)[:, bins].transpose(1, 0, 2)
    scales = (carrier + bins * rate / size) / (carrier + estimator.band[1])
    return np.exp(1j * np.angle(cells)), scales


def climb(plane_waves: Response, snapshots: AnyArray, starts: Floats) -> Floats:
    """Gauss–Newton from each of `starts` to the top of its snapshot's beam.

    The response is about the sensors' centre. Its positions, and the places, may have two axes
    only.
    """
    slopes, places = np.linalg.pinv(2 * np.pi * plane_waves.positions), starts
    for _ in range(4):
        aligned = snapshots * plane_waves.steering(places).conj()
        with np.errstate(invalid="ignore", divide="ignore"):
            phases = np.nan_to_num((aligned / aligned.mean(axis=1, keepdims=True)).imag)
        places = places + phases @ slopes.T
    return places
