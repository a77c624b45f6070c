from contextlib import closing

from streamdoa.cli import help, options, stopping
from streamdoa.logs import log
from streamdoa.monitor.board import BACKLOG, Board
from streamdoa.node.notify import Notifier
from streamdoa.offline.chosen import ARRAY_CONFIG, ChosenSettings
from streamdoa.settings import peers
from streamdoa.settings.service import (
    CurveSettings,
    MonitorSettings,
    ResultInputSettings,
    TrackSettings,
)
from streamdoa.transport.subscriber import Subscriber

GROUPS = (ResultInputSettings, MonitorSettings, TrackSettings, CurveSettings)
TOPICS = ("doa", "status", "starting", "fixes")


@help.command(
    "monitor", {"The page of a node on this machine": "", "On another port": "--port 8051"}
)
@options.settings(*GROUPS, in_file=(*GROUPS, *ARRAY_CONFIG), view=peers.for_reader)
def command(chosen: ChosenSettings) -> None:
    """Serve a live web page of a node's results, or a map of a locator's fixes."""
    stop = stopping.stop_event()
    from streamdoa.monitor.server import PageServer
    from streamdoa.monitor.tiles import open_tiles

    source, page = chosen[ResultInputSettings], chosen[MonitorSettings]
    tiles = open_tiles(page.tiles, page.tiles_credit)
    board = Board(chosen[TrackSettings].acceleration)
    curve = chosen[CurveSettings].curve(source.input_bind)
    with (
        Subscriber(
            source.input, TOPICS, bind=source.input_bind, curve=curve, backlog=BACKLOG
        ) as subscriber,
        closing(PageServer(board, page.host, page.port, page.allow_host, tiles)) as server,
    ):
        log.info("the page is at %s, showing %s", server.url, subscriber.endpoint)
        Notifier().send("READY=1")
        board.follow(subscriber, stop)
