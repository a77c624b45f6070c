import math
from collections.abc import Iterator
from itertools import islice

import click

from streamdoa.cli import options
from streamdoa.logs import log
from streamdoa.pipeline.setup import build_array, with_default_sensors
from streamdoa.settings.estimation import ArraySettings, ShapeSettings
from streamdoa.settings.scene import SceneSettings
from streamdoa.settings.service import CurveSettings, FrameOutputSettings
from streamdoa.simulation.generator import Generator
from streamdoa.transport.outlet import Outlet
from streamdoa.transport.pacing import await_subscribers, send_paced


@click.command("generate")
@options.settings(FrameOutputSettings, SceneSettings, ShapeSettings, CurveSettings)
@click.option("--topic", type=options.utf8_text, metavar="NAME", default="array", show_default=True)
@click.option("--count", "--frames", type=click.IntRange(1), help="Stop after this many frames.")
@click.option("--seconds", type=options.SECONDS, help="Stop after this much of the scene.")
@click.option("--flat-out", is_flag=True, help="Send as fast as the subscriber takes them.")
@click.option("--no-wait", is_flag=True, help="Start without waiting for a subscriber.")
def command(
    chosen: options.ChosenSettings,
    topic: str,
    count: int | None,
    seconds: float | None,
    flat_out: bool,
    no_wait: bool,
) -> None:
    """Send synthetic frames, with the truth in the key `truth`."""
    synthetic, target = chosen[SceneSettings], chosen[FrameOutputSettings]
    scene = synthetic.scene()
    shape = with_default_sensors(chosen[ArraySettings], scene.sensors)
    generator = Generator(
        scene, build_array(shape), synthetic.rate, synthetic.frame_size, synthetic.seed
    )
    if seconds is not None:
        count = min(count or 2**62, math.ceil(seconds * synthetic.rate))

    def messages() -> Iterator[tuple[float, list[bytes]]]:
        for second, payload, _ in islice(generator.frames(), count):
            yield 0 if flat_out else second, [topic.encode(), payload]

    bind, stop = not target.output_connect, options.stop_event()
    outlet = Outlet(
        target.output, bind=bind, lossless=flat_out, curve=chosen[CurveSettings].curve(bind)
    )
    log.info(
        "%d sensors, %g frames a second on %s",
        generator.array.sensors,
        synthetic.rate,
        outlet.endpoint,
    )
    await_subscribers(outlet, 0 if no_wait else 1, stop)
    sent = send_paced(outlet, messages(), stop)
    options.close_when_sent(outlet, stop, patient=flat_out)
    log.info("sent %d frames", sent)
