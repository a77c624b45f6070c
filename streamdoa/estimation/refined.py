"""The "refined" method: c-LARS-GIC proposes sources, and a second stage settles them."""

from functools import cached_property

from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import Complexes
from streamdoa.estimation.covariance.covariance_search import JointSearch
from streamdoa.estimation.estimates import Estimates
from streamdoa.estimation.fitting.search import Search
from streamdoa.estimation.method import Options, Output
from streamdoa.estimation.snapshot.snapshot_search import SingleSearch


class RefinedMethod:
    """Each search is built, and its kernel compiled, only when it is first needed."""

    def __init__(self, array: SensorArray, options: Options) -> None:
        self._options, self._search = options, Search(array, options)
        domain, sensors = self._search.domain, self._search.sensors
        self.fields, self.ambiguity = domain.fields, domain.ambiguity
        self.grid_deg, self.sector_deg = domain.grid_deg, domain.box.sector_deg
        self.elevation_deg = domain.box.elevation_deg if domain.space.axes == 2 else None
        self.max_sources = options.most_sources(sensors, options.integrate)

    def run(self, snapshots: Complexes, output: Output) -> None:
        rows, integrate = self._search.whitened(snapshots), self._options.integrate
        if integrate == 1:
            self._single.run(rows, output)
            if self._search.overhead is not None:
                self._search.overhead.lower_fits(snapshots, None, output)
        else:
            self._joint.run(rows.reshape(-1, integrate, rows.shape[1]), output)

    def from_covariances(self, matrices: Complexes, snapshots: int, precision: float) -> Estimates:
        most = self._options.most_sources(self._search.sensors, max(snapshots, 2))
        output = Output.for_results(len(matrices), len(self.fields), most)
        if (whitener := self._search.whitener) is not None:
            matrices = whitener @ matrices @ whitener.conj().T
        self._joint.run_covariances(matrices, snapshots, precision, output)
        return output.estimates(self.fields)

    @cached_property
    def _single(self) -> SingleSearch:
        return SingleSearch(self._search, self._options)

    @cached_property
    def _joint(self) -> JointSearch:
        return JointSearch(self._search, self._options)
