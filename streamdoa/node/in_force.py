"""What the status and the log say of the settings in force."""

import math
from typing import Any

from streamdoa.estimation.directions.sector import mirror_line_deg
from streamdoa.logs import log
from streamdoa.pipeline.completion import Stated
from streamdoa.pipeline.description import array_line, array_warnings
from streamdoa.pipeline.estimators import AnyEstimator
from streamdoa.pipeline.planner import Planner
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.declare import plain_values


class InForce:
    """`estimator` is that of the first good frame, and before then one like it."""

    def __init__(self, planner: Planner, estimator: AnyEstimator) -> None:
        self._logged: list[str] = []
        self.set(planner, estimator)

    def set(self, planner: Planner, estimator: AnyEstimator) -> None:
        self._planner, self.estimator, self.array_line = planner, estimator, ""
        if planner.is_stand_in:
            return
        self.array_line = array_line(planner.setup, estimator, is_lasting=True)
        lines = [array_line(planner.setup, estimator), *array_warnings(planner.setup, estimator)]
        if lines[0] not in self._logged:
            log.info("the array: %s", lines[0])
        for warning in lines[1:]:
            if warning not in self._logged:
                log.warning("%s", warning)
        self._logged = lines

    def follow(self, planner: Planner) -> None:
        """Take on settings that a frame has completed, once its estimator is built."""
        if planner is self._planner or planner.stated is None:
            return
        if (built := planner.first_plan().channels[0].estimator.built) is not None:
            self.set(planner, built)

    def described(self) -> dict[str, Any]:
        setup, estimator = self._planner.setup, self.estimator
        if self._planner.is_stand_in:
            setup = self._planner.wanted
        given = plain_values(setup.array, setup.estimator, setup.front_end)
        if given["range_m"] and math.isinf(given["range_m"][1]):  # JSON has no such number.
            given["range_m"] = given["range_m"][0], "inf"
        return (
            given
            | self._chosen_for_wideband()
            | {
                "frequency": setup.pinned_frequency,
                "sector_deg": estimator.sector_deg,
                "elevation_deg": estimator.elevation_deg,
                "max_sources": estimator.max_sources,
                "grid_deg": None if isinstance(given["grid_deg"], tuple) else given["grid_deg"],
                "estimator": estimator.method,
                "mirror_line_deg": mirror_line_deg(estimator.array),
                "directions": len(estimator.grid_deg),
            }
        )

    def _chosen_for_wideband(self) -> dict[str, Any]:
        """Unless they are given, the band and the block follow from the first frame's rate."""
        estimator: Any = self.estimator
        if estimator.method != "wideband" or self._planner.stated is None:
            return {}
        block_s = self._planner.first_plan().windows.hop / estimator.sample_rate
        return {"band": self._planner.setup.front_end.band or estimator.band, "block": block_s}

    def summary(self) -> str:
        sensors = self._planner.wanted.array.sensors or "the first frame's"
        return f"{sensors} sensors, method {self.estimator.method}"


def checked_planner(setup: Setup, stated: Stated | None = None) -> Planner:
    """Raises InputError."""
    planner = Planner(setup, stated)
    planner.check_windows()
    return planner
