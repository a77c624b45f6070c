"""How little a fit must leave to be no chance, on an array where wrong directions can fit well.

Among so many sets of k directions, the best leaves of noise at most 1 / weights[k] with a chance of
1 %. The chance falls with the RSS to the power ν, the freedom that k sources leave.
"""

from typing import NamedTuple

import numpy as np

from streamdoa.estimation.checks import Floats
from streamdoa.estimation.fitting.ghosts import PEAK_TO_MEAN, SMALLEST_SHARE
from streamdoa.estimation.fitting.search_tables import SearchTables

USUAL_CHANCE = 0.01
# A lower chance, and the most that any fit may leave.
LIKELY, CERTAIN = (2e-5, 0.05), (1e-8, 0.02)
# Beyond this size, the screen's next larger fit is too rough to show a faint source.
FEW = 3


class Certainty(NamedTuple):
    """Both are indexed by the number of sources."""

    sure_rss: Floats  # The screen's best model needs no whole search below this.
    final_rss: Floats  # Below this, the screen needs none of its `MORE_PAIRS`.


def certainty_of(tables: SearchTables, model_error: float, most: int) -> Certainty:
    weights = tables.thresholds.penalties(USUAL_CHANCE, 1, most).weights
    freedom = np.maximum(tables.sensors - 1.5 * np.arange(len(weights)), 0.5)
    likely, certain = (
        np.minimum((chance / USUAL_CHANCE) ** (1 / freedom) / weights, ceiling)
        for chance, ceiling in (LIKELY, CERTAIN)
    )
    # A faint source that hides in less than this would be dropped as a ghost anyway.
    ghostly = SMALLEST_SHARE * PEAK_TO_MEAN * model_error**2 / tables.sensors
    sure = np.minimum(likely, ghostly)
    sure[: FEW + 1] = np.maximum(sure, certain)[: FEW + 1]
    return Certainty(sure, np.minimum(certain, ghostly))
