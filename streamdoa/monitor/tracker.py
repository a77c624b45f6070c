"""The first release's name for `tracking.tracker`, which pickles and programs may hold."""

from streamdoa.tracking.tracker import Track, Tracker

__all__ = ["Track", "Tracker"]
