"""Memory management for a process of our own."""

import gc

from streamdoa.limits import MIB

# More than the lists and dicts of a batch, which are freed by their counts alone.
YOUNG_OBJECTS = 100_000
LARGEST_REUSED_BYTES = 24 * MIB


def tune_for_streaming() -> None:
    """Results hold no cycles, and a full pass over Numba's objects would pause the stream."""
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS)
    # Once it has freed so large a block, glibc reuses smaller ones. It would otherwise return each
    # frame's pages, and fault them in again for the next.
    bytes(LARGEST_REUSED_BYTES)
