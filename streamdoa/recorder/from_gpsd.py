"""Add what gpsd says to the frames that are recorded."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import msgpack

from streamdoa.inputs.devices.gpsd import Gpsd
from streamdoa.limits import MAX_STREAMS
from streamdoa.logs import LimitedLog
from streamdoa.settings.estimation import PlaceSettings
from streamdoa.wire.frames import stated_heading
from streamdoa.wire.journey import Aid, Journey, Place
from streamdoa.wire.locations import DEGREES, HEADING, METRES, STALE_S, stated_location
from streamdoa.wire.packing import MessageError, unpack_map
from streamdoa.wire.topics import topic_of

Messages = list[list[bytes]]


@contextmanager
def stamping(address: str | None, place: PlaceSettings) -> Iterator[Callable[[Messages], Messages]]:
    if address is None:
        yield lambda messages: messages
        return
    stamper, has_fixed_heading = GpsdStamper(), place.heading_deg is not None

    def stamped(messages: Messages) -> Messages:
        aid = gpsd.reading().aid(has_fixed_heading)
        return [stamper.stamped(parts, aid) for parts in messages]

    with closing(Gpsd(address)) as gpsd:
        yield stamped


class GpsdStamper:
    """What gpsd does not know is NaN, so that a reader does not hold on to an older value."""

    def __init__(self) -> None:
        self._streams: dict[bytes, tuple[Journey, int]] = {}  # With the last `seq`.
        self._log, self._quiet_until = LimitedLog(60), time.monotonic() + STALE_S

    def stamped(self, parts: list[bytes], aid: Aid) -> list[bytes]:
        """A message that a node would reject for its form or its heading stays as it is."""
        try:
            fields, topic = unpack_map(parts[-1]), topic_of(parts)
            heading_deg = stated_heading(fields)
        except MessageError:
            return parts
        location, seq, t_ns = stated_location(fields), fields.get("seq"), fields.get("t_ns")
        journey, last = self._streams.pop(topic, (Journey(), 0))
        seq, t_ns = seq if type(seq) is int else last, t_ns if type(t_ns) is int else time.time_ns()
        if seq < last or journey.is_over(t_ns, location):
            journey = Journey()
        self._streams[topic] = journey, seq
        if len(self._streams) > MAX_STREAMS:
            del self._streams[next(iter(self._streams))]
        place = journey.follow(t_ns, location, heading_deg, aid)
        self._warn(place)
        if place.location and place.location is not journey.location:
            fields.pop(METRES, None)
            fields[DEGREES] = place.location.point
        if place.heading_trouble or place.heading_deg != journey.heading_deg:
            fields[HEADING] = math.nan if place.heading_deg is None else place.heading_deg
        return [*parts[:-1], msgpack.packb(fields)]

    def _warn(self, place: Place) -> None:
        if time.monotonic() < self._quiet_until:
            return
        if place.location and place.location.trouble:
            self._log.warning("location", f"Frames get no location. {place.location.trouble}")
        elif place.heading_trouble:
            self._log.warning("heading", f"Frames get no heading. {place.heading_trouble}")
