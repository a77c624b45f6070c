"""The settings in a status that decide a node's results, as the flags that would give them."""

from collections.abc import Iterator
from typing import Any

from streamdoa.settings.declare import fields_of, flag_of
from streamdoa.settings.estimation import (
    ArraySettings,
    EstimatorSettings,
    FrontEndSettings,
    PlaceSettings,
)

LONGEST_VALUE = 60
# Frames may overrule the place. The array's own line tells the range that is searched.
_TOLD_ELSEWHERE = {*fields_of([PlaceSettings]), "sector_deg", "elevation_deg"}
_SETTINGS = fields_of([ArraySettings, FrontEndSettings, EstimatorSettings])
_OF_GRID, _OF_REFINED = {"gamma", "residual"}, {"false_alarm", "model_error", "integrate"}


def array_in(status: dict[str, Any]) -> str:
    line = status.get("array")
    return line[:300] if isinstance(line, str) else ""


def settings_in(status: dict[str, Any]) -> list[str]:
    given = status.get("settings")
    return list(_flags(given)) if isinstance(given, dict) else []


def _flags(given: dict[str, Any]) -> Iterator[str]:
    hidden = _TOLD_ELSEWHERE | _without_effect(given)
    for name in _SETTINGS:
        value = given.get(name)
        is_in_use = value or (value == 0 and _SETTINGS[name].default)
        if is_in_use and name not in hidden:
            text = "" if value is True else f" {_text(value)}"
            cut = text if len(text) <= LONGEST_VALUE else text[:LONGEST_VALUE] + "…"
            yield flag_of(name) + cut


def _without_effect(given: dict[str, Any]) -> set[str]:
    idle = set() if given.get("center_offset") == "auto" else {"max_channels"}
    if given.get("estimator") == "wideband":
        return idle | _OF_GRID | {"method", "integrate", "noise_error"}
    if given.get("method") == "grid":
        return idle | _OF_REFINED | {"noise_error"}
    return idle | _OF_GRID | ({"noise_error"} if given.get("integrate") == 1 else set())


def _text(value: Any) -> str:
    if isinstance(value, list):
        has_rows = any(isinstance(each, list) for each in value)
        return (";" if has_rows else ",").join(map(_text, value[:LONGEST_VALUE]))
    return f"{value:.10g}" if isinstance(value, float) else str(value)
