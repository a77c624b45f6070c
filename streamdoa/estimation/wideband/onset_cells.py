"""The cells of a block that the mixture models: each bin's onsets, and its steady part."""

from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from streamdoa.compiler.tables import Table
from streamdoa.estimation.checks import AnyArray
from streamdoa.estimation.wideband.cell_model import abs2, unit
from streamdoa.estimation.wideband.choosing import chosen_cells, highest
from streamdoa.estimation.wideband.lane_model import LaneModel
from streamdoa.estimation.wideband.lane_vectors import Vectors, output_powers, outputs, without
from streamdoa.estimation.wideband.likelihood import Evidence
from streamdoa.estimation.wideband.onsets import Rises

STEADY_WEIGHT, LEAST_WEIGHT = 0.5, 0.2
# Bins this far below the strongest hold only its leakage, and rounding. Silent ones hold nothing.
LEAKAGE, SILENCE = 1e-7, 1e-30
# Far sensors' frames hold other parts of a sound, so a null leaves this times crossing² of it.
SMEAR = 4.0
# A null is taken to leave at least this share of any beam.
LEAST_ROOM = 0.1
# A tone stands this many times above the median of so many bins. Its prominence counts from there.
TONE, AROUND_A_TONE, MOST_PROMINENCE = 5.0, 61, 100.0


class Onsets:
    """Each bin's sharpest onsets, and as one more cell its steady part.

    Attributes:
        cells: whitened and of unit norm. The steady part is last.
        weights: one for each cell, in a flat row. It is 0 for those that do not count.
        frames: likewise. It is -1 for a steady part, and for those that do not count.
    """

    def __init__(self, model: LaneModel, whitened: Vectors, nulled: Vectors | None = None) -> None:
        """`nulled` is a unit vector in each bin, which is first taken out of the cells."""
        self.model, self._nulled = model, nulled
        if nulled is None:
            rises = Rises.of_onsets(whitened.energies)
        else:
            whitened = without(whitened, nulled, taken := outputs(whitened, nulled)[0])
            leakage = float(SMEAR * model.crossing**2) * abs2(taken).mean(axis=0)
            rises = Rises.of_peaks(whitened.energies, leakage)
        frames, sharpest = highest(rises.values, rises.chosen)
        frames = np.concatenate([frames, highest(whitened.energies, 1)[0]])  # The loudest too.
        self.cells, least = chosen_cells(whitened, frames, model.precision_table)
        self._levels = levels = whitened.energies.sum(axis=0)
        weights = np.empty(frames.shape, np.float32)
        # What stays steady without a steady source is mostly its reverberation.
        weights[:-1], weights[-1] = rises.weights(sharpest), STEADY_WEIGHT * (nulled is None)
        counts = (weights > LEAST_WEIGHT) & (levels > LEAKAGE * levels.max() + SILENCE)
        self.weights, frames[-1] = (weights * counts).ravel(), -1
        self.frames = np.where(counts, frames, -1).astype(int).ravel()
        if nulled is not None:
            least = np.minimum(least, 1)
        self._evidence = Evidence(self.cells, least, model.sensors - (nulled is not None))

    @cached_property
    def coloured(self) -> Vectors:
        return self.model.coloured_vectors(self.cells.table)

    @cached_property
    def for_pairs(self) -> AnyArray:
        """A tone's few cells would be lost among the noise's, so they count by its prominence."""
        levels = self._levels[: self.model.bins]
        usual = median_filter(levels, AROUND_A_TONE, mode="mirror") + np.float32(1e-30)
        sizes = np.sqrt(np.clip(levels / (TONE * usual), 1, MOST_PROMINENCE))
        cells = self.model.for_pairs(self.cells.by_bin(self.model.bins))
        return np.asarray(unit(cells) * sizes[:, None, None])

    def as_table(self, values: AnyArray) -> Table:
        """From a flat row to the shape (chosen, columns)."""
        return values.reshape(-1, self.model.columns)

    def by_bin(self, values: AnyArray) -> AnyArray:
        """From a flat row to the shape (bins, chosen)."""
        return self.as_table(values)[:, : self.model.bins].T

    def ratios(self, beams: Vectors) -> Table:
        """Shape (beams, cells): how much each cell favours each beam over the background."""
        if self._nulled is not None:
            room = np.maximum(1 - output_powers(self._nulled, beams)[:, 0], LEAST_ROOM)
            beams = Vectors(beams.table, beams.energies * room)
        return self._evidence.ratios(beams)
