from contextlib import ExitStack, closing
from pathlib import Path

from streamdoa.cli import help, options, stopping
from streamdoa.cli.feeder import Feeder
from streamdoa.cli.reloading import note_hangups, reload_at_hangup
from streamdoa.inputs.hints import PipeSettings
from streamdoa.logs import log
from streamdoa.memory import tune_for_streaming
from streamdoa.offline.chosen import PIPELINE, ChosenSettings
from streamdoa.paths import is_pipe
from streamdoa.settings.service import CurveSettings, FrameInputSettings, NodeSettings
from streamdoa.transport.link import FRAMES_ENDPOINT, RESULTS_ENDPOINT


@help.command(
    "run",
    {
        "A line of 40 sensors, half a wavelength apart": "--sensors 40",
        "A circle, 25 kHz wide": "--sensors 5 --radius-m 25cm --bandwidth 25k --integrate 250",
    },
)
@options.settings(
    FrameInputSettings,
    NodeSettings,
    *PIPELINE,
    PipeSettings,
    CurveSettings,
)
def command(chosen: ChosenSettings) -> None:
    """Run the node: frames in, results out."""
    stopping.exit_on_signal()
    hangups = note_hangups()
    from streamdoa.node.node import Node

    source, settings, setup = chosen[FrameInputSettings], chosen[NodeSettings], chosen.setup()
    _check_endpoints(source.input, settings.output)
    with ExitStack() as stack:
        feeder, binds = None, [source.input_bind, not settings.output_connect]
        if source.card is not None or is_pipe(Path(source.input)):
            feeder = stack.enter_context(closing(Feeder(source, chosen[PipeSettings], setup)))
            source, setup, binds = feeder.source, feeder.setup, binds[1:]
        node = Node(
            setup, source, settings, chosen[CurveSettings].curve(*binds), feeder is not None
        )
        node.warm_up()
        tune_for_streaming()
        stopping.on_stop_signal(node.stop if feeder is None else feeder.stop)
        reload_at_hangup(node, chosen, feeder.fitted if feeder else None, hangups)
        if feeder is not None:
            feeder.start(node)
        node.run()


def _check_endpoints(source: str, target: str) -> None:
    if source == RESULTS_ENDPOINT and target == FRAMES_ENDPOINT:
        log.warning("--input and --output look swapped: frames usually come from %s", target)
