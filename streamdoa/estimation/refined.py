"""The "refined" method: c-LARS-GIC proposes sources, and a fit moves them off the grid.

The count comes not from GIC, but from tests at a set rate of false alarms. One snapshot goes to
`snapshot/snapshot_search.py`, and many to `covariance/covariance_search.py`.
"""

from functools import cached_property

from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import Complexes
from streamdoa.estimation.covariance.covariance_search import CovarianceSearch
from streamdoa.estimation.estimates import Estimates
from streamdoa.estimation.fitting.search_tables import SearchTables
from streamdoa.estimation.method import Options, Output
from streamdoa.estimation.snapshot.snapshot_search import SnapshotSearch


class RefinedMethod:
    """Each search is built, and its kernel compiled, only when it is first needed."""

    def __init__(self, array: SensorArray, options: Options) -> None:
        self._options, self._tables = options, SearchTables(array, options)
        domain, sensors = self._tables.domain, self._tables.sensors
        self.fields, self.ambiguity = domain.fields, domain.ambiguity
        self.grid_deg, self.sector_deg = domain.grid_deg, domain.box.sector_deg
        self.elevation_deg = domain.box.elevation_deg if domain.space.axes == 2 else None
        self.max_sources = options.most_sources(sensors, options.integrate)

    def run(self, snapshots: Complexes, output: Output) -> None:
        if (integrate := self._options.integrate) == 1:
            self._snapshot.run(snapshots, output)
        else:
            rows = self._tables.whitened(snapshots)
            self._covariance.run(rows.reshape(-1, integrate, rows.shape[1]), output)

    def from_covariances(self, matrices: Complexes, snapshots: int, precision: float) -> Estimates:
        most = self._options.most_sources(self._tables.sensors, max(snapshots, 2))
        output = Output.for_results(len(matrices), len(self.fields), most)
        if (whitener := self._tables.whitener) is not None:
            matrices = whitener @ matrices @ whitener.conj().T
        self._covariance.run_covariances(matrices, snapshots, precision, output)
        return output.estimates(self.fields)

    @cached_property
    def _snapshot(self) -> SnapshotSearch:
        return SnapshotSearch(self._tables, self._options)

    @cached_property
    def _covariance(self) -> CovarianceSearch:
        return CovarianceSearch(self._tables, self._options)
