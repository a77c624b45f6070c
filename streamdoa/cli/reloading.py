"""Reload a node's settings at SIGHUP."""

import signal
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

from streamdoa.errors import InputError
from streamdoa.logs import log
from streamdoa.offline.chosen import ChosenSettings
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.declare import flag_of
from streamdoa.settings.service import CurveSettings, FrameInputSettings, NodeSettings

if TYPE_CHECKING:
    from streamdoa.node.node import Node


def note_hangups() -> list[int]:
    """Until there is a node to reload. The list grows by each one."""
    noted: list[int] = []
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda number, _: noted.append(number))
    return noted


def reload_at_hangup(
    node: "Node", chosen: ChosenSettings, fitted: Callable[[Setup], Setup] | None, noted: list[int]
) -> None:
    """`fitted` adds what a pipe or a card told. Hangups that were `noted` count too."""
    one_at_a_time = threading.Lock()

    def reload() -> None:
        with one_at_a_time:
            try:
                again = chosen.reread()
                setup = fitted(again.setup()) if fitted else again.setup()
                waiting = _needing_a_restart(chosen, again)
                node.reload(setup)
            except (InputError, ValueError) as error:
                log.warning("reload refused, so the old settings stay: %s", error)
                return
            if waiting:
                log.warning("only a restart changes %s", ", ".join(waiting))

    def begin(*_: object) -> None:
        threading.Thread(target=reload, daemon=True).start()

    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, begin)
    if noted:
        begin()


def _needing_a_restart(old: ChosenSettings, new: ChosenSettings) -> list[str]:
    return [
        flag_of(name)
        for group in (FrameInputSettings, NodeSettings, CurveSettings)
        for name, value in vars(old[group]).items()
        if getattr(new[group], name) != value
    ]
