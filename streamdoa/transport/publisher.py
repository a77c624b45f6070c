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
    """Numbers, stamps and sends frames. Use it from one thread.

    Args:
        endpoint: where the node's input is.
        topic: names the stream in the results.
        bind: False for a node that runs with `--input-bind`.
        lossless: wait for a slow node, and do not drop frames.
        wait: seconds to wait for a subscriber, who would miss earlier frames; None has no limit.
        curve: key files, for encryption.
        queue_frames: how many frames may wait for each subscriber.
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
        return self._outlet.wait_for_subscribers(1, timeout)

    def send(self, snapshots: ArrayLike, t_ns: int | None = None, **fields: Any) -> int:
        """Send one snapshot or rows of them, and return the frame's `seq`.

        `t_ns` is now by default. Other `fields`, such as `sample_rate`, become keys of the frame.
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
        """Lets queued frames leave: all of them if lossless, else for up to two seconds."""
        self._outlet.close(-1 if self._lossless else LINGER_MS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is None:
            self.close()
        else:
            self._outlet.close(LINGER_MS)
