"""Send frames to a node."""

import time
from typing import Any, Self

from numpy.typing import ArrayLike

from streamdoa.transport.curve import Curve
from streamdoa.transport.link import FRAMES_ENDPOINT
from streamdoa.transport.outlet import Outlet
from streamdoa.wire.frames import encode_frame

LINGER_MS = 2000


class Publisher:
    """Sends snapshots to a node, as numbered frames with a time.

    Use it from one thread, and in a `with` block, which closes it.

    Args:
        endpoint: The ZeroMQ address of the node's input.
        topic: The name that the stream has in the results.
        bind: Give False for a node that runs with `--input-bind`.
        lossless: True to wait for a slow node, where frames would otherwise be dropped.
        wait: The seconds to wait for a node to connect, since it would miss earlier frames. None
            waits without a limit.
        curve: A `Curve`, for encryption.
        queue_frames: The most frames that may wait for each subscriber.

    Attributes:
        seq: The number that the next frame will have.
    """

    def __init__(
        self,
        endpoint: str = FRAMES_ENDPOINT,
        topic: str = "array",
        *,
        bind: bool = True,
        lossless: bool = False,
        wait: float | None = 2.0,
        curve: Curve | None = None,
        queue_frames: int = 1000,
    ) -> None:
        if curve:
            curve.check(binds=bind, connects=not bind)
        self._outlet = Outlet(
            endpoint, bind=bind, lossless=lossless, curve=curve, queue_messages=queue_frames
        )
        self.endpoint, self.seq = self._outlet.endpoint, 0
        self._topic, self._lossless = topic.encode(), lossless
        self.wait_for_subscriber(wait)

    def __repr__(self) -> str:
        parts = [f"topic {self._topic.decode()!r} at {self.endpoint}", f"next seq {self.seq}"]
        parts += ["lossless"] * bool(self._lossless) + ["closed"] * self._outlet.socket.closed
        return f"<Publisher: {', '.join(parts)}>"

    def wait_for_subscriber(self, timeout: float | None = None) -> bool:
        """Wait up to `timeout` seconds, or for ever, for a subscriber. Return whether one came."""
        return self._outlet.wait_for_subscribers(1, timeout)

    def send(self, snapshots: ArrayLike, t_ns: int | None = None, **fields: Any) -> int:
        """Send one frame, and return its number `seq`.

        Args:
            snapshots: One snapshot, or an array of shape (snapshots, sensors).
            t_ns: The Unix time of the first snapshot, in nanoseconds. The default is now.
            fields: Further keys of the frame, such as `sample_rate` or `heading_deg`.
        """
        seq = int(fields.pop("seq", self.seq))
        stamp = time.time_ns() if t_ns is None else t_ns
        parts = [self._topic, encode_frame(snapshots, seq=seq, t_ns=stamp, **fields)]
        while not self._outlet.send(parts):
            pass
        if seq % 1024 == 0:
            self._outlet.subscriptions()
        self.seq = seq + 1
        return seq

    def close(self) -> None:
        """Close the socket. Queued frames get two seconds to leave, or no limit if `lossless`."""
        self._outlet.close(-1 if self._lossless else LINGER_MS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is None:
            self.close()
        else:
            self._outlet.close(LINGER_MS)
