"""Names in a message."""

from collections.abc import Iterable

_MOST_NAMED = 12


def listing(items: Iterable[object]) -> str:
    texts = list(map(str, items))
    more = len(texts) - _MOST_NAMED
    return ", ".join(texts[:_MOST_NAMED]) + f" and {more} more" * (more > 0)
