"""The positions that a stream's frames state. They hold until a later frame states others."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamdoa.settings import values
from streamdoa.settings.estimation import Points
from streamdoa.wire.packing import bad_field

# Measured positions jitter. This share of the array's size turns a bearing by about 0.3°.
POSITION_TOLERANCE = 0.005
FARTHEST_M = 1e9


@dataclass(slots=True)
class Placement:
    """Many senders state them in every frame, so they are checked only when they change."""

    _raw: Any = None
    _points: Points | None = None
    _width: int = 0

    def of(self, raw: Any, width: int, channels: tuple[int, ...] | None) -> Points | None:
        """The sensors', for a frame of `width` channels that states `raw`. Raises MessageError."""
        if raw is not None and (raw != self._raw or width != self._width):
            points = checked_positions(
                raw, (width,) if channels is None else (width, len(channels))
            )
            if self._points is None or _has_moved(points, self._points):
                self._points = points
            self._raw, self._width = raw, width
        if self._points is None or width != self._width:
            return None
        if channels is None or len(self._points) != width:
            return self._points
        return tuple([self._points[channel] for channel in channels])


def checked_positions(raw: Any, counts: tuple[int, ...]) -> Points:
    try:
        points = values.positions_m(raw) if type(raw) is list else ()  # Text could name a file.
    except ValueError:
        points = ()
    if not isinstance(points, tuple) or len(points) not in counts:
        expected = f"a row of x, y and perhaps z for each of {counts[0]} sensors"
        raise bad_field("positions_m", expected, raw)
    if np.abs(points).max() > FARTHEST_M:
        raise bad_field("positions_m", "metres", raw)
    return points


def _has_moved(points: Points, known: Points) -> bool:
    """Carrying the whole array along changes no bearing."""
    if np.shape(points) != np.shape(known):
        return True
    shifts, size = np.subtract(points, known), np.ptp(known, axis=0).max()
    return bool(np.ptp(shifts, axis=0).max() > POSITION_TOLERANCE * size)
