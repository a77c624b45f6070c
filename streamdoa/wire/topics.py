"""Which topics a user asked for."""

from collections.abc import Sequence


class Topics:
    """Whole topics, or with a trailing "*" all that start so; given none, everything."""

    def __init__(self, names: Sequence[str] = ()) -> None:
        self._exact = {name.encode() for name in names if not name.endswith("*")}
        self._prefixes = tuple(name[:-1].encode() for name in names if name.endswith("*"))
        self.takes_all = not names
        # ZeroMQ knows only prefixes.
        self.subscriptions = (*self._exact, *self._prefixes) or (b"",)

    def __contains__(self, topic: bytes) -> bool:
        return self.takes_all or topic in self._exact or topic.startswith(self._prefixes)


def topic_of(parts: list[bytes]) -> bytes:
    """A message of one part has none."""
    return parts[0] if len(parts) > 1 else b""
