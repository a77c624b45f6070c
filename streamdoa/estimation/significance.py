"""How far a source stands above what noise gives, as −log10 of the chance."""

import math

import numpy as np

from streamdoa.estimation.checks import Floats

# Real noise may be this many times as strong in one beam, and so many snapshots count at most.
MARGIN, MOST_SNAPSHOTS = 2.0, 16


def of_one_snapshot(snr: float, sensors: float) -> float:
    """(n − 1.5)·log10(1 + snr/(n − 1)) − log10(3n), for n sensors and about 3n directions.

    `snr` is the beam's: n·power / noise power.
    """
    return (sensors - 1.5) * math.log10(1 + snr / (sensors - 1)) - math.log10(3 * sensors)


def of_many_snapshots(snr: Floats, sensors: int, snapshots: int) -> Floats:
    """N·[n·log10(1 + e/n) − log10(1 + e)] − log10(3n): the likelihood ratio over N snapshots.

    e = (1 + snr)/MARGIN − 1 leaves room for noise that is not white.
    """
    excess = np.minimum(np.maximum((1 + snr) / MARGIN - 1, 0), 1e100)
    ratio = sensors * np.log10(1 + excess / sensors) - np.log10(1 + excess)
    return np.asarray(
        np.maximum(min(snapshots, MOST_SNAPSHOTS) * ratio - math.log10(3 * sensors), 0)
    )
