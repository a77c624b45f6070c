"""Garbage collection for a process of our own."""

import gc

# More than the lists and dicts of a batch, which are freed by their counts alone.
YOUNG_OBJECTS = 100_000


def collect_garbage_rarely() -> None:
    """Results hold no cycles, and a full pass over Numba's objects would pause the stream."""
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS)
