from contextlib import closing

import click

from streamdoa.cli import help, options, stopping
from streamdoa.inputs.devices.heimdall import Bridge
from streamdoa.logs import log
from streamdoa.node.notify import Notifier
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.settings.service import CurveSettings, FrameOutputSettings, KrakenSettings
from streamdoa.transport.publisher import Publisher

# A frame is 40 MiB, and a node that is this far behind wants fresh ones.
QUEUE_FRAMES = 4
GROUPS = (KrakenSettings, FrameOutputSettings, CurveSettings)


@help.command(
    "kraken",
    {
        "Heimdall on this machine": "",
        "For a node that listens on another port": "--output tcp://127.0.0.1:5557",
    },
)
@options.settings(*GROUPS, in_file=GROUPS)
@click.option("--seconds", type=options.SECONDS, help="Stop after this long.")
def command(chosen: ChosenSettings, seconds: float | None) -> None:
    """Send a KrakenSDR's samples as frames."""
    kraken, target = chosen[KrakenSettings], chosen[FrameOutputSettings]
    stop, bind = stopping.stop_event(seconds), not target.output_connect
    curve = chosen[CurveSettings].curve(bind)
    with closing(
        Publisher(target.output, kraken.topic, bind=bind, curve=curve, queue_frames=QUEUE_FRAMES)
    ) as publisher:
        log.info("frames from %s:%d go to %s", kraken.host, kraken.port, publisher.endpoint)
        Notifier().send("READY=1")
        bridge = Bridge(kraken.host, kraken.port, publisher, stop)
        bridge.run()
    log.info("stopped: %s", ", ".join(f"{count} {name}" for name, count in bridge.counts.items()))
