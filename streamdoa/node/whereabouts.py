"""Where a node's frames were taken, and why its results cannot be used to locate."""

import time

from streamdoa.inputs.devices.gpsd import Gpsd
from streamdoa.inputs.devices.navigation import Reading
from streamdoa.settings.estimation import PlaceSettings
from streamdoa.wire.frames import Frame
from streamdoa.wire.locations import NO_HEADING

# A trouble is reported for this long, so that a status shows it even among good frames.
LINGER_S = 1.5


class Whereabouts:
    """What the frames state comes first, then the settings' heading, and then gpsd."""

    def __init__(self, gpsd: Gpsd | None) -> None:
        self._gpsd = gpsd
        self._troubles: dict[str, tuple[str, float]] = {}

    def place(self, frames: list[Frame], settings: PlaceSettings) -> None:
        """For frames that have just arrived."""
        fixed, has_fixed_heading = settings.fixed_location, settings.heading_deg is not None
        reading = self._gpsd.reading() if self._gpsd else None
        for frame in frames:
            if reading:
                _complete(frame, reading, has_fixed_heading)
            if (location := frame.location or fixed) is None:
                continue
            if location.trouble:
                self._troubles["location"] = location.trouble, frame.arrived
            elif frame.heading_deg is None and not has_fixed_heading:
                why = reading.heading_trouble if reading and not frame.states_heading else ""
                self._troubles["heading"] = why or NO_HEADING, frame.arrived

    def location_trouble(self) -> str:
        trouble = self._recent("location")
        trouble = trouble or (self._gpsd.reading().location.trouble if self._gpsd else "")
        return trouble and f"Results have no location. {trouble}"

    def heading_trouble(self) -> str:
        trouble = self._recent("heading")
        return trouble and f"Results have no compass bearing. {trouble}"

    def _recent(self, name: str) -> str:
        text, when = self._troubles.get(name, ("", 0.0))
        return text if time.monotonic() - when < LINGER_S else ""


def _complete(frame: Frame, reading: Reading, has_fixed_heading: bool) -> None:
    for part in frame.parts():
        is_fixed = has_fixed_heading and not part.states_heading
        part.location = part.location or reading.location_for(is_fixed)
        if not has_fixed_heading and not part.states_heading:
            part.heading_deg = reading.heading_deg
