"""For each frequency bin, the weights that take each source out of a whitened cell.

`covariances` have the shape (bins, classes, sensors, sensors), with the background as class 0.
`to_sensor`, of shape (bins, sensors), turns a whitened cell into what the first sensor hears.
Weights have the shape (bins, sensors, sources), for cells as rows.
"""

import numpy as np

from streamdoa.estimation.checks import AnyArray

# Diagonal loading. A beam needs much, or on a real array it would cancel its own source.
WIENER_LOADING, CAPON_LOADING = 1e-4, 0.2


def wiener_filters(covariances: AnyArray, to_sensor: AnyArray) -> AnyArray:
    wanted = np.einsum("fkij,fj->fik", covariances[:, 1:], to_sensor.conj())
    return _solved(covariances, WIENER_LOADING, wanted).conj().astype(np.complex64)


def capon_filters(covariances: AnyArray, waves: AnyArray, to_sensor: AnyArray) -> AnyArray:
    """`waves` are the whitened steering vectors, of shape (bins, sources, sensors)."""
    columns = waves.swapaxes(1, 2)
    weights = _solved(covariances, CAPON_LOADING, columns).conj()
    gains = (to_sensor[:, None] @ columns) / np.sum(weights * columns, axis=1, keepdims=True)
    return np.asarray(weights * gains, np.complex64)


def _solved(covariances: AnyArray, loading: float, wanted: AnyArray) -> AnyArray:
    total, n = covariances.sum(axis=1), covariances.shape[-1]
    level = np.trace(total, axis1=1, axis2=2).real / n
    return np.linalg.solve(total + (loading * level + 1e-30)[:, None, None] * np.eye(n), wanted)
