"""From settings to the plan for each frame."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial

from streamdoa import limits
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.directions.size_limits import check_aperture
from streamdoa.logs import log
from streamdoa.pipeline import narrowband, wideband
from streamdoa.pipeline.array import has_shape, measurements, usual_frequency
from streamdoa.pipeline.completion import Stated, completed, needs_a_stand_in, stand_in
from streamdoa.pipeline.estimators import AnyEstimator, Estimators, LazyEstimator
from streamdoa.pipeline.finite import require_finite
from streamdoa.pipeline.narrowband import Narrowband
from streamdoa.pipeline.plan import Channel, Finding, Plan, Windows
from streamdoa.pipeline.setup import Setup
from streamdoa.settings.declare import flag_of
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError
from streamdoa.wire.samples import CF32, SAMPLE_TYPES, SampleType

NOTICE_AFTER_S = 3.0
CACHED_PLANS, CACHED_PLANNERS = 256, 16


class Planner:
    """The settings in force. To change them, make another.

    `setup` is what was `wanted`, completed by what the data has `stated`. Making a planner or a
    plan only checks things, so a node's loop may do it. Raises InputError.
    """

    def __init__(
        self, wanted: Setup, stated: Stated | None = None, estimators: Estimators | None = None
    ) -> None:
        self.wanted, self.stated = wanted, stated
        self.is_stand_in = stated is None and needs_a_stand_in(wanted)
        self.takes_positions = not has_shape(wanted.array)
        # A node that was told nothing of the array takes the first frame's for every topic.
        own = stated.positions_m if stated else None
        self._placements = (own, None) if wanted.array.sensors is None else (own,)
        setup = stand_in(wanted) if self.is_stand_in else wanted
        self.setup = setup = completed(wanted, stated) if stated else setup
        is_unfiltered = not (setup.is_wideband or setup.front_end.bandwidth)
        # Whether each snapshot is a result by itself.
        self.is_plain = is_unfiltered and setup.estimator.integrate == 1
        # Whether a node joins runs of messages. A filter's frames are large, and DC goes by frames.
        self.takes_runs = is_unfiltered and not setup.front_end.remove_dc
        if setup.is_wideband:
            wideband.require_metres(setup)
        self.array = setup.resolved
        self.live_channels = self.array.live_channels
        self.estimators = estimators or Estimators()
        self.plan = lru_cache(CACHED_PLANS)(self._new_plan)
        self.completed_by = lru_cache(CACHED_PLANNERS)(self._new_planner)
        self._plan_with = lru_cache(CACHED_PLANS)(self._new_narrowband_plan)

    def plan_for(self, frame: Frame) -> Plan:
        """Raises MessageError if such samples do not suit the settings."""
        is_placed = not self.takes_positions or frame.positions_m in self._placements
        planner = self if is_placed else self.completed_by(Stated.of(frame))
        return planner.plan(frame.kind, frame.sample_rate, frame.frequency)

    def vetted(self, frame: Frame) -> "Planner":
        """Itself, if the frame that completed it is good. Raises MessageError."""
        require_finite(frame, self.live_channels, is_plain=False)
        self.first_plan()
        return self

    def first_plan(self) -> Plan:
        """For the data that completed the settings. Raises MessageError."""
        assert self.stated is not None
        rate = self.setup.front_end.sample_rate or self.stated.sample_rate
        return self.plan(self.stated.kind, rate, self.stated.frequency)

    def check_windows(self) -> None:
        """Refuse at the start what would reject every frame of the usual type."""
        self._require_room(Windows.of(self.setup.estimator.integrate, None), CF32)
        front_end = self.setup.front_end
        if front_end.sample_rate and not self.setup.is_wideband:
            kind = SAMPLE_TYPES["ci8"]  # Before a filter, the samples may be this small.
            for offset in self._offsets():
                band = self._band(kind, front_end.sample_rate, offset)
                self._require_room(Windows.of(self.setup.estimator.integrate, band), kind)

    def warm_up(self) -> AnyEstimator:
        """The first plan's estimator, or before any data one like it. Raises InputError."""
        with _saying_why_it_is_slow():
            if self.stated is not None:
                return self.first_plan().channels[0].estimator.get()
            if self.setup.is_wideband:
                with _rejected_as("sample_rate"):
                    return self._wideband_estimator(wideband.stand_in(self.setup)).get()
            return self._estimator_at(self.setup.array.frequency).get()

    def _new_planner(self, stated: Stated) -> "Planner":
        """The same settings, completed by other data. Raises MessageError."""
        cause = "sensors" if self.is_stand_in else "field"
        with _rejected_as(cause, f"for its {stated.sensors} sensors, "):
            return Planner(self.wanted, stated, self.estimators)

    def _new_plan(self, kind: SampleType, sample_rate: float | None, centre: float | None) -> Plan:
        front_end, is_tuned = self.setup.front_end, kind.is_complex and centre
        if self.wanted.is_wideband and (self.setup.asks_for_wideband or not is_tuned):
            return self._new_wideband_plan(kind, sample_rate, centre)
        plan = self._plan_with(kind, sample_rate, centre, self._offsets())
        if front_end.center_offset != "auto" or front_end.bandwidth is None:
            return plan

        def plan_with(offsets: tuple[float, ...]) -> Plan:
            return self._plan_with(kind, sample_rate, centre, offsets or self._offsets())

        live = tuple(self.live_channels.tolist())
        finding = Finding(front_end.bandwidth, front_end.max_channels, live, plan_with)
        return replace(plan, finding=finding)

    def _new_wideband_plan(
        self, kind: SampleType, sample_rate: float | None, centre: float | None
    ) -> Plan:
        with _rejected_as("sample_rate"):
            tuning = wideband.for_stream(self.setup, sample_rate, kind.is_complex, centre)
        samples = tuning.block_samples or 1
        self._require_room(windows := Windows(samples, samples), kind)
        channels = (Channel(None, self._wideband_estimator(tuning)),)
        heading, location = self.setup.array.heading_deg, self.setup.array.fixed_location
        return Plan(windows, channels, self.live_channels, False, True, heading, location=location)

    def _offsets(self) -> tuple[float | None, ...]:
        """While `auto` finds nothing, it listens just beside the DC spike, so results go on."""
        given, bandwidth = self.setup.front_end.center_offset, self.setup.front_end.bandwidth
        return (
            given if isinstance(given, tuple) else (bandwidth if isinstance(given, str) else given,)
        )

    def _new_narrowband_plan(
        self,
        kind: SampleType,
        sample_rate: float | None,
        centre: float | None,
        offsets: tuple[float | None, ...],
    ) -> Plan:
        setup, bands = self.setup, [self._band(kind, sample_rate, offset) for offset in offsets]
        windows = Windows.of(setup.covariance_rows or setup.estimator.integrate, bands[0])
        self._require_room(windows, kind)
        frequencies = [self._frequency_of(band, centre, kind) for band in bands]
        return Plan(
            windows,
            tuple(map(Channel, bands, map(self._estimator_at, frequencies), frequencies)),
            self.live_channels,
            removes_dc=setup.front_end.remove_dc or setup.front_end.center_offset == "auto",
            heading_deg=setup.array.heading_deg,
            is_covariance=setup.covariance_rows > 0,
            location=setup.array.fixed_location,
        )

    def _frequency_of(
        self, band: Narrowband | None, centre: float | None, kind: SampleType
    ) -> float | None:
        """Of a channel's signal, where it is known. A shape in metres needs it."""
        front_end, pinned = self.setup.front_end, self.setup.pinned_frequency
        if pinned and not front_end.has_many_channels:
            return pinned
        if front_end.center_offset is None and not kind.is_complex:
            return self.setup.array.frequency
        centre = pinned or centre
        is_known = bool(centre) or not kind.is_complex
        frequency = (centre or 0.0) + (band.offset if band else 0.0)
        if self.setup.is_in_metres and not (is_known and frequency > 0):
            detail = "expected samples that state their frequency, or else --frequency"
            raise MessageError("field", detail)
        return frequency if is_known or front_end.has_many_channels else None

    def _estimator_at(self, frequency: float | None) -> LazyEstimator:
        """The first frequency has its own. Others within 0.05 % of each other share one."""
        settings, where = self.setup.array, ""
        if not self.setup.is_in_metres:  # Only what was measured then depends on the frequency.
            frequency = settings.frequency if measurements(settings) else None
        elif frequency is None:
            frequency = usual_frequency(self.array)
        else:
            frequency = frequency if frequency == settings.frequency else float(f"{frequency:.4g}")
            where = f"at {frequency:g} Hz, "
        with _rejected_as("field", where):
            check_aperture(array := self.setup.array_at(frequency), self.setup.estimator.sector_deg)
        return self._lazy(
            replace(settings, frequency=frequency), partial(self._new_estimator, array)
        )

    def _new_estimator(self, array: SensorArray) -> AnyEstimator:
        estimator = self.setup.new_estimator(array)
        estimator.warm_up()
        if self.setup.front_end.bandwidth is not None:
            narrowband.warm_up()
        return estimator

    def _wideband_estimator(self, tuning: wideband.Tuning) -> LazyEstimator:
        with _rejected_as("field", f"at {tuning.top:g} Hz, "):
            array = wideband.checked_array(self.setup, tuning)
        key = replace(self.setup.array, frequency=None), tuning
        return self._lazy(key, partial(wideband.new_estimator, self.setup, array, tuning))

    def _lazy(self, key: Hashable, build: Callable[[], AnyEstimator]) -> LazyEstimator:
        cause = "sample_rate" if self.setup.is_wideband else "sensors"
        # A stand-in lacks some settings, so a real array must not get its estimator.
        return self.estimators.lazy((key, self.is_stand_in), _rejected_as(cause)(build))

    def _band(
        self, kind: SampleType, sample_rate: float | None, offset: float | None
    ) -> Narrowband | None:
        bandwidth = self.setup.front_end.bandwidth
        if bandwidth is None and kind.is_complex:
            return None
        if bandwidth is None:
            detail = f"expected complex samples, got real ones ({kind.name})"
            raise MessageError("dtype", f"{detail}: {_remedy_for_real_samples(self.wanted)}")
        if sample_rate is None:
            raise MessageError("sample_rate", "--bandwidth needs a sample rate: give --sample-rate")
        if offset is None:  # Real samples are not mixed down, so the signal is where it is.
            offset = 0.0 if kind.is_complex else self.setup.array.frequency or 0.0
        return Narrowband.design(sample_rate, offset, bandwidth, not kind.is_complex)

    def _require_room(self, windows: Windows, kind: SampleType) -> None:
        if (size := windows.span * self.array.sensors * kind.size) > limits.MAX_WINDOW_BYTES:
            raise MessageError(
                "too_large",
                f"expected at most {limits.MAX_WINDOW_BYTES >> 20} MiB of samples for a result, "
                f"got {size >> 20}: lower "
                f"{'--block' if self.setup.is_wideband else '--integrate'}"
                f"{' or widen --bandwidth' if windows.delay else ''}",
            )


def _remedy_for_real_samples(setup: Setup) -> str:
    """All that keeps these settings from being wideband."""
    in_the_way = setup.narrowband_settings() + ["frequency"] * (setup.array.frequency is not None)
    steps = [f"leave out {flag_of(name)}" for name in in_the_way]
    if has_shape(setup.array) and not setup.is_in_metres:
        steps.append("give the shape in metres (--spacing-m, --radius-m or --positions-m)")
    if setup.array.speed is None:
        steps.append("give --speed 343 (1500 in water)")
    return (
        f"for sound, {' and '.join(steps)}. For one frequency, select it with --center-offset and "
        "--bandwidth"
    )


@contextmanager
def _rejected_as(cause: str, context: str = "") -> Iterator[None]:
    try:
        yield
    except MessageError:
        raise
    except ValueError as error:
        raise MessageError(cause, f"{context}{error}") from None


@contextmanager
def _saying_why_it_is_slow() -> Iterator[None]:
    """A long silence would pass for a hang."""
    notice = "warming up: the first start compiles the kernel, which can take 30 s"
    slow = threading.Timer(NOTICE_AFTER_S, log.info, [notice])
    slow.daemon = True
    slow.start()
    try:
        yield
    finally:
        slow.cancel()
