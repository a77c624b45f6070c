"""What was measured at some frequencies, for use at others."""

import numpy as np

from streamdoa.estimation.checks import Floats, Integers


def brackets(known: Floats, wanted: Floats) -> tuple[Integers, Integers, Floats]:
    """For each wanted frequency: the known one below and above, and the share of the way up.

    Beyond the ends, the nearest holds. NaN takes the lowest.
    """
    places = np.asarray(np.interp(np.nan_to_num(wanted), np.nan_to_num(known), range(len(known))))
    below = places.astype(np.int64)
    return below, np.minimum(below + 1, len(known) - 1), places - below
