"""The model behind `model_error`.

Each source reaches sensor m as its plane wave times (1 + e_m). The errors e have RMS `model_error`.
Most of their energy is smooth across the aperture (curved wavefronts, tapers, coupling, a warped
mount), and that part leaks into directions near the source. The rest is independent from sensor
to sensor (gain and phase tolerances) and leaks evenly.
"""

import numpy as np

from streamdoa.compiler.tables import table_of
from streamdoa.estimation.checks import Floats
from streamdoa.estimation.kernels.ghosts import Leakage

INDEPENDENT_SHARE = 0.1
# The smooth errors' correlation falls by e over this share of the aperture.
CORRELATION_LENGTH = 0.15
# The largest ghost of a snapshot is the worst of many directions, fitted at its worst.
PEAK_TO_MEAN = 8.0
# Finer modes than these count as independent.
MAX_MODES = 20
# Pure curvature leaves a few ghosts and nothing else. They stay below this share of what may leak.
SMALLEST_SHARE = 0.3


def leakage_of(
    positions: Floats, model_error: float, smallest_share: float = SMALLEST_SHARE
) -> Leakage:
    n = len(positions)
    if model_error == 0:
        return Leakage(table_of(np.zeros((1, n)), np.float64), 0.0, 0.0, 0.0)
    distance = np.linalg.norm(positions[:, None] - positions, axis=2)
    smooth = np.exp(-distance / (CORRELATION_LENGTH * distance.max()))
    covariance = (1 - INDEPENDENT_SHARE) * smooth + INDEPENDENT_SHARE * np.eye(n)
    values, vectors = np.linalg.eigh(covariance * PEAK_TO_MEAN * model_error**2)
    kept = min(MAX_MODES, n - 1)
    rest = values[:-kept].mean()
    modes = (vectors[:, -kept:] * np.sqrt(np.maximum(values[-kept:] - rest, 0))).T
    return Leakage(
        table_of(modes, np.float64), float(rest / n), float(values[-1] / n), smallest_share
    )
