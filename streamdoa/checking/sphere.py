"""Sensors on a rigid sphere are healthy, but their delays are longer than their distances."""

from dataclasses import replace

import numpy as np

from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.array.response import Response
from streamdoa.estimation.checks import AnyArray, Floats

# In wavelengths. The series grows with the radius.
LARGEST_RADIUS = 8.0


def on_a_sphere(array: SensorArray, top_scale: float) -> Response | None:
    """The array's response if it were on one about the origin, where that can be."""
    from scipy.special import spherical_jn, spherical_yn

    points = np.pad(array.live_positions, ((0, 0), (0, 3 - array.positions.shape[1])))
    radii = np.linalg.norm(points, axis=1)
    if array.pattern or np.ptp(radii) > 0.05 * radii[0] or radii[0] * top_scale > LARGEST_RADIUS:
        return None

    def pattern(directions: Floats, scales: Floats) -> AnyArray:
        ka, cosines = 2 * np.pi * radii[0] * scales[:, None], directions @ points.T / radii
        n = np.arange(int(ka.max()) + 8)
        slopes = spherical_jn(n, ka, True) - 1j * spherical_yn(n, ka, True)
        terms = np.polynomial.legendre.legvander(cosines, n[-1])
        pressure = np.tensordot((2 * n + 1) * 1j**n / slopes, terms, (1, 2))
        return np.asarray(pressure * np.exp(-1j * ka[..., None] * cosines))

    is_used = np.ones(len(points), bool)
    return replace(
        array.response, pattern=pattern, frequency=1.0, to_own_frame=np.eye(3), is_used=is_used
    )
