"""The settings of `bridge`."""

from dataclasses import dataclass
from typing import Any

from streamdoa.settings import units, values
from streamdoa.settings.declare import setting
from streamdoa.settings.values import listed, number, positive, switch, whole
from streamdoa.transport.peer import Address


def span_hz(value: Any) -> tuple[float, float]:
    low, high = listed(number(unit=units.HERTZ), 2)(value)
    if low > high:
        raise ValueError("two rising frequencies, such as 433.9M,434M")
    return low, high


def address(value: Any) -> Address:
    return Address.parse(values.text(value))


def host(value: Any) -> str:
    try:
        return address(f"tcp://{f'[{value}]' if ':' in values.text(value) else value}:1").host
    except ValueError:
        raise ValueError("a host's name or address, without a port") from None


@dataclass(frozen=True)
class _ChoiceSettings:
    TITLE = "Input"
    only_stream: str | None = setting(None, values.text, "NAME", "Take only this stream of a node.")
    only_hz: tuple[float, float] | None = setting(
        None, span_hz, "LOW,HIGH", "Take only the channels between these frequencies."
    )
    fresh_for: float = setting(
        5.0,
        number(0, 86400, units.SECONDS, above=True),
        "SECONDS",
        "An older bearing is stale, and is not passed on.",
    )


@dataclass(frozen=True)
class _KrakenPageSettings:
    TITLE = "KrakenSDR's pages"
    kraken: bool = setting(False, switch, "", "Serve /DOA_value.html and /doa.xml.")
    kraken_port: int = setting(8081, whole(0, 65535), "PORT", "Their port; 0 picks a free one.")
    kraken_host: str = setting("127.0.0.1", host, "HOST", "The address to serve them on.")
    allow_host: tuple[str, ...] = setting(
        (), values.texts, "NAME", "A host name that clients may reach them by.", repeatable=True
    )


@dataclass(frozen=True)
class _CotSettings:
    TITLE = "Cursor-on-Target"
    cot: Address | None = setting(
        None, address, "ADDRESS", "Send events to udp://HOST:PORT or tcp://HOST:PORT."
    )
    cot_line_m: float = setting(
        10_000, positive(units.METRES), "METRES", "The length of a node's lines of bearing."
    )


@dataclass(frozen=True)
class BridgeSettings(_CotSettings, _KrakenPageSettings, _ChoiceSettings):
    TITLE = "ODAS"
    odas: bool = setting(False, switch, "", "Send tracks and candidates as ODAS does.")
    odas_host: str = setting("127.0.0.1", host, "HOST", "Where their reader listens.")
    odas_tracks_port: int = setting(9000, whole(0, 65535), "PORT", "For tracks; 0 sends none.")
    odas_candidates_port: int = setting(
        9001, whole(0, 65535), "PORT", "For candidates; 0 sends none."
    )
