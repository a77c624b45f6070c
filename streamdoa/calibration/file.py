"""The calibration file: JSON, which docs/calibration.md describes.

Version 1 holds gains at one frequency. Version 2 holds any `Correction`.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from streamdoa.calibration.correction import Correction
from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import AnyArray, Complexes, Floats, finite_reals
from streamdoa.text import brief, read_text

FORMAT, VERSIONS = "streamdoa calibration", (1, 2)
# Positions may differ from those of the sweep by this share of the array's size.
SHAPE_TOLERANCE = 0.03


def write_calibration(
    path: Path, correction: Correction, array: SensorArray, about: dict[str, Any], overwrite: bool
) -> None:
    frequencies = [None if np.isnan(each) else each for each in correction.frequencies.tolist()]
    document = {"version": 1, "gains": as_pairs(correction.gains[0]), "frequency": frequencies[0]}
    if len(frequencies) > 1 or correction.bearing_errors_deg is not None:
        document = {"version": 2, "gains": as_pairs(correction.gains), "frequency": frequencies}
    document |= _wiring(array) | {"dead_channels": list(array.dead_channels)} | about
    if not about.get("splitter"):
        document["has_pattern"] = array.pattern is not None
    if correction.bearing_errors_deg is not None:
        document["positions"] = _positions(array, frequencies[0]).tolist()
        document["bearing_errors_deg"] = np.round(correction.bearing_errors_deg, 4).tolist()
    if correction.coupling is not None and correction.series is not None:
        document["all_round"] = correction.is_all_round
        document["coupling"] = as_pairs(np.round(correction.coupling, 7))
        document["series"] = as_pairs(np.round(correction.series, 7))
    write_document(path, {"format": FORMAT} | document, overwrite)


@dataclass(frozen=True)
class StoredCalibration:
    """A file's content. It is judged against the array, which the first frame may complete."""

    origin: str
    document: dict[str, Any] = field(hash=False)

    def __str__(self) -> str:
        return self.origin

    @cached_property
    def correction(self) -> Correction:
        with usable(self.origin, "calibration"):
            return _correction(self.document)

    @property
    def frequencies(self) -> Floats:
        return self.correction.frequencies

    def check(self, array: SensorArray) -> None:
        """Under other wiring or another shape, it would send every bearing somewhere else."""
        with usable(self.origin, "calibration"):
            _check_wiring(self.document, self.correction.gains.shape[1], array)
            _check_shape(self.document, self.frequencies[0], array)

    def gains_for(self, array: SensorArray) -> Complexes:
        self.check(array)
        return np.asarray(self.correction.applied_to(array).gains)


def read_calibration(path: Path) -> StoredCalibration:
    with usable(path, "calibration"):
        return StoredCalibration(str(path), read_document(path, "calibrate", FORMAT, VERSIONS))


def write_document(path: Path, document: dict[str, Any], overwrite: bool) -> None:
    lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(each)}" for key, each in document.items())
    with path.open("w" if overwrite else "x") as file:
        file.write(f"{{\n{lines}\n}}\n")


def read_document(path: Path, command: str, name: str, versions: tuple[int, ...]) -> dict[str, Any]:
    document = json.loads(read_text(path))
    if not isinstance(document, dict) or document.get("format") != name:
        raise ValueError(f"it does not come from `streamdoa {command}`")
    if (stated := document.get("version")) not in versions:
        raise ValueError(
            f"it has version {brief(stated)}, and this release reads up to {versions[-1]}"
        )
    return document


@contextmanager
def usable(origin: Path | str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin} is not a usable {kind}: {error}") from None


def as_pairs(values: AnyArray) -> Any:
    return np.stack([values.real, values.imag], axis=-1).tolist()


def from_pairs(document: dict[str, Any], key: str, axes: int) -> Complexes:
    pairs = finite_reals(f"'{key}'", document.get(key, []))
    if pairs.ndim != axes + 1 or pairs.shape[-1] != 2 or not pairs.size:
        raise ValueError(f"expected [real, imaginary] throughout '{key}', got shape {pairs.shape}")
    return np.asarray(pairs[..., 0] + 1j * pairs[..., 1])


def rising_frequencies(stated: Any, count: int) -> Floats:
    if count == 1 and stated in (None, [None]):
        return np.array([np.nan])
    frequencies = np.atleast_1d(finite_reals("'frequency'", stated))
    if frequencies.shape != (count,) or (np.diff(frequencies, prepend=0) <= 0).any():
        raise ValueError(f"expected {count} rising numbers of hertz in 'frequency'")
    return frequencies


def _correction(document: dict[str, Any]) -> Correction:
    gains = np.atleast_2d(from_pairs(document, "gains", int(document["version"])))
    if not ((np.abs(gains) > 1e-30) & (np.abs(gains) < 1e30)).all():
        raise ValueError("a gain is zero or vast")
    frequencies, errors = rising_frequencies(document.get("frequency"), len(gains)), None
    if "bearing_errors_deg" in document:
        errors = finite_reals("'bearing_errors_deg'", document["bearing_errors_deg"])
        if errors.ndim != 1 or not errors.size:
            raise ValueError("expected a list of numbers in 'bearing_errors_deg'")
    if "coupling" not in document:
        return Correction(frequencies, gains, bearing_errors_deg=errors)
    coupling, series = from_pairs(document, "coupling", 3), from_pairs(document, "series", 3)
    is_square = coupling.shape == (*gains.shape, gains.shape[1])
    if not is_square or series.shape[:2] != gains.shape or series.shape[2] % 2 == 0:
        raise ValueError("'coupling' and 'series' do not match 'gains' in shape")
    return Correction(frequencies, gains, coupling, series, errors, bool(document.get("all_round")))


def _check_wiring(document: dict[str, Any], sensors: int, array: SensorArray) -> None:
    if sensors != array.sensors:
        raise ValueError(f"expected gains for {array.sensors} sensors, got {sensors}")
    document = {"inverted_channels": []} | document
    for key, value in _wiring(array).items():
        if document.get(key, value) != value:
            raise ValueError(f"it was made with {key} = {brief(document[key])}, not {brief(value)}")
    dead = document.get("dead_channels", [])
    if not isinstance(dead, list) or any(channel not in array.dead_channels for channel in dead):
        raise ValueError(
            f"it has no gains for the channels {brief(dead)}: list them in --dead-channels"
        )


def _check_shape(document: dict[str, Any], frequency: float, array: SensorArray) -> None:
    if (had_one := document.get("has_pattern", array.pattern is not None)) != bool(array.pattern):
        raise ValueError(f"it was made {'with' if had_one else 'without'} --response or --baffle")
    if "positions" not in document:
        return
    stored, own = finite_reals("'positions'", document["positions"]), _positions(array, frequency)
    if stored.shape == own.shape and np.isnan(frequency):  # Only their shapes can be compared.
        own = own * np.abs(stored).max() / np.abs(own).max()
    if stored.shape != own.shape or np.abs(stored - own).max() > SHAPE_TOLERANCE * np.ptp(own):
        raise ValueError("it was made for another shape or size: give the settings of its sweep")


def _positions(array: SensorArray, frequency: float | None) -> Floats:
    """About their centre, and in wavelengths at that frequency."""
    scale = 1.0
    if array.positions_m is not None and array.frequency and frequency and frequency > 0:
        scale = frequency / array.frequency
    return np.asarray(np.round((array.own_xyz - array.own_xyz.mean(axis=0)) * scale, 6) + 0.0)


def _wiring(array: SensorArray) -> dict[str, Any]:
    return {
        "channel_order": list(array.channel_order),
        "conjugate": array.conjugate,
        "inverted_channels": list(array.inverted_channels),
    }
