"""How a cell's direction is distributed: in the background, and with a source.

Each bin is whitened by the background's coherence, and each cell scaled to unit norm. A cell with a
share t of its energy along a direction then favours a source there, of strength ρ, by the factor

    (1 + ρ)⁻¹ · (1 − t·ρ / (1 + ρ))⁻ⁿ

which is the ratio of two complex angular Gaussian densities in n dimensions.
"""

import copy
import math
from functools import cached_property

import numpy as np

from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.array.response import Response
from streamdoa.estimation.checks import AnyArray, Complexes, Floats

# A diffuse field, with this share of noise that is each sensor's own.
OWN_NOISE = 0.05
# The background of any one cell may instead have this many times as much of that noise.
OTHER_BACKGROUNDS = (0.04, 0.2, 4.0, 16.0, 1e3)
# ρ = STRENGTH·n. A source's beam is then wide enough for real wavefronts.
STRENGTH = 5.0
LARGEST_LOG_RATIO = 30.0


class CellModel:
    def __init__(self, response: Response, scales: Floats, noise: Complexes | None) -> None:
        """For each bin: its frequency over the response's, and any measured covariance of noise."""
        self._response, self.scales = response, scales
        self.sensors = n = len(response.positions)
        coherence = response.diffuse_coherence(scales)
        background = coherence if noise is None else _with_noise(coherence, noise)
        levels, vectors = np.linalg.eigh(background)
        levels = np.maximum(levels, 0)[..., None]
        whitener = vectors.conj() / np.sqrt(levels + OWN_NOISE).transpose(0, 2, 1)
        self._whitener = whitener.astype(np.complex64)
        self._colourer = np.linalg.inv(whitener).astype(np.complex64)
        precisions = (levels + OWN_NOISE) / (levels + OWN_NOISE * np.array([1, *OTHER_BACKGROUNDS]))
        precisions /= np.exp(np.log(precisions).mean(axis=1, keepdims=True))
        self._precisions = precisions.astype(np.float32)
        self._share = np.float32(STRENGTH * n / (1 + STRENGTH * n))

    def thinned(self, bins: int) -> "CellModel":
        """Gives the beams of about so many bins across the band."""
        model, chosen = copy.copy(self), np.s_[:: max(1, len(self.scales) // bins)]
        model.scales, model._whitener = self.scales[chosen], self._whitener[chosen]
        return model

    def whitened(self, cells: AnyArray) -> AnyArray:
        return np.asarray(cells @ self._whitener)

    def coloured(self, cells: AnyArray) -> AnyArray:
        return np.asarray(cells @ self._colourer)

    def for_pairs(self, cells: AnyArray) -> AnyArray:
        """Whitened cells as x, such that aᴴx is about their beam for a plain delay's a."""
        return np.asarray(cells @ self._to_pairs)

    @cached_property
    def _to_pairs(self) -> AnyArray:
        back = self._whitener.conj().transpose(0, 2, 1)
        back = back / np.linalg.norm(back, axis=(1, 2), keepdims=True)
        if self._response.pattern is None:
            return np.asarray(back)
        usual = self._response.gains(unit_vectors(np.arange(0, 360, 30), 0), self.scales)
        mean = np.mean(usual * usual.mean(axis=2, keepdims=True).conj(), axis=1, keepdims=True)
        return np.asarray(back * np.exp(-1j * np.angle(mean)).astype(np.complex64))

    def waves(self, places: Floats) -> AnyArray:
        """The steering vectors, shape (bins, places, sensors)."""
        nearness = places[:, 3] if places[:, 3].any() else None
        return self._response.steering(places[:, :3].astype(np.float32), self.scales, nearness)

    def beams(self, places: Floats) -> AnyArray:
        """Shape (bins, sensors, places): whitened, of unit norm, and conjugated."""
        beams = self.whitened(self.waves(places))
        return np.asarray(unit(np.conjugate(beams, out=beams)).transpose(0, 2, 1))

    def equaliser(self, whitened: AnyArray) -> AnyArray:
        """Shape (bins, 1, sensors): what makes white the background that suits each bin best."""
        powers = np.ones((1, whitened.shape[1]), np.float32) @ abs2(whitened)
        best = (powers @ self._precisions)[:, 0].argmin(axis=1)
        return np.asarray(np.sqrt(self._precisions[np.arange(len(best)), None, :, best]))

    def log_background(self, cells: AnyArray) -> AnyArray:
        """The log-density of unit cells in the background that suits each best.

        That errs on the side of the background.
        """
        nearest = (abs2(cells) @ self._precisions).min(axis=2)
        return np.asarray(-self.sensors * np.log(np.maximum(nearest, 1e-30)))

    def ratios(self, shares: AnyArray, log_background: AnyArray, dimensions: int) -> AnyArray:
        """This module's factor over exp(`log_background`).

        It overwrites `shares`, which are t, of shape (cells, directions).
        """
        shares *= -self._share
        shares += 1
        np.log(shares, out=shares)
        shares *= -dimensions
        shares -= log_background[:, None] + np.float32(math.log1p(STRENGTH * self.sensors))
        if dimensions > 8:
            np.minimum(shares, LARGEST_LOG_RATIO, out=shares)
        return np.exp(shares, out=shares)


def abs2(values: AnyArray) -> AnyArray:
    sizes: AnyArray = np.abs(values)
    sizes *= sizes
    return sizes


def energies(cells: AnyArray) -> AnyArray:
    parts = np.ascontiguousarray(cells).view(np.float32)
    rows = np.square(parts).reshape(-1, parts.shape[-1])
    return np.asarray(rows @ np.ones(rows.shape[1], np.float32)).reshape(parts.shape[:-1])


def unit(cells: AnyArray) -> AnyArray:
    scales = 1 / np.sqrt(energies(cells) + np.float32(1e-36))
    return np.asarray(cells * scales.astype(np.complex64)[..., None])


def _with_noise(coherence: Floats, noise: Complexes) -> Complexes:
    """Reverberation is diffuse, and is taken to be as loud as the noise's quiet part."""
    quiet = np.linalg.eigvalsh(noise)[:, len(noise[0]) // 2 - 1]
    loudest = np.trace(noise, axis1=1, axis2=2).real
    return np.asarray(coherence + noise / np.maximum(quiet, 1e-4 * loudest + 1e-300)[:, None, None])
