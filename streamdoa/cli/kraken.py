from contextlib import closing

import click

from streamdoa.cli import options
from streamdoa.inputs.heimdall import Bridge
from streamdoa.logs import log
from streamdoa.settings.service import CurveSettings, FrameOutputSettings
from streamdoa.transport.publisher import Publisher

# A frame is 40 MiB, and a node that is this far behind wants fresh ones.
QUEUE_FRAMES = 4


@click.command("kraken")
@click.option("--host", default="127.0.0.1", show_default=True, help="Heimdall's IQ server.")
@click.option("--port", type=click.IntRange(1, 65535), default=5000, show_default=True)
@click.option("--topic", default="kraken", show_default=True)
@click.option("--seconds", type=options.SECONDS, help="Stop after this long.")
@options.settings(FrameOutputSettings, CurveSettings)
def command(given: options.Given, host: str, port: int, topic: str, seconds: float | None) -> None:
    """Send a KrakenSDR's samples as frames."""
    target, stop = given[FrameOutputSettings], options.stop_event(seconds)
    bind = not target.output_connect
    curve = given[CurveSettings].curve(bind)
    with closing(
        Publisher(target.output, topic, bind=bind, curve=curve, queue_frames=QUEUE_FRAMES)
    ) as publisher:
        log.info("frames from %s:%d go to %s", host, port, publisher.endpoint)
        bridge = Bridge(host, port, publisher, stop)
        bridge.run()
    log.info("stopped: %s", ", ".join(f"{count} {name}" for name, count in bridge.counts.items()))
