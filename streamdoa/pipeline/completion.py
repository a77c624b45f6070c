"""What the user left unsaid comes from the data: from a file, or a stream's first good frame."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamdoa.estimation.array.geometry import SPEED_OF_LIGHT
from streamdoa.pipeline.array import counted, has_shape, only_frequency
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.estimation import Points
from streamdoa.wire.frames import Frame
from streamdoa.wire.samples import SampleType

STAND_IN_SENSORS = 8


class Stated(NamedTuple):
    """What the data says of itself."""

    sensors: int
    kind: SampleType
    sample_rate: float | None = None
    frequency: float | None = None
    positions_m: Points | None = None
    dead_channels: tuple[int, ...] = ()
    is_frame: bool = False

    @classmethod
    def of(cls, frame: Frame) -> "Stated":
        tuning = frame.sample_rate, frame.frequency
        return cls(frame.sensors, frame.kind, *tuning, frame.positions_m, is_frame=True)


def completed(setup: Setup, stated: Stated) -> Setup:
    """Raises InputError."""
    dead = tuple(sorted({*setup.array.dead_channels, *stated.dead_channels}))
    array = replace(setup.array, sensors=setup.array.sensors or stated.sensors, dead_channels=dead)
    if stated.positions_m and not has_shape(array) and not _is_the_usual_line(setup, stated):
        array = counted(replace(array, positions_m=stated.positions_m))
    if array.frequency is None and (frequency := _signal_frequency(setup, stated)) > 0:
        return replace(setup, array=replace(array, frequency=frequency), is_tuned_by_data=True)
    if stated.kind.is_complex and not setup.asks_for_wideband:
        array = replace(array, frequency=array.frequency or only_frequency(array))
    return replace(setup, array=array)


def _is_the_usual_line(setup: Setup, stated: Stated) -> bool:
    """With --sensors, frames of an even line and no frequency are taken as half a wavelength apart.

    Other positions without a frequency are refused, since a line would give wrong bearings.
    """
    if not stated.is_frame or setup.array.sensors is None or _lacks_shape(setup):
        return False
    steps = np.diff(np.asarray(stated.positions_m), axis=0)
    is_even = np.abs(steps - steps[0]).max() <= 0.01 * np.abs(steps[0]).max()
    return bool(is_even) and not (stated.frequency or setup.array.frequency)


def _signal_frequency(setup: Setup, stated: Stated) -> float:
    """0 where the data does not tell it."""
    centre, front_end = stated.frequency or 0.0, setup.front_end
    is_known = bool(centre) if stated.kind.is_complex else front_end.center_offset is not None
    return centre + (front_end.lone_offset or 0.0) if is_known else 0.0


def needs_a_stand_in(setup: Setup) -> bool:
    """Whether there is no array until a frame tells its sensors, or their positions.

    With --sensors and no shape the array is a line. --channels tells their number only in passing.
    """
    return setup.array.sensors is None or (setup.array.channels is not None and _lacks_shape(setup))


def stand_in(setup: Setup) -> Setup:
    """Enough of an array to check the other settings, and to compile the kernels."""
    array, estimator = setup.array, setup.estimator
    if array.sensors is None:
        array = replace(array, channel_order=None, dead_channels=(), inverted_channels=())
        array = replace(array, sensors=STAND_IN_SENSORS, calibration=None)
        estimator = replace(estimator, noise=None, max_sources=None)
    if _lacks_shape(setup):
        wavelength_m = (array.speed or SPEED_OF_LIGHT) / _top_frequency(setup)
        array = replace(array, radius_m=0.5 * wavelength_m)
    return replace(setup, array=array, estimator=estimator)


def _lacks_shape(setup: Setup) -> bool:
    """Whether it has none, and a half-wavelength line will not do."""
    array, heights = setup.array, setup.estimator.elevation_deg
    needs_one = array.speed or array.baffle or setup.asks_for_wideband or heights
    return bool(needs_one) and not has_shape(array)


def _top_frequency(setup: Setup) -> float:
    return setup.array.frequency or max(map(abs, setup.front_end.band or (0,))) or 1e3
