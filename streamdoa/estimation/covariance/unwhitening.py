"""Strong sources beside a measured interferer, as they would be in white noise.

Whitening all but removes an interferer's dimension, which leaves an uncalibrated array too few to
tell bearings apart. A strong source shows its wavefront in that dimension too.
"""

import numpy as np

from streamdoa.estimation.batches import SMALLEST_ENERGY
from streamdoa.estimation.checks import Complexes, Integers
from streamdoa.estimation.covariance import stat
from streamdoa.estimation.covariance.decomposition import strongest_modes
from streamdoa.estimation.covariance.decomposition_kernel import Decomposition

# A wavefront is clear of an interferer if its error is below this share of the array's own.
CLEAR_WAVEFRONT = 0.2


def clear_of_interferers(
    found: Decomposition, ranks: Integers, whitener: Complexes, model_error: float
) -> tuple[Integers, Decomposition]:
    """The results whose sources are all that strong, and their covariances without the whitening W.

    Those are W⁻¹·(Σ (λ − σ²)·v·vᴴ)·W⁻ᴴ over the sources' modes. White noise is added, as far below
    the weakest source as it was in the whitened data.
    """
    (_, modes, sensors), floors = found.vectors.shape, found.stats[:, stat.NOISE_FLOOR]
    rows = np.flatnonzero((ranks > 0) & (floors > SMALLEST_ENERGY))
    excess = found.values[rows] / floors[rows, None] - 1
    powers = np.where(np.arange(modes) < ranks[rows, None], excess, 0)
    waves = found.vectors[rows] @ np.linalg.inv(whitener).T
    matrices = (waves.transpose(0, 2, 1) * powers[:, None]) @ waves.conj()
    values, vectors = strongest_modes(matrices, modes, 0)
    weakest, stats = (np.arange(len(rows)), ranks[rows] - 1), found.stats[rows]
    loss = np.maximum(powers[weakest] / values[weakest], 1)  # The real noise is this much louder.
    values += 1 / loss[:, None]
    is_clear = (
        sensors / (values[weakest] * stats[:, stat.SNAPSHOTS]) < CLEAR_WAVEFRONT * model_error**2
    )
    stats[:, [stat.SNAPSHOTS, stat.NOISE_FLOOR]] /= loss[:, None]
    stats[:, stat.SIGNALS], ones = ranks[rows], np.ones((len(rows), sensors))
    plain = Decomposition(values * floors[rows, None], vectors, ones, ones, stats)
    return rows[is_clear], plain.part(np.flatnonzero(is_clear))
