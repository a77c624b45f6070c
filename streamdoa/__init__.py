"""Streaming direction-of-arrival estimation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from streamdoa.calibration.fit import Calibrator as Calibrator
    from streamdoa.calibration.sweep import Sweep as Sweep
    from streamdoa.calibration.validation import learn_response as learn_response
    from streamdoa.estimation.array.geometry import SensorArray as SensorArray
    from streamdoa.estimation.clars_gic.clars import clars_path as clars_path
    from streamdoa.estimation.clars_gic.gic import clars_gic as clars_gic
    from streamdoa.estimation.directions.sector_ambiguity import (
        AmbiguityWarning as AmbiguityWarning,
    )
    from streamdoa.estimation.estimates import Estimate as Estimate
    from streamdoa.estimation.estimates import Estimates as Estimates
    from streamdoa.estimation.estimator import Estimator as Estimator
    from streamdoa.estimation.wideband.wideband_estimator import (
        WidebandEstimator as WidebandEstimator,
    )
    from streamdoa.locating.fix import Fix as Fix
    from streamdoa.locating.locator import Locator as Locator
    from streamdoa.offline.geojson import geojson_of as geojson_of
    from streamdoa.offline.library import FileResults as FileResults
    from streamdoa.offline.library import load_array as load_array
    from streamdoa.offline.library import process_file as process_file
    from streamdoa.plotting.bearings import plot_bearings as plot_bearings
    from streamdoa.plotting.estimate import plot_estimate as plot_estimate
    from streamdoa.plotting.fixes import plot_fixes as plot_fixes
    from streamdoa.separation.separator import Separator as Separator
    from streamdoa.tracking.tracker import Track as Track
    from streamdoa.tracking.tracker import Tracker as Tracker
    from streamdoa.transport.curve import Curve as Curve
    from streamdoa.transport.publisher import Publisher as Publisher
    from streamdoa.transport.subscriber import Subscriber as Subscriber
    from streamdoa.wire.signals import Signal as Signal

# Imported on first use, so that a program that only sends frames never loads Numba.
_HOMES = {
    "AmbiguityWarning": "estimation.directions.sector_ambiguity",
    "Calibrator": "calibration.fit",
    "Curve": "transport.curve",
    "Estimate": "estimation.estimates",
    "Estimates": "estimation.estimates",
    "Estimator": "estimation.estimator",
    "FileResults": "offline.library",
    "Fix": "locating.fix",
    "Locator": "locating.locator",
    "Publisher": "transport.publisher",
    "SensorArray": "estimation.array.geometry",
    "Separator": "separation.separator",
    "Signal": "wire.signals",
    "Subscriber": "transport.subscriber",
    "Sweep": "calibration.sweep",
    "Track": "tracking.tracker",
    "Tracker": "tracking.tracker",
    "WidebandEstimator": "estimation.wideband.wideband_estimator",
    "clars_gic": "estimation.clars_gic.gic",
    "clars_path": "estimation.clars_gic.clars",
    "learn_response": "calibration.validation",
    "geojson_of": "offline.geojson",
    "load_array": "offline.library",
    "plot_bearings": "plotting.bearings",
    "plot_estimate": "plotting.estimate",
    "plot_fixes": "plotting.fixes",
    "process_file": "offline.library",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
