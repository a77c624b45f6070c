"""From a node's messages to an output."""

import threading
import time

from streamdoa.playback.choice import Wanted
from streamdoa.playback.commentary import Commentary
from streamdoa.playback.joining import Joiner
from streamdoa.playback.loudspeaker import Loudspeaker
from streamdoa.playback.pieces import Piece
from streamdoa.playback.piping import PipeOutput
from streamdoa.transport.subscriber import Subscriber

# The pieces of one step follow each other within the first of these.
GATHER_S, IDLE_S = 0.005, 0.02


def follow(
    subscriber: Subscriber, wanted: Wanted, output: Loudspeaker | PipeOutput, stop: threading.Event
) -> None:
    """Until `stop` is set. Raises InputError if the node or its signal does not suit."""
    joiner, commentary = Joiner(wanted), Commentary(wanted, subscriber.endpoint, time.monotonic())
    while not stop.is_set():
        message = subscriber.receive(GATHER_S if joiner.is_gathering else IDLE_S)
        now, part = time.monotonic(), None
        if message is None:
            part = joiner.flush(now)
        elif message[0] == "status":
            commentary.note_status(message[1], now)
        else:
            commentary.note_piece(piece := Piece.of(message[1]), now)
            part = joiner.add(piece, now)
        if part:
            commentary.note_part(part, now)
            output.take(part, now)
        elif not joiner.is_gathering:
            commentary.idle(now)
            output.idle(now)
    commentary.conclude()
