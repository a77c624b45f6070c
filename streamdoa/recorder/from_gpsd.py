"""Add what gpsd says to the frames that are recorded."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from streamdoa.inputs.devices.gpsd import Gpsd
from streamdoa.logs import LimitedLog
from streamdoa.settings.estimation import PlaceSettings
from streamdoa.wire.locations import DEGREES, HEADING, STALE_S
from streamdoa.wire.stamping import Stamper

Messages = list[list[bytes]]


@contextmanager
def stamping(address: str | None, place: PlaceSettings) -> Iterator[Callable[[Messages], Messages]]:
    """What gpsd does not know is NaN, so that a reader does not hold on to an older value."""
    if address is None:
        yield lambda messages: messages
        return
    stamper, warnings, has_fixed_heading = Stamper(), LimitedLog(60), place.heading_deg is not None
    quiet_until = time.monotonic() + STALE_S

    def stamped(messages: Messages) -> Messages:
        reading = gpsd.reading()
        location = reading.location_for(has_fixed_heading)
        keys: dict[str, Any] = {DEGREES: location.point}
        if not has_fixed_heading:
            keys[HEADING] = math.nan if reading.heading_deg is None else reading.heading_deg
        if time.monotonic() > quiet_until:
            if location.trouble:
                warnings.warning("location", f"Frames get no location. {location.trouble}")
            elif reading.heading_trouble and not has_fixed_heading:
                warnings.warning("heading", f"Frames get no heading. {reading.heading_trouble}")
        return [stamper.stamped(parts, keys) for parts in messages]

    with closing(Gpsd(address)) as gpsd:
        yield stamped
