"""The cell model, for `Vectors`."""

import copy
from functools import lru_cache

import numpy as np

from streamdoa.compiler.tables import Table, table_of
from streamdoa.estimation.array.response import Response
from streamdoa.estimation.checks import AnyArray, Complexes, Floats
from streamdoa.estimation.wideband.cell_model import CellModel, adjoint, unit
from streamdoa.estimation.wideband.lane_vectors import (
    Vectors,
    from_bins,
    matrix_table,
    plane_waves,
    transformed,
)

# A sensor quieter than this share of the others is more likely dead, and is not raised more.
LEAST_GAIN = 0.3


class LaneModel(CellModel):
    def __init__(
        self, response: Response, scales: Floats, noise: Complexes | None, crossing: float
    ) -> None:
        super().__init__(response, scales, noise, crossing)
        self._has_equal_gains = response.pattern is None and noise is None
        self._lay_out_beams()
        self._colouring = matrix_table(self.colourer)
        self._positions = np.array(self.positions, float, order="C")
        self.precision_table = table_of(self.precisions.T.reshape(-1, self.bins), np.float32)

    def _lay_out_beams(self) -> None:
        self._scales = table_of(self.scales[None], np.float32)
        self._whitening = matrix_table(self.whitener)
        self.bins, self.columns = len(self.scales), self._scales.shape[1]

    def thinned(self, bins: int) -> "LaneModel":
        """Gives the beams of about so many bins across the band."""
        model, chosen = copy.copy(self), np.s_[:: max(1, self.bins // bins)]
        model.scales, model.whitener = self.scales[chosen], self.whitener[chosen]
        model._lay_out_beams()
        return model

    def parts(self, count: int) -> Table:
        """Shape (count, columns): 1 where a bin is in each of so many parts of the band."""
        return _parts(self.bins, self.columns, count)

    def whitened_vectors(self, table: Table) -> Vectors:
        return transformed(table, self._whitening, self.sensors)

    def coloured_vectors(self, table: Table) -> Vectors:
        return transformed(table, self._colouring, self.sensors)

    def wave_table(self, places: Floats) -> Table:
        if self._response.pattern is not None:
            return from_bins(self.waves(places))
        return plane_waves(places, self._positions, self._scales)

    def beam_vectors(self, places: Floats) -> Vectors:
        """Whitened, but unlike `beams` neither of unit norm nor conjugated."""
        return self.whitened_vectors(self.wave_table(places))

    def with_equal_gains(self, cells: Vectors, whitened: Vectors) -> Vectors:
        """The whitened cells of one block, with each sensor as loud as the others in most bins.

        Those of a pattern, or beside a measured noise, keep their gains.
        """
        if not self._has_equal_gains:
            return whitened
        gains = self._gains(cells)
        gains = np.maximum(gains, LEAST_GAIN * np.median(gains) + np.float32(1e-6))
        return self.whitened_vectors(
            cells.table / np.tile(gains, len(cells.energies))[:, None, None]
        )

    def dead_sensors(self, whitened: Vectors) -> AnyArray:
        """Shape (bins, sensors, dead ones): as `beams`, of what each of those alone would hear."""
        gains = self._gains(self.coloured_vectors(whitened.table))
        return adjoint(unit(self.whitener)[:, gains < LEAST_GAIN * np.median(gains)])

    def _gains(self, cells: Vectors) -> AnyArray:
        powers = cells.powers()[:, : self.bins] / len(cells.energies) + np.float32(1e-30)
        return np.asarray(np.median(powers / powers.mean(axis=0), axis=1) ** 0.5)


@lru_cache
def _parts(bins: int, columns: int, count: int) -> Table:
    return np.asarray(np.arange(columns) * count // bins == np.arange(count)[:, None], np.float32)
