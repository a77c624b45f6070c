from contextlib import closing

import click

from streamdoa.cli import help, options, stopping
from streamdoa.errors import InputError
from streamdoa.logs import log
from streamdoa.node.notify import Notifier
from streamdoa.offline.chosen import ARRAY_CONFIG, ChosenSettings
from streamdoa.settings import peers
from streamdoa.settings.bridging import BridgeSettings
from streamdoa.settings.declare import fields_of, flag_of
from streamdoa.settings.service import CurveSettings, ResultInputSettings, TrackSettings
from streamdoa.transport.subscriber import Subscriber

GROUPS = (ResultInputSettings, BridgeSettings, TrackSettings, CurveSettings)
OUTPUTS = ("kraken", "cot", "odas")


@help.command(
    "bridge",
    {
        "For KrakenSDR's app, or DF-Aggregator": "--kraken",
        "A node's bearings, or with --input a locator's fixes, for TAK": "--cot udp://127.0.0.1:4242",
    },
)
@options.settings(*GROUPS, in_file=(*GROUPS, *ARRAY_CONFIG), view=peers.for_reader)
@click.option("--seconds", type=options.SECONDS, help="Stop after this long.")
def command(chosen: ChosenSettings, seconds: float | None) -> None:
    """Pass bearings and fixes on to KrakenSDR's clients, TAK and readers of ODAS."""
    stop = stopping.stop_event(seconds)
    from streamdoa.bridges.news import News
    from streamdoa.bridges.service import BACKLOG, TOPICS, Bridge

    source = chosen[ResultInputSettings]
    _check_outputs(chosen)
    curve = chosen[CurveSettings].curve(source.input_bind)
    with Subscriber(
        source.input, TOPICS, bind=source.input_bind, curve=curve, backlog=BACKLOG
    ) as subscriber:
        news = News(subscriber.endpoint, chosen[BridgeSettings], chosen[TrackSettings].acceleration)
        with closing(Bridge(news)) as bridge:
            log.info("passing on what comes from %s", subscriber.endpoint)
            Notifier().send("READY=1")
            bridge.run(subscriber, stop)


def _check_outputs(chosen: ChosenSettings) -> None:
    for name in chosen.values.keys() & fields_of([BridgeSettings]).keys():
        output = name.partition("_")[0]
        if output in OUTPUTS and output not in chosen.values:
            raise InputError(f"{flag_of(name)} does nothing without {flag_of(output)}")
    settings = chosen[BridgeSettings]
    if not (settings.kraken or settings.cot or settings.odas):
        raise InputError("choose an output: --kraken, --cot ADDRESS or --odas")
    if settings.odas and settings.odas_tracks_port == settings.odas_candidates_port:
        raise InputError("--odas-tracks-port and --odas-candidates-port must differ")
