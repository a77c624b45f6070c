"""The sensor that signals are given for."""

import numpy as np

from streamdoa.estimation.checks import Floats

# Of the sensors' median power. A directional antenna's back is far louder.
DEAD_SHARE = 1e-3


def reference_sensor(powers: Floats) -> int:
    """The first, unless it has died: every signal would then be silent."""
    return int(np.argmax(powers >= DEAD_SHARE * np.median(powers)))
