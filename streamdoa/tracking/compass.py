"""Tracks count their angles from north while there is a heading, so they turn with it."""

from collections.abc import Mapping
from typing import Any

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.tracking.filters import Filter


class Compass:
    """`heading_deg` is the heading that the tracks' angles rest on."""

    def __init__(self) -> None:
        self.heading_deg: float | None = None
        self._result_has_heading = False
        self._lost_deg: float | None = None
        self._hits_at_the_loss: dict[Filter, int] = {}

    def unsmeared(self, result: Mapping[str, Any]) -> Mapping[str, Any]:
        """The first result to lack a heading may lie across a bend, so it counts as silence."""
        had_heading = self._result_has_heading
        self._result_has_heading = result.get("heading_deg") is not None
        if had_heading and not self._result_has_heading:
            return {**result, "doa_deg": [], "heading_deg": self.heading_deg}
        return result

    def follow(self, heading_deg: float | None, filters: list[Filter]) -> list[Filter]:
        """Turn the tracks if the heading comes or goes. Return those that may now point wrongly."""
        before_deg, self.heading_deg = self.heading_deg, heading_deg
        if heading_deg is None and before_deg is not None:
            self._lost_deg, self._hits_at_the_loss = before_deg, {f: f.hits for f in filters}
            _turn(filters, before_deg)
        elif heading_deg is not None and before_deg is None:
            return self._regain(heading_deg, filters)
        return []

    def _regain(self, heading_deg: float, filters: list[Filter]) -> list[Filter]:
        """The array may have turned at any time since the loss, even after a track's last hit."""
        hits, self._hits_at_the_loss = self._hits_at_the_loss, {}
        heard = [each for each in filters if hits.get(each) != each.hits]
        _turn(heard, -heading_deg)
        if self._lost_deg is None:
            return []
        _turn([each for each in filters if each not in heard], -self._lost_deg)
        return heard


def _turn(filters: list[Filter], by_deg: float) -> None:
    for each in filters:
        each.angle = wrap_degrees(each.angle + by_deg)
