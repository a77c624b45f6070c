"""Feed a node from a pipe or a sound card, as one more sender would.

Its rules for overload then hold as they are. The other commands that take frames get a card's so.
"""

import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamdoa.errors import InputError
from streamdoa.inputs.devices.card import Card
from streamdoa.inputs.hints import PipeSettings
from streamdoa.inputs.pipe import Pipe
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.offline.replay import piped
from streamdoa.pipeline.array import stream_width, with_default_sensors
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.service import CurveSettings, FrameInputSettings
from streamdoa.transport.curve import Curve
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
        width, rate = stream_width(setup.array), setup.front_end.sample_rate
        self._arguments = Path(source.input), settings, width, rate
        self._input: Pipe | Card | None = None
        if source.card is not None:
            self._input = Card(source.card, width, setup.array.channels, rate, settings.frame_size)
        elif width is None and setup.array.channels is None:  # Only the header can tell.
            self._input = Pipe(*self._arguments, self._stop)
        if self._input is not None:
            setup = replace(setup, array=with_default_sensors(setup.array, self._input.channels))
        self._folder = tempfile.TemporaryDirectory()  # Private, unlike a port.
        self._outlet = Outlet(
            f"ipc://{self._folder.name}/frames", lossless=True, queue_messages=QUEUE_FRAMES
        )
        self.setup = setup
        self.source = replace(
            source, input=self._outlet.endpoint, input_bind=False, input_format="frame", topic=()
        )
        self._thread: threading.Thread | None = None

    def fitted(self, setup: Setup) -> Setup:
        """Reloaded settings, with what the input told. Raises InputError if they cannot hold."""
        card = self._input if isinstance(self._input, Card) else None
        if sensors := card.channels if card else self.setup.array.sensors:
            setup = replace(setup, array=with_default_sensors(setup.array, sensors))
        if card and (
            setup.front_end.sample_rate not in (None, card.sample_rate)
            or stream_width(setup.array) not in (None, card.channels)
            or max(setup.array.channels or (0,)) >= card.channels
        ):
            raise InputError(
                f"the card is open with {card.channels} channels at {card.sample_rate:g} Hz, "
                "and only a restart changes that"
            )
        return setup

    def start(self, node: "Node | None" = None) -> None:
        if node and isinstance(card := self._input, Card):
            node.watch_for("card", lambda: card.trouble)
        self._thread = threading.Thread(target=self._feed, args=[node], daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()

    def close(self) -> None:
        self._stop.set()
        if self._thread is not None:
            self._thread.join()
        if isinstance(self._input, Card):
            self._input.close()
        self._outlet.close()
        self._folder.cleanup()
        if self._fault:
            raise self._fault[0]

    def _feed(self, node: "Node | None") -> None:
        try:
            opened = self._input or Pipe(*self._arguments, self._stop)
            if node:
                node.check_stream(opened.kind, opened.sample_rate, opened.channels)
            while not self._stop.is_set() and not self._outlet.wait_for_subscribers(1, 0.1):
                pass
            messages = ((0, parts) for parts in self._messages(opened))
            sent = send_paced(self._outlet, messages, self._stop)
            while node and node.received < sent and not self._stop.is_set():
                time.sleep(0.01)
        except (InputError, OSError, ValueError) as error:
            if not self._stop.is_set():
                self._fault.append(InputError(str(error)))
        finally:
            if node:
                node.stop()

    def _messages(self, opened: Pipe | Card) -> Iterator[list[bytes]]:
        if isinstance(opened, Pipe):
            return (parts for _, parts in piped(opened, None))
        return opened.messages(self._stop)


def live_input(chosen: ChosenSettings, setup: Setup) -> tuple[FrameInputSettings, Curve, Setup]:
    """Where to subscribe to `--input`, with which keys, and the settings with what a card tells.

    A card stays open until the command ends.
    """
    source = chosen[FrameInputSettings]
    if source.card is None:
        return source, chosen[CurveSettings].curve(source.input_bind), setup
    feeder = Feeder(source, chosen[PipeSettings], setup)
    click.get_current_context().call_on_close(feeder.close)
    feeder.start()
    return feeder.source, Curve(), feeder.setup
