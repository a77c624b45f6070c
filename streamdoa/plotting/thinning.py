"""Points to draw, in a memory that does not grow with a file."""

from collections.abc import Iterable
from typing import Any


class Thinned:
    """Each point starts with its result's number."""

    def __init__(self) -> None:
        self.points: list[tuple[Any, ...]] = []
        self._share = 1.0

    def add(self, points: Iterable[tuple[Any, ...]]) -> None:
        # By the golden ratio, because a fixed stride would miss what comes in turns.
        self.points += [each for each in points if each[0] * 0.6180339887498949 % 1 < self._share]

    def halve(self) -> None:
        points, self.points, self._share = self.points, [], self._share / 2
        self.add(points)
