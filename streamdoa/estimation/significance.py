"""How far a source stands above what noise gives, as −log10 of the chance."""

import math

import numpy as np

from streamdoa.estimation.checks import Floats

# Real noise may be this many times as strong in one beam, and holds no more snapshots than this.
MARGIN, MOST_SNAPSHOTS = 2.0, 16


def of_one_snapshot(snr: float, sensors: float) -> float:
    """`snr` is the beam's. About three directions for each sensor could have reached it."""
    return (sensors - 1.5) * math.log10(1 + snr / (sensors - 1)) - math.log10(3 * sensors)


def of_many_snapshots(snr: Floats, sensors: int, snapshots: int) -> Floats:
    """By the likelihood ratio, with room for noise that is not white."""
    excess = np.clip((1 + snr) / MARGIN - 1, 0, 1e100)
    ratio = sensors * np.log10(1 + excess / sensors) - np.log10(1 + excess)
    return np.asarray(
        np.maximum(min(snapshots, MOST_SNAPSHOTS) * ratio - math.log10(3 * sensors), 0)
    )
