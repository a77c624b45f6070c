"""Feed a node from a pipe, as one more sender would.

Its rules for overload then hold as they are.
"""

import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from streamdoa.errors import InputError
from streamdoa.inputs.hints import PipeSettings
from streamdoa.inputs.pipe import Pipe
from streamdoa.offline.replay import piped
from streamdoa.pipeline.array import stream_width, with_default_sensors
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.service import FrameInputSettings
from streamdoa.transport.outlet import Outlet
from streamdoa.transport.pacing import send_paced

if TYPE_CHECKING:
    from streamdoa.node.node import Node

QUEUE_FRAMES = 32


class Feeder:
    """`setup` and `source` are for the node.

    `close` raises what ended the feeding, if a fault did.
    """

    def __init__(self, source: FrameInputSettings, settings: PipeSettings, setup: Setup) -> None:
        self._stop, self._fault = threading.Event(), list[BaseException]()
        self._arguments = (
            Path(source.input),
            settings,
            stream_width(setup.array),
            setup.front_end.sample_rate,
        )
        self._pipe: Pipe | None = None
        if self._arguments[2] is None and setup.array.channels is None:  # Only the header can tell.
            self._pipe = Pipe(*self._arguments, self._stop)
            setup = replace(setup, array=with_default_sensors(setup.array, self._pipe.channels))
        self._folder = tempfile.TemporaryDirectory()  # Private, unlike a port.
        self._outlet = Outlet(
            f"ipc://{self._folder.name}/frames", lossless=True, queue_messages=QUEUE_FRAMES
        )
        self.setup = setup
        self.source = replace(
            source, input=self._outlet.endpoint, input_bind=False, input_format="frame", topic=()
        )
        self._thread: threading.Thread | None = None

    def start(self, node: "Node") -> None:
        self._thread = threading.Thread(target=self._feed, args=[node], daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()

    def close(self) -> None:
        self._stop.set()
        if self._thread is not None:
            self._thread.join()
        self._outlet.close()
        self._folder.cleanup()
        if self._fault:
            raise self._fault[0]

    def _feed(self, node: "Node") -> None:
        try:
            pipe = self._pipe or Pipe(*self._arguments, self._stop)
            node.check_stream(pipe.kind, pipe.sample_rate, pipe.channels)
            while not self._stop.is_set() and not self._outlet.wait_for_subscribers(1, 0.1):
                pass
            sent = send_paced(
                self._outlet, ((0, parts) for _, parts in piped(pipe, None)), self._stop
            )
            while node.received < sent and not self._stop.is_set():
                time.sleep(0.01)
        except (InputError, OSError, ValueError) as error:
            if not self._stop.is_set():
                self._fault.append(InputError(str(error)))
        finally:
            node.stop()
