import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import click

from streamdoa.cli import help, options, stopping
from streamdoa.cli.feeder import live_input
from streamdoa.errors import InputError
from streamdoa.inputs.formats.recording import RECORDED_SETTINGS
from streamdoa.inputs.registry import FORMATS
from streamdoa.limits import MIB
from streamdoa.logs import LimitedLog, log
from streamdoa.node.notify import Notifier
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.pipeline.array import has_shape, stream_width
from streamdoa.pipeline.completion import Stated, completed
from streamdoa.pipeline.description import array_size
from streamdoa.pipeline.intake import Intake
from streamdoa.pipeline.setup import Setup
from streamdoa.recorder.from_gpsd import Messages, stamping
from streamdoa.recorder.native import RecordingWriter
from streamdoa.recorder.sigmf_writer import SigmfWriter
from streamdoa.settings.estimation import PlaceSettings, RateSettings, SensorSettings
from streamdoa.settings.service import CurveSettings, FrameInputSettings, GpsdSettings
from streamdoa.transport.inlet import Inlet

_OTHER_FORMATS = {end for each in FORMATS.values() for end in each.suffixes} - {".sdoa"}


@help.command(
    "record",
    {
        "A hundred frames": "roof.sdoa --count 100",
        "As SigMF, for other programs": "roof.sigmf-meta --seconds 1",
    },
)
@click.argument("file", type=options.FILE)
@options.settings(
    FrameInputSettings, SensorSettings, RateSettings, PlaceSettings, GpsdSettings, CurveSettings
)
@click.option(
    "--format", "kind", type=click.Choice(["sdoa", "sigmf"]), help="By default, by FILE's name."
)
@click.option(
    "--rotate-mib",
    type=options.POSITIVE,
    default=1024,
    show_default=True,
    help="Start the next file at this size.",
)
@click.option("--count", "--frames", type=click.IntRange(1), help="Stop after this many frames.")
@click.option("--seconds", type=options.SECONDS, help="Stop after this long.")
def command(
    chosen: ChosenSettings,
    file: Path,
    kind: str | None,
    rotate_mib: float,
    count: int | None,
    seconds: float | None,
) -> None:
    """Write frames to FILE, and never over an existing one."""
    source, curve, setup = live_input(chosen, chosen.uncorrected_setup())
    sensors, warnings = stream_width(setup.array), LimitedLog()
    stream = sensors, source.input_format, source.gnuradio_items, chosen[RateSettings].sample_rate
    sigmf = kind == "sigmf" or (kind is None and file.suffix.lower().startswith(".sigmf"))
    if not sigmf and file.suffix.lower() in _OTHER_FORMATS:
        log.warning("%s will be a streamdoa recording, whatever its name: call it .sdoa", file)
    if sigmf and source.input_format == "gnuradio" and sensors is None:
        raise InputError(
            "SigMF from GNU Radio needs --sensors, or with --channels, --stream-channels"
        )
    place, gpsd = chosen[PlaceSettings], chosen[GpsdSettings].gpsd
    if gpsd and (sigmf or source.input_format == "gnuradio"):
        raise InputError(
            "--gpsd adds the location to each frame, and neither SigMF nor GNU Radio's messages "
            "have room for it: record frames as .sdoa, or give --location"
        )
    inlet = Inlet(
        source.input,
        bind=source.input_bind,
        topics=source.topic,
        curve=curve,
        max_message_bytes=source.max_message_bytes,
        queue_messages=source.queue_messages(lossless=True),
        on_oversize=lambda: warnings.warning(
            "size", "lost a message larger than --max-message-mib"
        ),
    )
    stop = stopping.stop_event(seconds)
    with closing(inlet), stamping(gpsd, place) as stamped:
        writer: RecordingWriter | SigmfWriter
        if sigmf:
            writer = SigmfWriter(file, rotate_mib * MIB, Intake(*stream), place)
        else:
            stated = chosen.values | {"sensors": sensors, "input_format": source.input_format}
            metadata = {
                key: stated[key] for key in RECORDED_SETTINGS if stated.get(key) is not None
            }
            metadata |= place.place_keys() if gpsd or place.fixed_location else {}
            if place.heading_deg is not None and "heading_deg" not in metadata:
                log.warning(
                    "a recording keeps --heading-deg only with --location, --location-m or --gpsd: "
                    "give it again to `process`"
                )
            writer = RecordingWriter(file, rotate_mib * MIB, metadata)
        with closing(writer):
            inlet.subscribe()
            log.info("ready: frames from %s", inlet.endpoint)
            batches = _copied(inlet, writer, stamped, count or math.inf, stop)
            if sensors or source.input_format == "frame":
                intake = Intake(*stream, setup.array.channels, not has_shape(setup.array))
                _describe_the_array(setup, intake, batches)
            deque(batches, 0)
    skipped = (
        f", skipped {writer.skipped}" if isinstance(writer, SigmfWriter) and writer.skipped else ""
    )
    log.info("recorded %d frames%s", writer.frames, skipped)


def _describe_the_array(setup: Setup, intake: Intake, batches: Iterator[list[list[bytes]]]) -> None:
    """As a node would complete it from the first good frame, so that a slip shows at once."""
    warnings = LimitedLog(3600)
    for first, *_ in filter(None, batches):
        try:
            whole = completed(setup, Stated.of(intake.frame(first, 0)))
            return log.info("the array: %s", array_size(whole, whole.resolved, is_tuned=False))
        except InputError as error:
            warnings.warning("unsuited", f"a frame does not suit the settings: {error}")


def _copied(
    inlet: Inlet,
    writer: RecordingWriter | SigmfWriter,
    stamped: Callable[[Messages], Messages],
    count: float,
    stop: threading.Event,
) -> Iterator[list[list[bytes]]]:
    """Each batch of messages, once it is written."""
    notifier, fed, is_ending = Notifier(), 0.0, False
    notifier.send("READY=1")
    while writer.frames < count and not (is_ending and inlet.has_ended()):
        messages = inlet.receive(0.1, most=int(min(count - writer.frames, 256)))
        writer.write(stamped(messages), time.time_ns())
        yield messages
        if time.monotonic() - fed > notifier.watchdog_s / 4:
            fed = time.monotonic()
            notifier.alive()
        if stop.is_set() and not is_ending:
            is_ending = True
            inlet.unsubscribe()
