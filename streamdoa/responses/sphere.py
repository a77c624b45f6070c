"""Sensors on the surface of a rigid sphere, by Rayleigh's series.

At the angle γ from the source, on a sphere of radius a, a wave of wavenumber k has the pressure

    p = Σ (2l + 1) · j^(l−1) · Pₗ(cos γ) / ((ka)² · hₗ′(ka))

Pₗ is Legendre's polynomial, and hₗ the spherical Hankel function of the second kind.
"""

import math
from functools import lru_cache

import numpy as np

from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.response import Pattern, phasors, scales_of
from streamdoa.estimation.checks import AnyArray, Complexes, Floats

# The sensors' distances from the origin may differ from their mean by this share.
RADIUS_TOLERANCE = 0.1
# The series needs about ka terms. A larger sphere comes from a slip of units.
SMALLEST_KA, LARGEST_KA = 1e-3, 500


def on_a_sphere(array: SensorArray) -> SensorArray:
    """The array with its sensors on a rigid sphere about the origin. Raises ValueError."""
    positions = array.own_xyz
    radii = np.linalg.norm(positions, axis=1)
    if np.abs(radii - radii.mean()).max() > RADIUS_TOLERANCE * radii.mean():
        raise ValueError(
            "on a sphere, all sensors are equally far from the origin, but the nearest is at "
            f"{100 * radii.min() / radii.max():.0f} % of the farthest's distance: give positions "
            "from the sphere's centre"
        )
    return array.with_pattern(RigidSphere(positions / radii[:, None], radii, array.frequency))


class RigidSphere:
    """A `Pattern`. `radii` are in wavelengths at `frequency`."""

    def __init__(self, normals: Floats, radii: Floats, frequency: float | None) -> None:
        self._normals, self._radii, self._frequency = normals, radii, frequency

    def grown(self, size: float) -> "RigidSphere":
        return RigidSphere(self._normals, size * self._radii, self._frequency)

    def __call__(self, directions: Floats, frequencies: Floats) -> AnyArray:
        scales, cosines = scales_of(frequencies, self._frequency), directions @ self._normals.T
        weights = _series(tuple(2 * np.pi * self._radii.mean() * scales))
        polynomials = np.polynomial.legendre.legvander(cosines, weights.shape[1] - 1)
        pressures = weights @ polynomials.reshape(cosines.size, -1).T.astype(complex)
        plane_waves = phasors(np.multiply.outer(scales, cosines * self._radii))
        return np.asarray(pressures.reshape(plane_waves.shape) * plane_waves.conj())


def grown(pattern: Pattern | None, size: float) -> Pattern | None:
    """For the array `size` times as large. Only a sphere's pattern is known at other sizes."""
    return pattern.grown(size) if isinstance(pattern, RigidSphere) else pattern


@lru_cache(8)
def _series(sizes: tuple[float, ...]) -> Complexes:
    """For each ka, what multiplies each polynomial."""
    from scipy.special import spherical_jn, spherical_yn

    ka = np.maximum(sizes, SMALLEST_KA)[:, None]
    if ka.max() > LARGEST_KA:
        raise ValueError(
            f"the sphere is {ka.max() / np.pi:,.0f} wavelengths across: check the units of its size"
        )
    orders = np.arange(math.ceil(ka.max() + 4 * ka.max() ** (1 / 3)) + 4)
    with np.errstate(all="ignore"):  # High orders overflow at low frequencies, and add nothing.
        slopes = spherical_jn(orders, ka, True) - 1j * spherical_yn(orders, ka, True)
        weights = (2 * orders + 1) * 1j ** ((orders - 1) % 4) / (ka**2 * slopes)
    return np.asarray(np.nan_to_num(weights, posinf=0, neginf=0))
