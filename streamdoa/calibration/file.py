"""The calibration file: JSON, with a complex gain for each input channel."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import Complexes, finite_reals
from streamdoa.text import brief, read_text

FORMAT, FORMAT_VERSION = "streamdoa calibration", 1


def write_gains(
    path: Path, gains: Complexes, array: SensorArray, about: dict[str, Any], overwrite: bool
) -> None:
    document = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "gains": [[gain.real, gain.imag] for gain in gains.tolist()],
        **_wiring(array),
        "dead_channels": list(array.dead_channels),
        **about,
    }
    lines = ",\n".join(
        f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items()
    )
    with path.open("w" if overwrite else "x") as file:
        file.write(f"{{\n{lines}\n}}\n")


@dataclass(frozen=True)
class StoredCalibration:
    """A file's content. It is judged against the array, which the first frame may complete."""

    origin: str
    document: dict[str, Any] = field(hash=False)

    def __str__(self) -> str:
        return self.origin

    def gains_for(self, array: SensorArray) -> Complexes:
        with usable(self.origin, "calibration"):
            return _gains(self.document, array)


def read_calibration(path: Path) -> StoredCalibration:
    with usable(path, "calibration"):
        return StoredCalibration(
            str(path), read_document(path, "calibrate", FORMAT, FORMAT_VERSION)
        )


def read_document(path: Path, command: str, name: str, version: int) -> dict[str, Any]:
    document = json.loads(read_text(path))
    if not isinstance(document, dict) or document.get("format") != name:
        raise ValueError(f"it does not come from `streamdoa {command}`")
    if (stated := document.get("version")) != version:
        raise ValueError(f"it has version {brief(stated)}, and this release reads {version}")
    return document


@contextmanager
def usable(origin: Path | str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin} is not a usable {kind}: {error}") from None


def _gains(document: dict[str, Any], array: SensorArray) -> Complexes:
    pairs = finite_reals("'gains'", document.get("gains", []))
    if pairs.shape != (array.sensors, 2):
        raise ValueError(
            f"expected [real, imaginary] for {array.sensors} sensors, got shape {pairs.shape}"
        )
    # Under other wiring the same gains would send every bearing somewhere else.
    document = {"inverted_channels": []} | document
    for key, value in _wiring(array).items():
        if document.get(key, value) != value:
            raise ValueError(f"it was made with {key} = {brief(document[key])}, not {brief(value)}")
    dead = document.get("dead_channels", [])
    if not isinstance(dead, list) or any(channel not in array.dead_channels for channel in dead):
        raise ValueError(
            f"it has no gains for the channels {brief(dead)}: list them in --dead-channels"
        )
    gains: Complexes = pairs[:, 0] + 1j * pairs[:, 1]
    if not ((np.abs(gains) > 1e-30) & (np.abs(gains) < 1e30)).all():
        raise ValueError("a gain is zero or vast")
    return gains


def _wiring(array: SensorArray) -> dict[str, Any]:
    return {
        "channel_order": list(array.channel_order),
        "conjugate": array.conjugate,
        "inverted_channels": list(array.inverted_channels),
    }
