"""Which azimuths a set of measurements covers."""

import numpy as np

from streamdoa.estimation.checks import Floats

# Azimuths have a hole between them if they are this many usual steps apart, within these limits.
HOLE_STEPS, HOLE_DEG = 2.5, (30.0, 125.0)


def arcs_of(azimuths_deg: Floats) -> list[tuple[float, float]]:
    """The ranges without a hole, the widest first."""
    azimuths = np.unique(np.round(azimuths_deg, 3))
    gaps = np.diff(azimuths, append=azimuths[0] + 360)
    ends = np.flatnonzero(gaps > np.clip(HOLE_STEPS * np.median(gaps), *HOLE_DEG))
    lows, highs = azimuths[(np.roll(ends, 1) + 1) % len(azimuths)].tolist(), azimuths[ends].tolist()
    arcs = [(low, low + (high - low) % 360) for low, high in zip(lows, highs, strict=True)]
    return sorted(arcs, key=lambda arc: arc[0] - arc[1]) or [(-180.0, 180.0)]
