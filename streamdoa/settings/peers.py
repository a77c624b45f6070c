"""A node's settings file, as the programs at the other ends of its sockets read it."""

import re
from typing import Any

from streamdoa.settings.bridging import BridgeSettings
from streamdoa.settings.declare import fields_of
from streamdoa.settings.estimation import EstimatorSettings
from streamdoa.settings.service import (
    CurveSettings,
    FrameInputSettings,
    FrameOutputSettings,
    MonitorSettings,
    NodeSettings,
    ResultInputSettings,
    TrackSettings,
)
from streamdoa.transport.link import FRAMES_ENDPOINT, RESULTS_ENDPOINT

Values = dict[str, Any]

_SOCKETS = {"input", "input_bind", "output", "output_connect", *fields_of([CurveSettings])}
_OF_A_NODE_ALONE = (
    fields_of([FrameInputSettings, NodeSettings, EstimatorSettings]).keys()
    - fields_of([FrameOutputSettings]).keys()
    - {"topic"}
)
_OF_A_READER = fields_of(
    [ResultInputSettings, MonitorSettings, BridgeSettings, TrackSettings, CurveSettings]
).keys()


def for_sender(stored: Values) -> Values:
    """Frames go to the node's input. A file with no key of a node's alone is the sender's own."""
    if not stored.keys() & _OF_A_NODE_ALONE:
        return stored
    source, connects = stored.get("input", FRAMES_ENDPOINT), stored.get("input_bind", False)
    target = _reachable(source) if "://" in source else FRAMES_ENDPOINT
    return _without_sockets(stored) | {"output": target, "output_connect": connects}


def for_reader(stored: Values) -> Values:
    """Results come from the node's output. A file with only a reader's keys is its own."""
    if stored.keys() <= _OF_A_READER and "://" in stored.get("input", RESULTS_ENDPOINT):
        return stored
    source, binds = stored.get("output", RESULTS_ENDPOINT), stored.get("output_connect", False)
    return _without_sockets(stored) | {"input": _reachable(source), "input_bind": binds}


def _without_sockets(stored: Values) -> Values:
    return {name: value for name, value in stored.items() if name not in _SOCKETS}


def _reachable(endpoint: str) -> str:
    """An address that stands for every interface can be bound, but not connected to."""
    return re.sub(r"^tcp://(\*|0\.0\.0\.0):", "tcp://127.0.0.1:", endpoint)
