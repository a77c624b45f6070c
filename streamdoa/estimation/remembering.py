"""A cache of one object's method."""

import weakref
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

T = TypeVar("T")


def remembering(method: Callable[..., T], most: int | None = None) -> Callable[..., T]:
    """For the method's own object to keep, and to call.

    A plain `lru_cache` would make a cycle of the two, and a stream rarely collects cycles.
    """
    weak = weakref.WeakMethod(method)

    def call(*arguments: Any) -> T:
        bound = weak()
        assert bound is not None
        return bound(*arguments)

    return lru_cache(most)(call)
