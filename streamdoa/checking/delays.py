"""What the sensors' delays explain when they are free, and so need no geometry."""

import numpy as np

from streamdoa.checking.evidence import Evidence
from streamdoa.estimation.checks import AnyArray

LAGS_A_BAND, ROUNDS = 16, 2


def free_waves(evidence: Evidence) -> AnyArray:
    """The wave of the best delays and signs for the onsets: shape (views, bands, sensors)."""
    views, scales = evidence.views[:-1], evidence.scales
    lags = np.linspace(-0.5, 0.5, LAGS_A_BAND * len(scales)) / (scales[1] - scales[0])
    table = np.exp(2j * np.pi * np.outer(lags, scales)).astype(np.complex64)
    waves = np.zeros(views.shape[:-1], np.complex64)
    waves[..., 0] = 1
    sensors = views.shape[-1]
    for m in [*range(1, sensors), *list(range(sensors)) * ROUNDS]:
        waves[..., m] = 0
        pull = np.sum(views[..., m, :] * waves, axis=-1)
        scores = (pull @ table.conj().T).real
        best = np.abs(scores).argmax(axis=1)
        waves[..., m] = table[best] * np.sign(np.take_along_axis(scores, best[:, None], 1))
    return waves
