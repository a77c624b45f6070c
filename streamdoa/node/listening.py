"""A few seconds of the live input, as it comes and whatever the array's settings say."""

import threading
import time
from contextlib import closing
from pathlib import Path

from streamdoa.errors import InputError
from streamdoa.limits import MIB
from streamdoa.logs import log
from streamdoa.node.receiver import open_inlet
from streamdoa.paths import is_pipe
from streamdoa.pipeline.array import has_shape, stream_width
from streamdoa.pipeline.intake import Intake
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.service import FrameInputSettings
from streamdoa.transport.curve import Curve
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError

MOST_BYTES, FIRST_FRAME_S = 128 * MIB, 10.0


def listened(
    source: FrameInputSettings, curve: Curve, setup: Setup, seconds: float, stop: threading.Event
) -> list[Frame]:
    """The frames like the first, with all their channels. Raises InputError if there are none."""
    if is_pipe(Path(source.input)):
        raise InputError("give a pipe as FILE, not as --input")
    encoding = source.input_format, source.gnuradio_items, setup.front_end.sample_rate
    places = not has_shape(setup.array)
    intake = Intake(stream_width(setup.array), *encoding, takes_positions=places)
    frames: list[Frame] = []
    room, until, rejection = MOST_BYTES, time.monotonic() + max(seconds, FIRST_FRAME_S), ""
    with closing(open_inlet(source, curve, lossless=True)) as inlet:
        inlet.subscribe()
        log.info("listening on %s for %g s", inlet.endpoint, seconds)
        while room > 0 and time.monotonic() < until and not stop.is_set():
            inlet.socket.poll(100)
            inlet.maintain()
            for parts in inlet.drain(256):
                try:
                    frame = intake.frame(parts, time.time_ns())
                except MessageError as error:
                    rejection = f": {error}"
                    if error.cause == "sensors" and not frames:  # They state another number.
                        intake.expect(None, setup.front_end.sample_rate, None, places)
                    continue
                if frame.snapshots and _kind(frame) == _kind(frames[0] if frames else frame):
                    until = until if frames else time.monotonic() + seconds
                    frames += frame.parts()
                    room -= frame.queued_bytes
        if not frames:
            raise InputError(f"no good frame came from {inlet.endpoint}{rejection}")
    return frames


def _kind(frame: Frame) -> tuple[object, ...]:
    return frame.stream, frame.kind, frame.sensors, frame.frequency
