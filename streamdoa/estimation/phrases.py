"""Pieces of the library's reprs."""

from collections.abc import Sequence

MOST_LISTED = 8


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(items: Sequence[object]) -> str:
    shown = [*map(str, items[:MOST_LISTED]), *["…"] * (len(items) > MOST_LISTED)]
    return f"[{', '.join(shown)}]"
