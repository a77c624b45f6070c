"""A sender may state its positions once. Any part of a recording must still have them."""

from contextlib import suppress
from typing import Any

import msgpack

from streamdoa.pipeline.placement import checked_positions
from streamdoa.wire.packing import MessageError, unpack_map
from streamdoa.wire.topics import topic_of

KEY = "positions_m"
# A frame's other keys stand within this of one of its ends. The samples are too many to search.
KEYS_BYTES = 48 << 10
# These keep a recording's header under its 1 MiB.
MOST_TOPICS, MOST_POSITIONS = 128, 8192


class LastPositions:
    """For each topic of some messages, which are otherwise left undecoded."""

    def __init__(self, by_topic: dict[bytes, Any] | None = None) -> None:
        self.by_topic = dict(by_topic or {})
        self._restated: set[bytes] = set()

    def note(self, parts: list[bytes]) -> None:
        payload, key = parts[-1], KEY.encode()
        if payload.find(key, 0, KEYS_BYTES) < 0 and payload.find(key, -KEYS_BYTES) < 0:
            return
        with suppress(MessageError):
            raw, held = unpack_map(payload).get(KEY), self.by_topic
            if type(raw) is list and raw != held.get(topic_of(parts)):
                checked_positions(raw, (len(raw),))
                held[topic_of(parts)] = raw
                while len(held) > MOST_TOPICS or sum(map(len, held.values())) > MOST_POSITIONS:
                    del held[next(iter(held))]

    def restated(self, parts: list[bytes]) -> list[bytes]:
        """The message; with its topic's positions, if it is the first to be given here."""
        if (topic := topic_of(parts)) in self.by_topic and topic not in self._restated:
            with suppress(MessageError):
                fields = unpack_map(parts[-1])
                self._restated.add(topic)
                if fields.get(KEY) is None:
                    return [*parts[:-1], msgpack.packb(fields | {KEY: self.by_topic[topic]})]
        return parts
