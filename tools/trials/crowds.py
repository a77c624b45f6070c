"""Many sources in one snapshot."""

from functools import cache, partial

import numpy as np

from streamdoa import Estimator, SensorArray
from tools.trials.rows import refined_row
from tools.trials.signals import gaussian, wavefronts


@cache
def counts(sensors, sources, snr_db, trials, on_circle=False):
    """Random sources a beamwidth or more apart, with magnitudes of 0.5 to 1, at the paper's SNR."""
    rng = np.random.default_rng(0)
    array = SensorArray.uca(sensors, sensors / 14) if on_circle else SensorArray.ula(sensors)
    # As a share of the whole range of sines, or of the whole circle.
    beamwidth = 0.065 * 14 / sensors if on_circle else 1 / sensors
    gaps = beamwidth + rng.dirichlet(np.ones(sources), trials) * (1 - sources * beamwidth)
    places = (np.cumsum(gaps, axis=1) + rng.random((trials, 1))) % 1
    angles = 360 * places if on_circle else np.degrees(np.arcsin(2 * places - 1))
    sizes = rng.uniform(0.5, 1, angles.shape)
    amplitudes = sizes * np.exp(2j * np.pi * rng.random(angles.shape)) / np.sqrt(sensors)
    noise = np.sqrt(np.mean(sizes**2, axis=1, keepdims=True) * 10 ** (-snr_db / 10))
    Y = np.einsum("tk,tkn->tn", amplitudes, wavefronts(array.positions, angles))
    return Estimator(array).estimate_many(Y + noise * gaussian(rng, trials, sensors)).count


def share(wanted, *scene):
    return np.mean(counts(*scene) == wanted)


def rows(trials):
    for sensors, sources, snr_db in ((16, 7, 40), (40, 16, 25)):
        name, scene = (
            f"{sources} on a line of {sensors}, {snr_db} dB",
            (sensors, sources, snr_db, trials),
        )
        yield refined_row(name, "PD", partial(share, sources, *scene), 0.92)
        yield refined_row(name, "empty", partial(share, 0, *scene), high=0.01)
    name, scene = "6 on a circle of 16, 40 dB", (16, 6, 40, trials, True)
    yield refined_row(name, "PD", partial(share, 6, *scene))
    yield refined_row(name, "empty", partial(share, 0, *scene))
