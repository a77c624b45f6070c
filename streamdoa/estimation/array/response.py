"""The array response: what each sensor gives for a wave from one place. All else asks it.

For a source in the direction of the unit vector u, sensor m at position pₘ gives

    aₘ(u) = gₘ(u, f) · exp(2πj · pₘ·u)

The exponential is the plane wave, with pₘ in wavelengths. g is the sensors' `Pattern`: all that
sets a real array apart from points in free space, such as coupling, a mast or a head. Without one,
g = 1. `fitting/steering.py` is this same response, compiled.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation import checks
from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.checks import AnyArray, Complexes, Floats

# From unit vectors, shape (directions, 3), and frequencies in Hz, shape (frequencies,), to g with
# the shape (frequencies, directions, sensors). It may leave out the first axis. Its scale does not
# matter.
Pattern: TypeAlias = Callable[[Floats, Floats], ArrayLike]

# The arc length on the manifold of unit steering vectors, in radians, from a long uniform line's
# peak to its first null.
BEAMWIDTH = math.pi / math.sqrt(3)
# Two separate directions whose responses share this much of their energy are confused in practice.
AMBIGUOUS_COHERENCE = 0.95
# Of a pattern: the step of its derivatives, and the mesh that its diffuse field is summed on.
DIFFERENCE, RINGS = 1e-5, 24
# No source is nearer to a sensor than this share of its range.
NEAREST = 0.02


@dataclass(frozen=True, eq=False)
class Response:
    """Ask a `SensorArray` for one. Directions have x, y and z on their last axis.

    Attributes:
        positions: shape (sensors, 3), in wavelengths at `frequency`, which is NaN if unknown.
        pattern: g, or None for plane waves.
        to_own_frame: turns directions into the frame that the pattern takes them in.
        is_used: which of the pattern's sensors these are.
    """

    positions: Floats
    pattern: Pattern | None = None
    frequency: float = math.nan
    to_own_frame: Floats = field(default_factory=lambda: np.eye(3))
    is_used: AnyArray | None = None

    def steering(
        self, directions: AnyArray, scales: ArrayLike = 1.0, inverse_range: ArrayLike | None = None
    ) -> AnyArray:
        """The steering vectors a, of mean square 1, with the shape (*scales, *directions, sensors).

        They have the precision of `directions`. `scales` are multiples of `frequency`.

        A source at the range r from the origin, in wavelengths at `frequency`, makes a spherical
        wave. With dₘ = ‖u − pₘ/r‖, that is exp(2πj·r·(1 − dₘ)) / dₘ. `inverse_range` is 1/r for
        each direction, so 0 is a far source.
        """
        leads, distances = self.paths(directions, inverse_range)
        waves = phasors(np.multiply.outer(np.asarray(scales, directions.dtype), leads))
        if self.pattern is not None:
            waves *= self.gains(directions, scales)
        return waves if inverse_range is None else mean_square_one(waves / distances)

    def paths(self, directions: AnyArray, inverse_range: ArrayLike | None) -> tuple[AnyArray, Any]:
        """How many wavelengths each sensor is ahead of the origin, and its dₘ."""
        real = directions.dtype
        leads = directions @ self.positions.T.astype(real)
        if inverse_range is None:
            return leads, 1.0
        inverse = np.asarray(inverse_range, real)[..., None]
        leads = 2 * leads - inverse * np.sum(self.positions**2, axis=1, dtype=real)
        distances = np.sqrt(np.maximum(1 - inverse * leads, NEAREST**2))
        return leads / (1 + distances), distances  # No digits are lost as r grows.

    def dictionary(self, directions: Floats) -> Complexes:
        """Steering vectors as columns of unit norm, with the shape (sensors, directions)."""
        return np.asarray(self.steering(directions).T / math.sqrt(len(self.positions)), order="C")

    def gains(self, directions: AnyArray, scales: ArrayLike = 1.0) -> Complexes:
        """The pattern g alone, scaled and shaped as `steering` is."""
        assert self.pattern is not None and self.is_used is not None
        result_shape = *np.shape(scales), *directions.shape[:-1], len(self.positions)
        if directions.size == 0:  # A pattern need not cope with that.
            return np.ones(result_shape, complex)
        rows, hertz = directions.reshape(-1, 3), self.frequency * np.ravel(scales)
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True) @ self.to_own_frame
        given = checks.finite_complexes("the pattern", self.pattern(rows, hertz))
        if given.shape not in ((shape := (len(hertz), len(rows), len(self.is_used))), shape[1:]):
            raise ValueError(f"the pattern must give the shape {shape}, not {given.shape}")
        gains = mean_square_one(np.broadcast_to(given, shape)[..., self.is_used])
        return gains.reshape(result_shape)

    def derivatives(self, directions: Floats, tangents: Floats) -> Complexes:
        """∂a/∂t as each direction moves to u + t·tangent, with the shape (*directions, sensors)."""
        if self.pattern is None:
            rates = 2j * np.pi * (tangents @ self.positions.T)
            return np.asarray(rates * self.steering(directions))
        ahead = self.steering(directions + DIFFERENCE * tangents)
        behind = self.steering(directions - DIFFERENCE * tangents)
        return np.asarray((ahead - behind) / (2 * DIFFERENCE))

    def metric(self, directions: Floats) -> Floats:
        """G, such that a small step d from a direction is √(dᵀ·G·d) long on the array manifold.

        With the derivatives D along x, y and z, G = Re[Dᴴ·(I − a·aᴴ/n)·D] / n for n sensors. Its
        shape is (*directions, 3, 3). Plane waves have one G everywhere, of shape (3, 3).
        """
        if self.pattern is None:
            return np.asarray((2 * np.pi) ** 2 * np.cov(self.positions.T, bias=True))
        a, n = self.steering(directions)[..., None, :], len(self.positions)
        D = self.derivatives(directions[..., None, :], np.eye(3))
        across = D - a * np.mean(a.conj() * D, axis=-1, keepdims=True)
        return np.asarray((across.conj() @ across.swapaxes(-1, -2)).real / n)

    def lengths(self, directions: Floats, steps: Floats) -> Floats:
        """How long each small step from a direction is on the array manifold."""
        squares = np.einsum("...i,...ij,...j", steps, self.metric(directions), steps)
        return np.asarray(np.sqrt(np.maximum(squares, 0)))

    def diffuse_coherence(self, scales: ArrayLike = 1.0) -> AnyArray:
        """The mean of a·aᴴ over all directions, with the shape (*scales, sensors, sensors).

        For plane waves it is sinc(2·‖pₘ − pₖ‖).
        """
        if self.pattern is None:
            return np.asarray(np.sinc(2 * np.multiply.outer(scales, self.distances())))
        heights, weights = np.polynomial.legendre.leggauss(RINGS)
        azimuths = np.arange(2 * RINGS)[:, None] * 180 / RINGS
        mesh = unit_vectors(azimuths, np.degrees(np.arcsin(heights))).reshape(-1, 3)
        a = self.steering(mesh, scales)
        return np.asarray(a.swapaxes(-1, -2) * np.tile(weights / (4 * RINGS), 2 * RINGS) @ a.conj())

    def level_coherence(self, scales: ArrayLike) -> AnyArray:
        """As `diffuse_coherence`, over the horizon alone. For plane waves that is J₀(2π·d)."""
        from scipy.special import j0

        if self.pattern is None:
            level = Response(self.positions * [1, 1, 0])
            return np.asarray(j0(2 * np.pi * np.multiply.outer(scales, level.distances())))
        a = self.steering(unit_vectors(np.arange(0, 360, 2), 0), scales)
        return np.asarray(a.swapaxes(-1, -2) @ a.conj() / a.shape[-2])

    def pattern_separates(self, one: Floats, other: Floats) -> AnyArray:
        """For directions whose plane waves are alike: whether a pattern tells each pair apart."""
        if self.pattern is None or one.size == 0:
            return np.zeros(one.shape[:-1], bool)
        overlap = np.mean(self.steering(one).conj() * self.steering(other), axis=-1)
        return np.asarray(np.abs(overlap) ** 2 <= AMBIGUOUS_COHERENCE)

    def distances(self) -> Floats:
        """Between the sensors, in wavelengths, with the shape (sensors, sensors)."""
        return np.asarray(np.linalg.norm(self.positions[:, None] - self.positions, axis=2))


def phasors(cycles: AnyArray) -> AnyArray:
    """exp(2πj·cycles), in their precision."""
    phases = 2 * np.pi * cycles
    waves = np.empty(phases.shape, np.result_type(phases, np.complex64))
    waves.real, waves.imag = np.cos(phases), np.sin(phases)
    return waves


def scales_of(frequencies: ArrayLike, frequency: float | None) -> Floats:
    """As multiples of `frequency`. Where either is unknown, they are taken to be the same."""
    scales = np.divide(frequencies, frequency or math.nan)
    return np.where(np.isnan(scales), 1.0, scales)


def mean_square_one(gains: AnyArray) -> AnyArray:
    """Where no sensor hears anything, all are taken to hear alike."""
    size = np.sqrt(np.mean(np.abs(gains) ** 2, axis=-1, keepdims=True))
    return np.asarray(np.divide(gains, size, out=np.ones_like(gains), where=size > 0))
