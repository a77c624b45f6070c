"""How much of each transmitter leaks into the beams of the others.

Independent signals y and z have E[y·z*] = E[y·z*·|z|²] = E[y·z*·|y|²] = 0. A leak either way
shows in all three. The first gives only the sum of the two leaks. The others tell them apart,
unless the signals are Gaussian, and few modulations are.
"""

from itertools import combinations

import numpy as np

from streamdoa.estimation.checks import AnyArray, Complexes, Floats

# Scatter is measured over so many batches, since neighbouring snapshots may be alike.
BATCHES, ROUNDS = 32, 4
# Signals that seem to leak by more deviations than this are one transmitter and its echo.
PLAUSIBLE = 4.0


def leaks_between(signals: Complexes, variances: Floats) -> Complexes:
    """E, where row i of `signals` holds E[i, j] of row j. `variances` are expected of each row."""
    leaks = np.zeros((len(signals), len(signals)), complex)
    usable = signals[:, : signals.shape[1] // BATCHES * BATCHES]
    for i, j in combinations(range(len(signals)), 2) if usable.size else ():
        found = _leaks_of_pair(usable[[i, j]], variances[[i, j]])
        if np.all(np.abs(found) ** 2 < PLAUSIBLE**2 * variances[[i, j]]):
            leaks[i, j], leaks[j, i] = found
    return leaks


def _leaks_of_pair(pair: Complexes, variances: Floats) -> Complexes:
    """Gauss–Newton steps towards the most probable leaks: into the first, and into the second."""
    leaks = np.zeros(2, complex)  # The second is conjugated, which makes the moments linear.
    for _ in range(ROUNDS):
        y, z = pair - np.array([leaks[0], leaks[1].conj()])[:, None] * pair[::-1]
        sizes = np.sqrt([np.mean(np.abs(y) ** 2), np.mean(np.abs(z) ** 2)])
        if not sizes.min() > 1e-9 * sizes.max():
            break
        moments, scatter, slopes = _moments(y / sizes[0], z / sizes[1])
        slopes = slopes * sizes[::-1] / sizes
        spread = slopes * variances @ slopes.T + scatter
        leaks = variances * (slopes.T @ np.linalg.solve(spread, moments + slopes @ leaks))
    return np.array([leaks[0], leaks[1].conj()])


def _moments(y: Complexes, z: Complexes) -> tuple[AnyArray, AnyArray, Floats]:
    """Of signals of unit power: the three moments, their covariance, and how leaks move them."""
    of_y, of_z = np.abs(y) ** 2, np.abs(z) ** 2
    terms = y * z.conj() * np.array([np.ones(len(y)), of_z, of_y])
    batches = terms.reshape(3, BATCHES, -1).mean(axis=2)
    scatter = np.cov(batches) / BATCHES
    scatter += (1e-3 * np.trace(scatter).real + 1e-9) * np.eye(3)
    scatter += abs(batches[0].mean()) ** 4 * np.diag([0, 4, 4])  # The slopes hold for small leaks.
    both = 2 * np.mean(of_y * of_z)
    slopes = np.array([[1, 1], [np.mean(of_z**2), both], [both, np.mean(of_y**2)]])
    return batches.mean(axis=1), scatter, slopes
