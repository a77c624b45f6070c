import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

import click

from streamdoa.cli import help, options, stopping
from streamdoa.errors import InputError
from streamdoa.inputs.hints import FileSettings
from streamdoa.inputs.pipe import Pipe
from streamdoa.logs import log
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.offline.replay import Playlist, Span, piped
from streamdoa.paths import is_pipe
from streamdoa.settings import peers, units
from streamdoa.settings.estimation import RateSettings, SensorSettings
from streamdoa.settings.service import CurveSettings, FrameOutputSettings, MessageSettings
from streamdoa.tracking.following import UNTIMED_FRAMES_PER_S
from streamdoa.transport.outlet import Outlet
from streamdoa.transport.pacing import await_subscribers, send_paced

# Frames can be large, and a short queue costs nothing when the sender waits.
QUEUE_FRAMES = 32


@help.command(
    "replay",
    {
        "Twice as fast as it was recorded": "roof.sdoa --pace 2",
        "As fast as a node takes it": "snapshots.npy --flat-out",
    },
)
@click.argument("files", metavar="FILE...", type=options.FILE, nargs=-1, required=True)
@options.settings(
    FrameOutputSettings,
    SensorSettings,
    RateSettings,
    FileSettings,
    CurveSettings,
    view=peers.for_sender,
)
@click.option(
    "--pace", "--speed", "speed", type=options.POSITIVE, help="A multiple of the recorded pace."
)
@click.option(
    "--rate",
    type=options.Number(0, None, units.HERTZ, min_open=True),
    help="Frames a second, whatever the recorded pace.",
)
@click.option("--flat-out", is_flag=True, help="As fast as the subscriber takes them.")
@click.option("--loop", is_flag=True, help="Start again at the end.")
@click.option(
    "--start",
    type=options.Number(0, None, units.SECONDS),
    default=0.0,
    help="Seconds from the first frame.",
)
@click.option(
    "--end",
    type=options.Number(0, None, units.SECONDS, min_open=True),
    default=math.inf,
    help="Seconds from the first frame.",
)
@click.option("--start-frame", type=click.IntRange(0), default=0, help="The first frame, from 0.")
@click.option("--end-frame", type=click.IntRange(1), help="The first frame not to send.")
@click.option(
    "--topic",
    type=options.utf8_text,
    metavar="NAME",
    help="In place of the recorded topics, or of the file's name.",
)
@click.option(
    "--subscribers",
    type=click.IntRange(0),
    default=1,
    show_default=True,
    help="Wait for this many.",
)
def command(
    chosen: ChosenSettings,
    files: tuple[Path, ...],
    speed: float | None,
    rate: float | None,
    flat_out: bool,
    loop: bool,
    start: float,
    end: float,
    start_frame: int,
    end_frame: int | None,
    topic: str | None,
    subscribers: int,
) -> None:
    """Send any supported file as frames. A slow subscriber slows it down."""
    if sum(map(bool, (speed, rate, flat_out))) > 1:
        raise InputError("--pace (or --speed), --rate and --flat-out each set the pace: keep one")
    setup, topic = chosen.uncorrected_setup(), chosen[MessageSettings].sent_topic(topic)
    rate = rate or (None if speed or flat_out else chosen.values.get("rate"))
    # Every channel is sent: the node picks its own.
    hints = replace(chosen.for_files(setup).hints, channels=None)
    span = Span(start, end, start_frame, end_frame or math.inf)
    sample_rate, stop = chosen[RateSettings].sample_rate, stopping.stop_event()
    if any(map(is_pipe, files)):
        if len(files) > 1 or loop or span != Span():
            raise InputError("a pipe is played alone, once and whole: save it to a file first")
        messages = piped(Pipe(files[0], hints.file, hints.sensors, sample_rate, stop), topic)
    else:
        playlist = Playlist(list(files), hints, sample_rate, topic, span)
        if next(iter(playlist), None) is None:
            raise InputError("there is no frame to send between the start and the end")
        messages = _from_zero(playlist, loop)
    target = chosen[FrameOutputSettings]
    bind = not target.output_connect
    curve = chosen[CurveSettings].curve(bind)
    outlet = Outlet(
        target.output, bind=bind, lossless=True, queue_messages=QUEUE_FRAMES, curve=curve
    )
    await_subscribers(outlet, subscribers, stop)
    if rate:
        messages = ((number / rate, parts) for number, (_, parts) in enumerate(messages))
    else:
        messages = ((0 if flat_out else second / (speed or 1), parts) for second, parts in messages)
    sent = send_paced(outlet, _watching(outlet, subscribers, messages), stop)
    stopping.close_when_sent(outlet, stop, patient=True)
    log.info("sent %d frames", sent)


def _watching(
    outlet: Outlet, subscribers: int, messages: Iterator[tuple[float, list[bytes]]]
) -> Iterator[tuple[float, list[bytes]]]:
    """Nothing holds frames for a subscriber who has left, so say when one does."""
    attended = True
    for number, message in enumerate(messages):
        was_attended, attended = attended, outlet.subscriptions() >= subscribers
        if was_attended and not attended:
            log.warning("a subscriber left before frame %d, and misses what follows", number)
        yield message


def _from_zero(playlist: Playlist, loop: bool) -> Iterator[tuple[float, list[bytes]]]:
    """Seconds from the first message on. A new lap starts one mean interval after the last."""
    lap_start = 0.0
    for _ in count() if loop else range(1):
        first, elapsed, intervals = None, 0.0, -1
        for second, parts in playlist:
            first = second if first is None else first
            elapsed, intervals = second - first, intervals + 1
            yield lap_start + elapsed, parts
        lap_start += elapsed + (elapsed / intervals if elapsed else 1 / UNTIMED_FRAMES_PER_S)
