"""Say where the array is in frames that are already encoded."""

import math
from typing import Any

import msgpack

from streamdoa.limits import MAX_STREAMS
from streamdoa.wire.locations import DEGREES, HEADING, PAIRS
from streamdoa.wire.packing import MessageError, unpack_map
from streamdoa.wire.topics import topic_of


class Stamper:
    """As in a node, a stream that has stated its own location or heading keeps to that."""

    def __init__(self, follows_another: bool = False) -> None:
        """After another recording, frames with a location and no heading say so with NaN."""
        self._follows_another = follows_another
        self._own: dict[bytes, set[str]] = {}

    def stamped(self, parts: list[bytes], place: dict[str, Any]) -> list[bytes]:
        """A message that is no map stays as it is."""
        if not place and not (self._follows_another and DEGREES.encode() in parts[-1]):
            return parts
        try:
            fields, topic = unpack_map(parts[-1]), topic_of(parts)
        except MessageError:
            return parts
        own = self._own[topic] = self._own.pop(topic, set())
        if len(self._own) > MAX_STREAMS:
            del self._own[next(iter(self._own))]
        for keys in (PAIRS, [HEADING]):
            if any(fields.get(key) is not None for key in keys):
                own.update(keys)
        if self._follows_another and not PAIRS.keys().isdisjoint(own | place.keys()):
            place = {HEADING: math.nan} | place
        added = {key: value for key, value in place.items() if key not in own}
        return [*parts[:-1], msgpack.packb(fields | added)] if added else parts
