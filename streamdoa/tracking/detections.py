"""The sources of one result, as a tracker weighs them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.estimation.estimates import GOOD_FIT
from streamdoa.estimation.significance import of_one_snapshot

# The deviation of a detection that states none: about that of a 2° grid.
DEFAULT_STD_DEG = 1.0
# Fits at the noise floor understate their error, and noise-free ones claim none at all.
STD_INFLATION, LEAST_STD_DEG = 1.1, 1e-3
# A detection of doubtful `fit` moves a track as if it were this much less sure.
DOUBT_INFLATION = 2.0
# A source's deviation times √SNR gives the beamwidth: 1.81·√2 for a ULA's first null.
BEAMWIDTH_PER_DEVIATION = 2.56
# Noise seldom puts a detection in a given gate, so any is worth this much. Single snapshots come so
# fast that they have this much more to prove.
LEAST_SIGNIFICANCE, SINGLE_HANDICAP = 1.0, 3.0


class Detection(NamedTuple):
    """`angle` is from north where a heading is known.

    `variance` is of the arc sideways, which near the zenith is far less than the azimuth's."""

    angle: float
    elevation: float | None
    variance: float
    elevation_variance: float
    power: float
    beamwidth: float
    fit: float | None
    significance: float
    # The range and its deviation, where results have them. They are NaN if it does not tell.
    range_m: tuple[float, float] | None = None


def is_doubtful(fit: float | None) -> bool:
    return fit is not None and fit < GOOD_FIT


def heading_of(result: Mapping[str, Any]) -> float | None:
    """An `Estimate` has NaN there if others of its batch have a heading."""
    heading_deg = result.get("heading_deg")
    return None if heading_deg is None or math.isnan(heading_deg) else float(heading_deg)


def detections_in(result: Mapping[str, Any]) -> list[Detection]:
    return [_detection(result, number) for number in range(len(result["doa_deg"]))]


def _detection(result: Mapping[str, Any], number: int) -> Detection:
    def value(name: str, absent: Any) -> Any:
        values = result.get(name)
        return absent if values is None else float(values[number])

    spread = min(value("doa_std_deg", DEFAULT_STD_DEG), 180.0)
    elevation = value("elevation_deg", None)
    upward = min(value("elevation_std_deg", DEFAULT_STD_DEG), 180.0)
    if elevation is not None:
        spread *= min(math.hypot(math.cos(math.radians(elevation)), math.radians(upward)), 1.0)
    beamwidth, noise = 3 * DEFAULT_STD_DEG, result["noise_power"] ** 0.5
    if result.get("doa_std_deg") is not None:
        ratio = value("magnitude", 0.0) / noise if noise else 0.0
        beamwidth = min(BEAMWIDTH_PER_DEVIATION * spread * min(ratio, 1e12), 90.0)
    caution = DOUBT_INFLATION if is_doubtful(value("fit", None)) else 1.0
    return Detection(
        wrap_degrees(value("doa_deg", 0.0) - (heading_of(result) or 0.0)),
        elevation,
        (caution * max(STD_INFLATION * spread, LEAST_STD_DEG)) ** 2,
        (caution * max(STD_INFLATION * upward, LEAST_STD_DEG)) ** 2,
        value("power", 0.0),
        float(beamwidth),
        value("fit", None),
        max(value("significance", 0.0) or _significance(result, number), LEAST_SIGNIFICANCE),
        None if result.get("range_m") is None else _range(result, number),
    )


def _range(result: Mapping[str, Any], number: int) -> tuple[float, float]:
    deviations = result.get("range_std_m")
    range_m, std_m = result["range_m"][number], None if deviations is None else deviations[number]
    return (
        (math.nan, math.nan) if range_m is None or std_m is None else (float(range_m), float(std_m))
    )


def _significance(result: Mapping[str, Any], number: int) -> float:
    """Of a result that states none. `grid` splits sources, so its results prove nothing alone."""
    if result.get("fit") is None or result.get("magnitude") is None:
        return 0.0
    power, square = float(result["power"][number]), float(result["magnitude"][number]) ** 2
    if not (power > 0 and result["noise_power"] > 0 and square > 1.9 * power):
        return 0.0
    return of_one_snapshot(square / result["noise_power"], square / power) - SINGLE_HANDICAP
