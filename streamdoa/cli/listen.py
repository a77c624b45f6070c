import sys
import threading
from contextlib import closing
from typing import Any

import click

from streamdoa.cli import help, options, stopping
from streamdoa.errors import InputError
from streamdoa.offline.chosen import ARRAY_CONFIG, ChosenSettings
from streamdoa.playback.choice import TOLERANCE_DEG, Wanted
from streamdoa.playback.following import follow
from streamdoa.playback.loudspeaker import Loudspeaker
from streamdoa.playback.piping import FORMATS, PipeOutput
from streamdoa.settings import peers, units, values
from streamdoa.settings.service import CurveSettings, MonitorSettings, ResultInputSettings
from streamdoa.transport.subscriber import Subscriber

ANGLE: dict[str, Any] = {"type": options.read_by(values.degrees(360)), "metavar": "DEG"}


@help.command(
    "listen",
    {
        "The strongest source, into a file; with no pipe or file it plays": "--seconds 2 > one.wav",
        "The talker at 40°, as raw samples": "--doa-deg 40 --format s16 --seconds 2 | wc -c",
    },
)
@options.settings(
    ResultInputSettings,
    CurveSettings,
    in_file=(*ARRAY_CONFIG, MonitorSettings),
    view=peers.for_reader,
)
@click.option("--id", type=click.IntRange(0), help="This track's source, and not the strongest.")
@click.option("--doa-deg", help="The source nearest to this, followed as it moves.", **ANGLE)
@click.option("--bearing-deg", help="The same, by the compass.", **ANGLE)
@click.option(
    "--tolerance-deg",
    type=options.Number(0, 180),
    default=TOLERANCE_DEG,
    show_default=True,
    metavar="DEG",
    help="How far from that a source may be.",
)
@click.option("--stream", type=options.utf8_text, metavar="NAME", help="Only this stream.")
@click.option(
    "--frequency",
    type=options.read_by(values.positive(units.HERTZ)),
    metavar="HZ",
    help="Only the channel that holds this frequency.",
)
@click.option("--device", metavar="NAME", help="Play on this sound card; '' is the default one.")
@click.option(
    "--format",
    "form",
    type=click.Choice(list(FORMATS)),
    help="For standard output. By default wav, or cf32 for complex samples.",
)
@click.option(
    "--rate", type=options.Number(100, 1e8, units.HERTZ), metavar="HZ", help="Resample to this."
)
@click.option(
    "--gain-db",
    type=options.Number(-120, 120),
    metavar="DB",
    help="A fixed gain. By default a pipe gets none, and a loudspeaker what it needs.",
)
@click.option("--seconds", type=options.SECONDS, help="Stop after this long.")
def command(
    chosen: ChosenSettings,
    device: str | None,
    form: str | None,
    rate: float | None,
    gain_db: float | None,
    seconds: float | None,
    **selection: Any,
) -> None:
    """Play one source of a node that runs with --separate, or write it to a pipe."""
    if sum(selection[name] is not None for name in ("id", "doa_deg", "bearing_deg")) > 1:
        raise InputError("--id, --doa-deg and --bearing-deg each choose the source: keep one")
    source, stop = chosen[ResultInputSettings], stopping.stop_event(seconds)
    curve = chosen[CurveSettings].curve(source.input_bind)
    gain = None if gain_db is None else 10 ** (gain_db / 20)
    topics = "signal", "status"
    with (
        closing(_output(device, form, rate, gain, stop)) as output,
        Subscriber(source.input, topics, bind=source.input_bind, curve=curve) as subscriber,
    ):
        follow(subscriber, Wanted(**selection), output, stop)


def _output(
    device: str | None,
    form: str | None,
    rate: float | None,
    gain: float | None,
    stop: threading.Event,
) -> Loudspeaker | PipeOutput:
    if device is None and not sys.stdout.isatty():
        return PipeOutput(sys.stdout.fileno(), form, rate, gain, stop)
    if form:
        raise InputError("--format is for a pipe or a file: add one, and leave out any --device")
    return Loudspeaker(device or "", rate, gain)
