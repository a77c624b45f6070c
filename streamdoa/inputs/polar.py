"""Magnitudes and phases in place of I and Q."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.checks import AnyArray
from streamdoa.inputs.source import SampleFile

PROBED_VALUES = 100_000
MAGNITUDES, PHASES = ("linear", "db", "power"), ("deg", "rad")


class Units(NamedTuple):
    """None where nothing states one."""

    magnitude: str | None
    phase: str | None

    @classmethod
    def named(cls, names: Sequence[str]) -> "Units":
        found = [{name for name in names if name in kind} for kind in (MAGNITUDES, PHASES)]
        if mixed := [sorted(each) for each in found if len(each) > 1]:
            raise InputError(
                f"its columns cannot all be in {' and '.join(mixed[0])}: give "
                "one unit of each kind, such as --polar db,deg"
            )
        return cls(*(next(iter(each), None) for each in found))


def converted(file: SampleFile, stated: Units) -> SampleFile:
    """`file` was read with each magnitude as a real part, and its phase as the imaginary one."""
    probe = file.read(0, min(file.snapshots, max(1, PROBED_VALUES // file.sensors)))
    probe = probe[np.isfinite(probe)]
    magnitude = stated.magnitude or ("db" if probe.real.max(initial=-1) <= 0 else "linear")
    phase = stated.phase or _phase_unit(probe.imag)
    if magnitude != "db" and (probe.real < 0).any():
        raise InputError("some of its magnitudes are negative: if they are in dB, give --polar db")

    def read(start: int, stop: int) -> AnyArray:
        values = file.read(start, stop)
        with np.errstate(invalid="ignore", over="ignore"):
            angles = np.radians(values.imag) if phase == "deg" else values.imag
            return np.asarray(_linear(values.real, magnitude) * np.exp(1j * angles))

    note = f"taking its pairs as magnitude ({magnitude}) and phase ({phase})"
    note += "; if they are not, give --polar" * (None in stated)
    return replace(file, read=read, notes=[*file.notes, note])


def _linear(values: AnyArray, unit: str) -> AnyArray:
    if unit == "db":
        return np.asarray(10 ** (values / 20))
    return np.sqrt(values) if unit == "power" else np.where(values < 0, np.nan, values)


def _phase_unit(phases: AnyArray) -> str:
    """Only phases that fill most of one turn, and no more, show their unit."""
    for unit, turn in ("rad", 2 * np.pi), ("deg", 360):
        turns = phases / turn
        is_wrapped = np.abs(turns).max(initial=0) <= 0.502 or np.abs(turns - 0.5).max() <= 0.502
        if len(turns) and is_wrapped and np.ptp(turns) > 0.6:
            return unit
    raise InputError("its phases may be in degrees or in radians: give --polar deg or --polar rad")
