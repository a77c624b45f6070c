from contextlib import ExitStack, closing
from pathlib import Path

import click

from streamdoa.cli import options
from streamdoa.cli.feeder import Feeder
from streamdoa.cli.reloading import ignore_hangups, reload_at_hangup
from streamdoa.inputs.hints import PipeSettings
from streamdoa.memory import collect_garbage_rarely
from streamdoa.paths import is_pipe
from streamdoa.settings.service import CurveSettings, FrameInputSettings, NodeSettings


@click.command("run")
@options.settings(
    FrameInputSettings,
    NodeSettings,
    *options.PIPELINE,
    PipeSettings,
    CurveSettings,
    in_file=options.ARRAY_CONFIG,
)
def command(chosen: options.ChosenSettings) -> None:
    """Run the node: frames in, results out."""
    options.exit_on_signal()
    ignore_hangups()
    from streamdoa.node.node import Node

    source, settings, setup = chosen[FrameInputSettings], chosen[NodeSettings], chosen.setup()
    with ExitStack() as stack:
        feeder, binds = None, [source.input_bind, not settings.output_connect]
        if is_pipe(Path(source.input)):
            feeder = stack.enter_context(closing(Feeder(source, chosen[PipeSettings], setup)))
            source, setup, binds = feeder.source, feeder.setup, binds[1:]
        node = Node(
            setup, source, settings, chosen[CurveSettings].curve(*binds), feeder is not None
        )
        node.warm_up()
        collect_garbage_rarely()
        options.on_stop_signal(node.stop if feeder is None else feeder.stop)
        reload_at_hangup(node, chosen, setup.array.sensors if feeder else None)
        if feeder is not None:
            feeder.start(node)
        node.run()
