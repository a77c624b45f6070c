"""The places that are tried for a new source: a grid's, and those that pairs of sensors suggest."""

from functools import cached_property

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.estimation.wideband.cell_model import CellModel
from streamdoa.estimation.wideband.onsets import Onsets
from streamdoa.estimation.wideband.pair_search import PairSearch
from streamdoa.estimation.wideband.places import Places

# Of the far ones, and of the near ones.
PROPOSALS = 4


class Proposals:
    """`grid_beams` are those of `places.far`, or None if that grid is too coarse to find a beam."""

    def __init__(self, model: CellModel, places: Places) -> None:
        self.places, self._scales = places, model.scales
        is_fine = places.grid.coarseness <= 1
        self.grid_beams = np.ascontiguousarray(model.beams(places.far)) if is_fine else None
        self._kinds = [False] * (not is_fine) + [True] * bool(places.nearest)
        if self._kinds:
            self._pairs  # noqa: B018

    @cached_property
    def _pairs(self) -> PairSearch:
        return PairSearch(self.places, self._scales)

    def off_the_grid(self, onsets: Onsets, weights: AnyArray) -> Floats:
        """Where the cells with these weights may come from."""
        if not self._kinds:
            return np.empty((0, 4))
        table = self._correlations(onsets, weights)
        return np.vstack([self._pairs.best(table, is_near, PROPOSALS) for is_near in self._kinds])

    def lobes(self, onsets: Onsets, weights: AnyArray, count: int) -> Floats:
        """The far places where those cells' beam is highest."""
        return self._pairs.best(self._correlations(onsets, weights), False, count)

    def _correlations(self, onsets: Onsets, weights: AnyArray) -> AnyArray:
        return self._pairs.correlations(onsets.for_pairs, onsets.spread(weights))
