"""The deterministic Cramér–Rao bound (Stoica and Nehorai, 1989)."""

import numpy as np
from numpy.typing import ArrayLike

from streamdoa.estimation.array.angles import unit_vectors
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import Complexes, Floats


def cramer_rao_deg(
    array: SensorArray, doa_deg: ArrayLike, amplitudes: Complexes, noise_power: float
) -> Floats:
    """The least deviation of each angle, for each row s of `amplitudes` (snapshots, sources).

    Its square is the diagonal of (2/σ² · Re[(Dᴴ·P⊥·D) ∘ (s̄·sᵀ)])⁻¹, for the unit-norm steering
    vectors A, their derivatives D, the projection P⊥ away from A, and the noise power σ².
    """
    towards, onwards = unit_vectors(doa_deg, 0), unit_vectors(np.add(doa_deg, 90), 0)
    A = array.whole_response.dictionary(towards)
    D = array.whole_response.derivatives(towards, onwards).T / np.sqrt(array.sensors)
    curvature = D.conj().T @ (D - A @ np.linalg.pinv(A) @ D)
    information = (
        2 / noise_power * (amplitudes.conj()[:, :, None] * curvature * amplitudes[:, None])
    )
    variance = np.diagonal(np.linalg.inv(information.real), axis1=1, axis2=2)
    deviations: Floats = np.degrees(np.sqrt(variance))
    return deviations
