"""The deterministic Cramér–Rao bound (Stoica and Nehorai, 1989)."""

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import Complexes, Floats


def cramer_rao_deg(
    array: SensorArray, doa_deg: ArrayLike, amplitudes: Complexes, noise_power: float
) -> Floats:
    """The least deviation of each angle, for each row of `amplitudes` (snapshots, sources)."""
    angle = np.radians(doa_deg)
    A = array.steering(doa_deg)
    D = 2j * np.pi * (array.positions @ np.stack([-np.sin(angle), np.cos(angle)])) * A
    curvature = D.conj().T @ (D - A @ np.linalg.pinv(A) @ D)
    information = (
        2 / noise_power * (amplitudes.conj()[:, :, None] * curvature * amplitudes[:, None])
    )
    variance = np.diagonal(np.linalg.inv(information.real), axis1=1, axis2=2)
    deviations: Floats = np.degrees(np.sqrt(variance))
    return deviations
