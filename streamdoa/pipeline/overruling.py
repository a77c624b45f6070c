"""Say when frames state another place than the settings do."""

from streamdoa.estimation.array.angles import wrap_degrees
from streamdoa.settings.declare import flag_of
from streamdoa.settings.estimation import PlaceSettings
from streamdoa.wire.frames import Frame
from streamdoa.wire.journey import is_elsewhere
from streamdoa.wire.locations import HEADING

SAME_HEADING_DEG = 1.0


class Overruling:
    """Each setting is named once."""

    def __init__(self, settings: PlaceSettings) -> None:
        self._location, self._heading_deg = settings.fixed_location, settings.heading_deg

    def warnings(self, frame: Frame) -> list[str]:
        """For a frame of a stream with a location."""
        found, here, heading = [], frame.location, frame.heading_deg
        if self._location and here and here.key and is_elsewhere(self._location, here):
            point = ",".join(f"{each:.9g}" for each in here.point)
            found.append((f"the {here.key} {point}", self._location.key))
            self._location = None
        if (
            self._heading_deg is not None
            and heading is not None
            and abs(wrap_degrees(heading - self._heading_deg)) > SAME_HEADING_DEG
        ):
            found.append((f"the heading {heading:g}°", HEADING))
            self._heading_deg = None
        return [
            f"the frames of '{frame.stream}' have {value}, which wins over {flag_of(key)}"
            for value, key in found
        ]
