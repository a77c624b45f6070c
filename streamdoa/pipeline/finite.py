"""What becomes of samples that are NaN, infinite or absurd."""

import numpy as np

from streamdoa.estimation.checks import AnyArray, Integers
from streamdoa.estimation.estimates import LARGEST_VALUE
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError


def require_finite(frame: Frame, live_channels: Integers, is_plain: bool) -> None:
    """Reject a whole message for one bad snapshot, before any of its results can be published.

    A lone snapshot that is a result by itself is left to the kernel, which checks it for free.
    """
    if frame.snapshots > 1 or frame.next_part is not None or not is_plain:
        for part in frame.parts():
            if len(invalid := invalid_rows(part, live_channels)):
                raise not_finite(int(invalid[0]))


def invalid_rows(frame: Frame, live_channels: Integers | None = None) -> Integers:
    """The snapshots that hold NaN, infinity or absurd values in a channel that is used."""
    if frame.kind.scalar.kind != "f" or frame.snapshots == 0:
        return np.empty(0, np.int64)
    scalars = np.frombuffer(frame.data, frame.kind.scalar)
    if float(np.vdot(scalars, scalars)) <= LARGEST_VALUE**2:  # One pass, where all is well.
        return np.empty(0, np.int64)
    invalid = invalid_samples(frame)
    return np.flatnonzero((invalid if live_channels is None else invalid[:, live_channels]).any(1))


def invalid_samples(frame: Frame) -> AnyArray:
    """A mask of shape (snapshots, sensors)."""
    parts = np.frombuffer(frame.data, frame.kind.scalar).reshape(frame.snapshots, frame.sensors, -1)
    return np.asarray(~(np.abs(parts) <= np.float64(LARGEST_VALUE)).all(axis=2))


def not_finite(snapshot: int) -> MessageError:
    detail = f"expected finite samples, got NaN, infinity or a vast value in snapshot {snapshot}"
    return MessageError("not_finite", detail)
