"""Say where the array is in frames that are already encoded."""

from typing import Any

import msgpack

from streamdoa.limits import MAX_STREAMS
from streamdoa.wire.locations import HEADING, PAIRS
from streamdoa.wire.packing import MessageError, unpack_map
from streamdoa.wire.topics import topic_of


class Stamper:
    """As in a node, a stream that has stated its own location or heading keeps to that."""

    def __init__(self) -> None:
        self._own: dict[bytes, set[str]] = {}

    def stamped(self, parts: list[bytes], place: dict[str, Any]) -> list[bytes]:
        """A message that is no map stays as it is."""
        if not place:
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
        added = {key: value for key, value in place.items() if key not in own}
        return [*parts[:-1], msgpack.packb(fields | added)] if added else parts
