"""How a cell's direction is distributed: in the background, and with a source.

Each bin is whitened by the background's coherence, and each cell scaled to unit norm. A cell with a
share t of its energy along a direction then favours a source there, of strength ρ, by the factor

    (1 + ρ)⁻¹ · (1 − t·ρ / (1 + ρ))⁻ⁿ

which is the ratio of two complex angular Gaussian densities in n dimensions.
"""

from functools import cached_property

import numpy as np

from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.array.response import Response, phasors
from streamdoa.estimation.checks import AnyArray, Complexes, Floats

# A diffuse field, with this share of noise that is each sensor's own.
OWN_NOISE = 0.05
# The background of any one cell may instead have this many times as much of that noise.
OTHER_BACKGROUNDS = (0.04, 0.2, 4.0, 16.0, 1e3)


class CellModel:
    def __init__(
        self, response: Response, scales: Floats, noise: Complexes | None, crossing: float
    ) -> None:
        """For each bin: its frequency over the response's, and any measured covariance of noise.

        `crossing` is the share of a frame that a wave may take across the array.
        """
        self._response, self.scales, self.crossing = response, scales, crossing
        self.positions = response.positions
        self.sensors = len(response.positions)
        coherence = response.diffuse_coherence(scales)
        background = coherence if noise is None else _with_noise(coherence, noise)
        levels, vectors = np.linalg.eigh(background)
        levels = np.maximum(levels, 0)[..., None]
        whitener = vectors.conj() / np.sqrt(levels + OWN_NOISE).transpose(0, 2, 1)
        self.whitener = whitener.astype(np.complex64)
        self.colourer = np.linalg.inv(whitener).astype(np.complex64)
        precisions = (levels + OWN_NOISE) / (levels + OWN_NOISE * np.array([1, *OTHER_BACKGROUNDS]))
        precisions /= np.exp(np.log(precisions).mean(axis=1, keepdims=True))
        self.precisions = precisions.astype(np.float32)

    def whitened(self, cells: AnyArray) -> AnyArray:
        return np.asarray(cells @ self.whitener)

    def coloured(self, cells: AnyArray) -> AnyArray:
        return np.asarray(cells @ self.colourer)

    def for_pairs(self, cells: AnyArray) -> AnyArray:
        """Whitened cells as plain delays would give them, with the same energy in each bin."""
        cells = self.coloured(cells).astype(np.complex64)
        if self._response.pattern is not None:
            cells *= self._common_phases
        return unit(cells.reshape(len(cells), -1)).reshape(cells.shape)

    @cached_property
    def _common_phases(self) -> AnyArray:
        """What undoes the part of a pattern that all directions share."""
        gains = self._response.gains(unit_vectors(np.arange(0, 360, 30), 0), self.scales)
        mean = np.mean(gains * gains.mean(axis=2, keepdims=True).conj(), axis=1, keepdims=True)
        return np.asarray(np.exp(-1j * np.angle(mean)), np.complex64)

    @cached_property
    def noise_fields(self) -> AnyArray:
        """Shape (3, bins, sensors, sensors): the means of yᴴy, for rows y of whitened cells.

        They are of the usual background without its own noise, since sensors may be quieter than
        that, of each sensor's own noise, and of noise from all around the horizon.
        """
        whitener = self.whitener.astype(complex)
        back, level = adjoint(whitener), self._response.level_coherence(self.scales)
        own = back @ whitener
        usual = np.eye(self.sensors) - OWN_NOISE * own
        return np.array([usual, own, back @ level.conj() @ whitener])

    def waves(self, places: Floats) -> AnyArray:
        """The steering vectors, shape (bins, places, sensors).

        A near source counts by its delays alone. Its levels are those of sensors with unequal
        gains, and a noisy sensor would pass for a source beside it.
        """
        directions, nearness = places[:, :3].astype(np.float32), places[:, 3]
        leads = self._response.paths(directions, nearness if nearness.any() else None)[0]
        waves = phasors(np.multiply.outer(self.scales.astype(np.float32), leads))
        if self._response.pattern is not None:
            waves *= self._response.gains(directions, self.scales)
        return waves

    def beams(self, places: Floats) -> AnyArray:
        """Shape (bins, sensors, places): whitened, of unit norm, and conjugated."""
        beams = self.whitened(self.waves(places))
        return np.asarray(unit(np.conjugate(beams, out=beams)).transpose(0, 2, 1))


def adjoint(matrices: AnyArray) -> AnyArray:
    return np.asarray(matrices.conj().swapaxes(-1, -2))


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
