"""The places that are tried for a new source: a grid's, and those that pairs of sensors suggest."""

from functools import cached_property

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.lane_model import LaneModel
from streamdoa.estimation.wideband.pair_search import PairSearch
from streamdoa.estimation.wideband.places import Places

# Of the far ones, and of the near ones.
PROPOSALS = 4


class Proposals:
    """`grid_beams` are those of `places.far`, or None if that grid is too coarse to find a beam."""

    def __init__(self, model: LaneModel, places: Places) -> None:
        self.model, self.places = model, places
        is_fine = places.grid.coarseness <= 1
        self.grid_beams = model.beam_vectors(places.far) if is_fine else None
        self._kinds = [False] * (not is_fine) + [True] * bool(places.nearest)
        self.uses_pairs = bool(self._kinds)
        if self.uses_pairs:
            self._pairs = PairSearch(places, model.scales)

    @cached_property
    def _pairs(self) -> PairSearch:
        return PairSearch(self.places, self.model.scales)

    def from_pairs(self, cells: AnyArray, weights: AnyArray) -> Floats:
        """What the grid cannot propose. The arguments are those of `PairSearch.correlations`."""
        table = self._pairs.correlations(cells, weights)
        return np.vstack([self._pairs.best(table, is_near, PROPOSALS) for is_near in self._kinds])

    def lobes(self, cells: AnyArray, weights: AnyArray, count: int) -> Floats:
        """The far places where the beam of those cells is highest."""
        return self._pairs.best(self._pairs.correlations(cells, weights), False, count)
