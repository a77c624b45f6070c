"""Pick the sensors out of a wider stream."""

import numpy as np

from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError


def require_channels(channels: tuple[int, ...], width: int) -> None:
    if max(channels) >= width:
        detail = f"expected a channel {max(channels)} (--channels), got only 0 to {width - 1}"
        raise MessageError("sensors", detail)


def keep_channels(frame: Frame, channels: tuple[int, ...]) -> None:
    require_channels(channels, frame.sensors)
    for part in frame.parts():
        values = np.frombuffer(part.data, f"V{part.kind.size}").reshape(-1, part.sensors)
        part.data, part.sensors = values[:, channels].tobytes(), len(channels)
