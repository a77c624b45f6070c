"""Where a node's frames were taken, and why its results cannot be used to locate."""

import time

from streamdoa.inputs.devices.gpsd import Gpsd
from streamdoa.logs import log
from streamdoa.pipeline.overruling import Overruling
from streamdoa.pipeline.segmenter import Segmenter
from streamdoa.pipeline.trail import TURNED
from streamdoa.settings.estimation import PlaceSettings
from streamdoa.wire.continuity import Outside
from streamdoa.wire.frames import Frame
from streamdoa.wire.journey import place_of
from streamdoa.wire.locations import NO_HEADING

# A trouble is reported for this long, so that a status shows it even among good frames.
LINGER_S = 1.5


class Whereabouts:
    def __init__(self, gpsd: Gpsd | None, outside: Outside, segmenter: Segmenter) -> None:
        self._gpsd, self._outside, self._segmenter = gpsd, outside, segmenter
        self._turns, self._settings = 0, PlaceSettings()
        self._overruling = Overruling(self._settings)
        self._troubles: dict[str, tuple[str, float]] = {}

    def prepare(self, settings: PlaceSettings) -> None:
        """For the frames that are about to be read."""
        if settings is not self._settings:
            self._use(settings)
        if self._gpsd:
            self._outside.gpsd = self._gpsd.reading().aid(settings.heading_deg is not None)

    def look_at(self, frames: list[Frame], settings: PlaceSettings) -> None:
        fixed = settings.fixed_location
        for frame in frames:
            if frame.location is None and fixed is None:
                continue
            for warning in self._overruling.warnings(frame):
                log.warning("%s", warning)
            location, heading_deg, why = place_of(frame, fixed, settings.heading_deg)
            if location and location.trouble:
                self._troubles["location"] = location.trouble, frame.arrived
            elif heading_deg is None:
                self._troubles["heading"] = why or NO_HEADING, frame.arrived

    def location_trouble(self) -> str:
        trouble = self._recent("location")
        trouble = trouble or (self._gpsd.reading().location.trouble if self._gpsd else "")
        return trouble and f"Results have no location. {trouble}"

    def heading_trouble(self) -> str:
        if self._turns != self._segmenter.turns:
            self._turns, self._troubles["turn"] = self._segmenter.turns, (TURNED, time.monotonic())
        trouble = self._recent("heading") or self._recent("turn")
        return trouble and f"Results have no compass bearing. {trouble}"

    def _use(self, settings: PlaceSettings) -> None:
        if settings.place_keys() != self._settings.place_keys():
            self._overruling = Overruling(settings)
        if self._gpsd and settings.heading_deg != self._settings.heading_deg:
            self._gpsd.settle()
        self._outside.is_located = bool(self._gpsd or settings.fixed_location)
        self._settings = settings

    def _recent(self, name: str) -> str:
        text, when = self._troubles.get(name, ("", 0.0))
        return text if time.monotonic() - when < LINGER_S else ""
