"""Choose the cells of a block that best show the direct sound, and weigh them."""

from typing import NamedTuple

import numpy as np

from streamdoa.estimation.checks import AnyArray

# Each bin gives its sharpest onsets, or its peaks: this share of its frames, and at most this many.
ONSET_SHARE, PEAK_SHARE, MOST_ONSETS = 0.2, 0.26, 24
# A cell counts by half where it stands this far above what came before, or the bin's steady level.
ONSET_RISE = 3.0
# Earlier frames ring on by this much from each to the next.
RINGING = 0.5
STEADY_QUANTILE = 0.2


class Rises(NamedTuple):
    """How far each cell stands out, with the shape (frames, bins), and how the highest count."""

    values: AnyArray
    share: float
    steepness: int

    @classmethod
    def of_onsets(cls, levels: AnyArray) -> "Rises":
        """The first sound to arrive comes the direct way."""
        before = np.empty_like(levels)
        before[:2] = levels[0] / ONSET_RISE
        before[2:] = levels[:-2]  # The frame just before overlaps this one.
        np.maximum(before[3:], RINGING * levels[:-3], out=before[3:])
        before += _sorted(levels)[:, int(STEADY_QUANTILE * len(levels))] + np.float32(1e-30)
        return cls(levels / before, ONSET_SHARE, 2)

    @classmethod
    def of_peaks(cls, levels: AnyArray, leakage: AnyArray) -> "Rises":
        """Beside a loud steady source, whatever stands out at all is precious."""
        ranked, frames = _sorted(levels), len(levels)
        median = (ranked[:, frames // 2] + ranked[:, (frames - 1) // 2]) / 2
        return cls(levels / (median + leakage + np.float32(1e-30)), PEAK_SHARE, 4)

    @property
    def chosen(self) -> int:
        """How many frames each bin gives."""
        return min(max(round(self.share * len(self.values)), 1), MOST_ONSETS)

    def weights(self, highest: AnyArray) -> AnyArray:
        odds = np.minimum(highest / ONSET_RISE, 1e6) ** self.steepness
        return np.asarray(odds / (1 + odds))


def sharpest_onsets(levels: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Frames and weights for each bin, from levels with the shape (bins, frames)."""
    rises = Rises.of_onsets(levels.T)
    best = np.argpartition(rises.values.T, -rises.chosen, axis=1)[:, -rises.chosen :]
    return best, rises.weights(np.take_along_axis(rises.values.T, best, axis=1))


def _sorted(levels: AnyArray) -> AnyArray:
    """Shape (bins, frames)."""
    ranked = levels.T.copy()
    ranked.sort()
    return ranked
