"""The settings of sockets, the node and the programs around it."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamdoa import limits
from streamdoa.errors import InputError
from streamdoa.paths import is_pipe
from streamdoa.settings import units, values
from streamdoa.settings.declare import setting
from streamdoa.settings.tiles import tile_source
from streamdoa.settings.values import choice, number, positive, switch, whole
from streamdoa.transport.curve import Curve
from streamdoa.transport.link import FRAMES_ENDPOINT, RESULTS_ENDPOINT, check_endpoint

CARD_PREFIX = "audio:"


def endpoint(value: Any) -> str:
    return check_endpoint(values.text(value))


def endpoint_or_file(value: Any) -> str:
    is_file = isinstance(value, str) and not re.search(r"://|:\d+$", value)
    return str(values.path(value)) if is_file else endpoint(value)


def frame_source(value: Any) -> str:
    if isinstance(value, str) and is_pipe(Path(value)):
        return value
    if value == CARD_PREFIX.rstrip(":"):
        raise InputError(f"for the default sound card, give {CARD_PREFIX} with its colon")
    return str(value) if values.text(value).startswith(CARD_PREFIX) else endpoint(value)


def gpsd_address(value: Any) -> str:
    match = re.fullmatch(r"(?:[\w.-]+|\[[\w:.%]+\]):(\d{1,5})", str(value), re.ASCII)
    if not match or not 0 < int(match[1]) < 65536:
        raise ValueError("a host and a port, such as localhost:2947")
    return str(value)


@dataclass(frozen=True)
class OwnKeySettings:
    TITLE = "Encryption"
    curve_key: Path | None = setting(None, values.path, "FILE", "Our secret key, from `keygen`.")
    curve_allow: Path | None = setting(
        None,
        values.path,
        "PATH",
        "Encrypt sockets that bind; admit this public key, or folder of them.",
    )


@dataclass(frozen=True)
class CurveSettings(OwnKeySettings):
    TITLE = "Encryption"
    curve_server: Path | None = setting(
        None, values.path, "FILE", "Encrypt sockets that connect, to a peer with this public key."
    )

    def curve(self, *binds: bool) -> Curve:
        """For a program whose sockets bind or connect as listed."""
        curve = Curve(self.curve_key, self.curve_allow, self.curve_server)
        curve.check(binds=any(binds), connects=not all(binds), of="--curve-")
        return curve


@dataclass(frozen=True)
class MessageSettings:
    TITLE = "Input"
    topic: tuple[str, ...] = setting(
        (),
        values.texts,
        "NAME",
        "Take only this topic; NAME* takes all that start so.",
        repeatable=True,
    )
    input_format: str = setting(
        "frame", choice("frame", "gnuradio"), "NAME", "frame, or gnuradio for its ZMQ PUB Sink."
    )
    gnuradio_items: str = setting(
        "auto", choice("auto", "vector", "interleaved"), "NAME", "auto, vector or interleaved."
    )

    def sent_topic(self, flag: str | None) -> str | None:
        """What a sender calls its stream: as its flag says, or else so that this node takes it."""
        return self.topic[0].removesuffix("*") if flag is None and self.topic else flag


@dataclass(frozen=True)
class FrameInputSettings(MessageSettings):
    input: str = setting(
        FRAMES_ENDPOINT,
        frame_source,
        "EP",
        "Where frames come from, or audio:NAME for a sound card; for `run`, also - or a FIFO.",
    )
    input_bind: bool = setting(False, switch, "", "Bind the input, and let senders connect.")
    max_message_mib: float = setting(
        limits.MAX_MESSAGE_MIB, number(0.001, 1024), "MIB", "Refuse larger messages."
    )
    socket_queue_mib: float | None = setting(
        None,
        number(0.001, 1e6),
        "MIB",
        f"Most memory for libzmq's input queue: {limits.SOCKET_QUEUE_MIB}, "
        f"or {limits.LOSSLESS_SOCKET_QUEUE_MIB} if lossless.",
    )

    @property
    def card(self) -> str | None:
        """The name of the sound card, if the input is one. The default card's is empty."""
        return self.input.removeprefix(CARD_PREFIX) if self.input.startswith(CARD_PREFIX) else None

    def queue_messages(self, lossless: bool) -> int:
        """libzmq counts messages, not bytes, so the count follows from the largest allowed."""
        default = limits.LOSSLESS_SOCKET_QUEUE_MIB if lossless else limits.SOCKET_QUEUE_MIB
        return min(max(int((self.socket_queue_mib or default) / self.max_message_mib), 1), 1000)

    @property
    def max_message_bytes(self) -> int:
        return int(self.max_message_mib * limits.MIB)


@dataclass(frozen=True)
class WorkerSettings:
    TITLE = "Options"
    workers: int | None = setting(None, whole(1, 1024), "N", "By default, one for each core.")

    def worker_count(self) -> int:
        if self.workers is not None:
            return self.workers
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )


@dataclass(frozen=True)
class TrackSettings:
    TITLE = "Tracks"
    acceleration: float | None = setting(
        None,
        number(0, 1e9, above=True),
        "DEG/S²",
        "How fast a source's rate may change. By default each track learns its own.",
    )


@dataclass(frozen=True)
class SignalSettings:
    TITLE = "Tracks"
    look_ahead: float | None = setting(
        None,
        number(0, 3600, units.SECONDS, above=True),
        "SECONDS",
        "How far --separate runs behind the input, to catch a source's start. About 0.2.",
    )


@dataclass(frozen=True)
class SeparateSettings:
    TITLE = "Tracks"
    separate: bool = setting(False, switch, "", "A node publishes tracks, and each one's signal.")


@dataclass(frozen=True)
class NameSettings:
    TITLE = "Place"
    name: str | None = setting(
        None, values.text, "TEXT", "The node's name, on the page and in results with a location."
    )


@dataclass(frozen=True)
class GpsdSettings:
    TITLE = "Place"
    gpsd: str | None = setting(
        None, gpsd_address, "HOST:PORT", "Take the location and the heading from this gpsd."
    )


@dataclass(frozen=True)
class NodeSettings(
    GpsdSettings, NameSettings, SignalSettings, SeparateSettings, TrackSettings, WorkerSettings
):
    TITLE = "Output and service"
    output: str = setting(RESULTS_ENDPOINT, endpoint, "EP", "Where results go.")
    output_connect: bool = setting(False, switch, "", "Connect the output, and do not bind it.")
    packed: bool = setting(False, switch, "", "One message of binary columns for each frame.")
    tracks: bool = setting(False, switch, "", "Also publish the topic `tracks`.")
    max_age: float = setting(
        1.0, positive(units.SECONDS), "SECONDS", "Drop frames that have waited longer."
    )
    lossless: bool = setting(False, switch, "", "Drop nothing: slow the sender down instead.")
    max_queue_mib: float = setting(128, number(0.01, 1e6), "MIB", "Most memory for waiting frames.")
    stale_after: float = setting(
        3.0, positive(units.SECONDS), "SECONDS", "Input is stale after this silence."
    )
    metrics_port: int | None = setting(None, whole(0, 65535), "PORT", "Serve /metrics and /health.")
    metrics_host: str = setting("127.0.0.1", values.text, "HOST", "The address to serve them on.")


@dataclass(frozen=True)
class FrameOutputSettings:
    TITLE = "Output"
    output: str = setting(FRAMES_ENDPOINT, endpoint, "EP", "Where frames go.")
    output_connect: bool = setting(False, switch, "", "Connect, for a node with --input-bind.")


@dataclass(frozen=True)
class SceneOutputSettings(FrameOutputSettings):
    output: str = setting(
        FRAMES_ENDPOINT,
        endpoint_or_file,
        "EP|FILE",
        "Where frames go; or a file to write: .npy, .sdoa, .sigmf-meta or .wav.",
        short="-o",
    )


@dataclass(frozen=True)
class ResultInputSettings:
    TITLE = "Input"
    input: str = setting(RESULTS_ENDPOINT, endpoint, "EP", "The node's output.")
    input_bind: bool = setting(False, switch, "", "Bind, for a node with --output-connect.")


@dataclass(frozen=True)
class MonitorSettings:
    TITLE = "Page"
    port: int = setting(8050, whole(0, 65535), "PORT", "The page's port; 0 picks a free one.")
    host: str = setting("127.0.0.1", values.text, "HOST", "The address to serve the page on.")
    allow_host: tuple[str, ...] = setting(
        (),
        values.texts,
        "NAME",
        "A host name that browsers may reach the page by.",
        repeatable=True,
    )
    tiles: Path | str | None = setting(
        None,
        tile_source,
        "FILE|URL",
        "The map's background: an MBTiles file, or an address with {z}, {x} and {y}.",
    )
    tiles_credit: str | None = setting(None, values.text, "TEXT", "Whom to credit for the tiles.")


@dataclass(frozen=True)
class KrakenSettings:
    TITLE = "Receiver"
    host: str = setting("127.0.0.1", values.text, "HOST", "Heimdall's IQ server.")
    port: int = setting(5000, whole(1, 65535), "PORT", "Its port.")
    topic: str = setting("kraken", values.text, "NAME", "Names the stream in the results.")
