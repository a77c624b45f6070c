"""Find and open sound cards, through sounddevice."""

import atexit
import ctypes
import io
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from typing import Any, Literal, NamedTuple

from streamdoa.errors import InputError, ServiceError, require

Direction = Literal["input", "output"]

USUAL_RATES = (8000, 16000, 22050, 32000, 44100, 48000, 88200, 96000, 192000)
# ALSA's plug-ins, such as `default` and `pulse`, claim at least this many, whatever is behind them.
CLAIMED_CHANNELS = 32
PATIENCE_S = 2.0
_INVALID_RATE, _INVALID_CHANNELS = -9997, -9998
_UNLISTED = (
    "A card is not listed while another program holds it, or if this user may not open it "
    "(the group audio may)"
)


class Device(NamedTuple):
    number: int
    name: str
    system: str
    direction: Direction
    channels: int
    sample_rate: float

    @property
    def hides_its_channels(self) -> bool:
        is_plug_in = self.system == "ALSA" and "(hw:" not in self.name
        return is_plug_in and self.channels >= CLAIMED_CHANNELS

    @property
    def model(self) -> tuple[str, str]:
        """What stays when it is plugged in again, and ALSA gives it another number."""
        return self.system, re.sub(r"\(hw:\d+,", "(hw:,", self.name)

    def __str__(self) -> str:
        count = "any" if self.hides_its_channels else self.channels
        return f"{self.number} '{self.name}' ({count} channel{'s' * (count != 1)})"


@cache
def library() -> Any:
    """The module sounddevice. Raises ServiceError, which says what to install."""
    if sys.stderr is sys.__stderr__ and isinstance(sys.stderr, io.TextIOWrapper):
        # Descriptor 2 is silenced around PortAudio's calls, while other threads go on logging.
        copy = io.FileIO(os.dup(2), "w", closefd=False)
        sys.stderr = io.TextIOWrapper(
            copy, sys.stderr.encoding, sys.stderr.errors, write_through=True
        )
    try:
        return import_module("sounddevice")
    except ImportError:
        return require("sounddevice", "audio", "a sound card")
    except OSError as error:
        raise ServiceError(
            f"a sound card needs the PortAudio library ({error}). "
            "On Debian and Ubuntu, install it with: apt install libportaudio2"
        ) from None


def devices(direction: Direction) -> list[Device]:
    systems, key = library().query_hostapis(), f"max_{direction}_channels"
    return [
        Device(
            number,
            each["name"],
            systems[each["hostapi"]]["name"],
            direction,
            each[key],
            each["default_samplerate"],
        )
        for number, each in enumerate(library().query_devices())
        if each[key]
    ]


def rescan() -> None:
    """PortAudio lists the devices only as it starts. No stream may be open."""
    with suppress(library().PortAudioError):  # The last start failed.
        library()._terminate()
    library()._initialize()


def find(name: str, listed: list[Device]) -> Device:
    """By its number, its name or words of that; the default one for no name."""
    wanted = name.strip().casefold()
    if not wanted:
        defaults = library().default.device
        found = [each for each in listed if each.number == defaults[each.direction]]
    elif wanted.isdecimal():
        found = [each for each in listed if each.number == int(wanted)]
    else:
        found = [each for each in listed if each.name.casefold() == wanted] or [
            each for each in listed if all(word in each.name.casefold() for word in wanted.split())
        ]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"several sound cards match '{name}': {', '.join(map(str, found))}. "
            "Give more of the name, or the number"
        )
    lack = f"no sound card matches '{name}'" if wanted else "there is no default sound card"
    lack = "choose a sound card, as audio:NAME" if name == "?" else lack
    others = f"There are: {', '.join(map(str, listed))}" if listed else "None was found"
    raise InputError(f"{lack}. {others}. {_UNLISTED}")


def open_stream(
    device: Device, channels: int, sample_rate: float, period_s: float, periods: int
) -> Any:
    """A stream of 32-bit floats, not yet started, with a buffer of `periods` times `period_s`.

    Raises InputError for what the card cannot do, and ServiceError if it cannot be opened.
    """
    module, is_input = library(), device.direction == "input"
    with suppress(AttributeError, OSError):  # Only ALSA has it, and takes four periods otherwise.
        ctypes.CDLL(module._libname).PaAlsa_SetNumPeriods(periods)
    size = max(round(period_s * sample_rate), 1)
    try:
        with _silenced():
            return (module.InputStream if is_input else module.OutputStream)(
                device=device.number,
                channels=channels,
                samplerate=sample_rate,
                dtype="float32",
                blocksize=size,
                latency=(periods - 1) * size / sample_rate,
            )
    except module.PortAudioError as error:
        if _INVALID_RATE in error.args:
            rates = ", ".join(map(str, _rates_of(device, channels))) or f"{device.sample_rate:g}"
            raise InputError(
                f"'{device.name}' refuses a sample rate of {sample_rate:g}: it takes {rates}"
            ) from None
        if _INVALID_CHANNELS in error.args:
            raise InputError(
                f"'{device.name}' refuses {channels} channels: it has {device.channels}"
            ) from None
        raise ServiceError(
            f"cannot open '{device.name}', which another program may hold: {error}"
        ) from None


def await_end(thread: threading.Thread) -> None:
    """Of one that uses a stream. A driver may hold it for ever, and must not hold up our exit."""
    thread.join(PATIENCE_S)
    if thread.is_alive():
        atexit.unregister(library()._exit_handler)


def _rates_of(device: Device, channels: int) -> Iterator[int]:
    check = getattr(library(), f"check_{device.direction}_settings")
    for rate in USUAL_RATES:
        try:
            with _silenced():
                check(device.number, channels, "float32", samplerate=rate)
        except library().PortAudioError:
            continue
        yield rate


@contextmanager
def _silenced() -> Iterator[None]:
    """At each refusal, PortAudio prints lines of its own source code."""
    kept, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 2)
    try:
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)
        os.close(nowhere)
