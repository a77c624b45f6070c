"""The settings of `locate`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamdoa.errors import InputError
from streamdoa.settings import units, values
from streamdoa.settings.declare import setting
from streamdoa.settings.service import MonitorSettings, OwnKeySettings, endpoint, endpoint_or_file
from streamdoa.settings.values import number, positive, switch, whole
from streamdoa.transport.curve import Curve
from streamdoa.transport.link import FIXES_ENDPOINT, RESULTS_ENDPOINT

LIVE_MEMORY_S = 600.0


def _each(read: values.Reader) -> values.Reader:
    def read_all(value: Any) -> tuple[Any, ...]:
        return tuple(map(read, value if isinstance(value, list | tuple) else [value]))

    return read_all


@dataclass(frozen=True)
class LocatorSettings:
    """The arguments of a `Locator`."""

    TITLE = "Locator"
    site_error_deg: float = setting(
        3.0,
        number(0, 60, units.DEGREES),
        "DEG",
        "One deviation of the error that lasts while a node and an emitter stay put.",
    )
    memory: float | None = setting(
        None,
        positive(units.SECONDS),
        "SECONDS",
        "Forget older bearings. By default 10min when live; of files, all are kept.",
    )
    max_range_m: float | None = setting(
        None, positive(units.METRES), "METRES", "How far from the nodes an emitter can be."
    )
    channel_width: float | None = setting(
        None, positive(units.HERTZ), "HZ", "Frequencies within half of this are one channel."
    )


@dataclass(frozen=True)
class _PeersKeySettings(OwnKeySettings):
    TITLE = "Encryption"
    curve_server: tuple[Path, ...] = setting(
        (),
        _each(values.path),
        "FILE",
        "Encrypt sockets that connect: one public key for all, or one for each in their order.",
        repeatable=True,
    )


@dataclass(frozen=True)
class LocatorSocketSettings(_PeersKeySettings):
    TITLE = "Input and output"
    input: tuple[str, ...] = setting(
        (),
        _each(endpoint),
        "EP",
        f"A node's output; by default {RESULTS_ENDPOINT}.",
        repeatable=True,
    )
    input_bind: bool = setting(
        False, switch, "", "Bind, for any number of nodes with --output-connect."
    )
    output: str | None = setting(
        None,
        endpoint_or_file,
        "EP|FILE",
        f"Where fixes go: when live {FIXES_ENDPOINT}; for files, standard output or a file.",
        short="-o",
    )
    output_connect: bool = setting(False, switch, "", "Connect the output, and do not bind it.")

    def ends(self) -> list[tuple[str, Curve]]:
        """Each input's endpoint and keys, and then the output's."""
        inputs = self.input or (RESULTS_ENDPOINT,)
        if twice := next((each for each in inputs if inputs.count(each) > 1), None):
            raise InputError(f"the input {twice} is given twice")
        output = endpoint(self.output or FIXES_ENDPOINT)
        if output in inputs and not output.endswith("*"):
            raise InputError(f"{output} is both an input and the output: give another --output")
        binds = [self.input_bind] * len(inputs) + [not self.output_connect]
        key, allow, servers = self.curve_key, self.curve_allow, self.curve_server
        Curve(key, allow, next(iter(servers), None)).check(any(binds), not all(binds), "--curve-")
        if len(servers) not in (0, 1, binds.count(False)):
            raise InputError(
                f"give --curve-server once, or once for each of the {binds.count(False)} sockets "
                f"that connect, not {len(servers)} times"
            )
        theirs = iter(servers * len(binds))
        curves = [Curve(key, allow, None if bind else next(theirs, None)) for bind in binds]
        return list(zip([*inputs, output], curves, strict=True))


@dataclass(frozen=True)
class LocatorPageSettings(MonitorSettings):
    port: int = setting(8070, whole(0, 65535), "PORT", "The page's port; 0 picks a free one.")
    page: bool = setting(True, switch, "", "Serve the page with the map; --no-page does not.")
