import click

from streamdoa.cli import options
from streamdoa.memory import collect_garbage_rarely
from streamdoa.settings.service import CurveSettings, FrameInputSettings, NodeSettings


@click.command("run")
@options.settings(
    FrameInputSettings, NodeSettings, *options.PIPELINE, CurveSettings, in_file=options.ARRAY_CONFIG
)
def command(chosen: options.ChosenSettings) -> None:
    """Run the node: frames in, results out."""
    options.exit_on_signal()
    from streamdoa.node.node import Node

    source, settings = chosen[FrameInputSettings], chosen[NodeSettings]
    curve = chosen[CurveSettings].curve(source.input_bind, not settings.output_connect)
    node = Node(chosen.setup(), source, settings, curve)
    node.warm_up()
    collect_garbage_rarely()
    options.on_stop_signal(node.stop)
    node.run()
