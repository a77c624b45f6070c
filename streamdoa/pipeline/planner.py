"""From settings to the plan for each frame."""

import threading
from dataclasses import replace
from functools import lru_cache

from streamdoa import limits
from streamdoa.errors import InputError
from streamdoa.logs import log
from streamdoa.pipeline import narrowband
from streamdoa.pipeline.array import build_array, usual_frequency
from streamdoa.pipeline.narrowband import Narrowband
from streamdoa.pipeline.plan import AnyEstimator, Channel, Finding, LazyEstimator, Plan, Windows
from streamdoa.pipeline.setup import Setup
from streamdoa.pipeline.tuning import too_wide
from streamdoa.wire.frames import Frame
from streamdoa.wire.packing import MessageError
from streamdoa.wire.samples import CF32, SAMPLE_TYPES, SampleType

NOTICE_AFTER_S = 3.0
CACHED_PLANS, CACHED_WIDEBAND_PLANS = 256, 8


class Planner:
    """The settings in force. To change them, make another."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self._is_wideband = setup, setup.is_wideband
        # Whether each snapshot is a result by itself.
        self.is_plain = setup.estimator.integrate == 1 and setup.front_end.bandwidth is None
        if self._is_wideband:
            from streamdoa.pipeline import wideband  # Loads Numba.

            self.array, self.is_plain = wideband.array_in_metres(setup), False
            self._estimator = LazyEstimator(lambda: wideband.stand_in(setup))
        else:
            is_untuned = setup.follows_frequency and setup.array.frequency is None
            frequency = usual_frequency(setup.array) if is_untuned else setup.array.frequency
            self.array = build_array(replace(setup.array, frequency=frequency))
            self._estimator = LazyEstimator(lambda: setup.new_estimator(self.array))
        self.live_channels = self.array.live_channels
        self.plan = lru_cache(CACHED_WIDEBAND_PLANS if self._is_wideband else CACHED_PLANS)(
            self._new_plan
        )
        self._plan_with = lru_cache(CACHED_PLANS)(self._new_narrowband_plan)
        self._estimator_at = lru_cache(CACHED_PLANS)(self._new_estimator)

    @property
    def takes_batches(self) -> bool:
        """Whether a run of frames of one snapshot gives the same results as one frame of them."""
        return self.is_plain and not self.setup.front_end.remove_dc

    def plan_for(self, frame: Frame) -> Plan:
        """Raises MessageError if such samples do not suit the settings."""
        return self.plan(frame.kind, frame.sample_rate, frame.frequency)

    def check_windows(self) -> None:
        """Refuse at the start what would reject every frame of the usual type."""
        self._require_room(Windows.of(self.setup.estimator.integrate, None), CF32)
        front_end = self.setup.front_end
        if front_end.sample_rate and not self._is_wideband:
            kind = SAMPLE_TYPES["ci8"]  # Before a filter, the samples may be this small.
            for offset in self._offsets():
                band = self._band(kind, front_end.sample_rate, offset)
                self._require_room(Windows.of(self.setup.estimator.integrate, band), kind)

    def warm_up(self) -> AnyEstimator:
        """Ready to run. A long silence would pass for a hang, so it says what takes the time."""
        notice = "warming up: the first start compiles the kernel, which can take 30 s"
        slow = threading.Timer(NOTICE_AFTER_S, log.info, [notice])
        slow.daemon = True
        slow.start()
        try:
            estimator = self._estimator.get()
            estimator.warm_up()
            if self.setup.front_end.bandwidth is not None:
                narrowband.warm_up()
            if warning := too_wide(self.setup, self.array):
                log.warning(warning)
        finally:
            slow.cancel()
        return estimator

    def _new_wideband_plan(
        self, kind: SampleType, sample_rate: float | None, centre: float | None
    ) -> Plan:
        from streamdoa.pipeline.wideband import for_stream

        try:
            estimator, samples = for_stream(self.setup, sample_rate, kind.is_complex, centre)
            self._require_room(windows := Windows(samples, samples), kind)
            estimator.warm_up(samples)
        except MessageError:
            raise
        except (InputError, ValueError) as error:
            raise MessageError("sample_rate", str(error)) from None
        channel = Channel(None, LazyEstimator(lambda: estimator))
        return Plan(windows, (channel,), False, True, self.setup.array.heading_deg)

    def _new_plan(self, kind: SampleType, sample_rate: float | None, centre: float | None) -> Plan:
        front_end, is_tuned = self.setup.front_end, kind.is_complex and centre
        if self._is_wideband and (self.setup.asks_for_wideband or not is_tuned):
            return self._new_wideband_plan(kind, sample_rate, centre)
        plan = self._plan_with(kind, sample_rate, centre, self._offsets())
        if front_end.center_offset != "auto" or front_end.bandwidth is None:
            return plan

        def plan_with(offsets: tuple[float, ...]) -> Plan:
            return self._plan_with(kind, sample_rate, centre, offsets or self._offsets())

        return replace(
            plan, finding=Finding(front_end.bandwidth, front_end.max_channels, plan_with)
        )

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
        channels = tuple(self._channel(band, centre, kind) for band in bands)
        removes_dc = setup.front_end.remove_dc or setup.front_end.center_offset == "auto"
        heading_deg, is_covariance = setup.array.heading_deg, setup.covariance_rows > 0
        return Plan(windows, channels, removes_dc, False, heading_deg, None, is_covariance)

    def _channel(self, band: Narrowband | None, centre: float | None, kind: SampleType) -> Channel:
        setup, offset = self.setup, band.offset if band else 0.0
        pinned = None if setup.is_tuned_by_data else setup.array.frequency
        if pinned and not setup.front_end.has_many_channels:
            return Channel(band, self._estimator, pinned)
        if setup.front_end.center_offset is None and not kind.is_complex:
            return Channel(band, self._estimator, setup.array.frequency)
        centre = pinned or centre
        is_known = bool(centre) or not kind.is_complex
        frequency = (centre or 0.0) + offset
        if not setup.is_in_metres:
            return Channel(
                band,
                self._estimator,
                frequency if is_known or setup.front_end.has_many_channels else None,
            )
        if not is_known or frequency <= 0:
            detail = "expected samples that state their frequency, or else --frequency"
            raise MessageError("field", detail)
        if frequency == setup.array.frequency:
            return Channel(band, self._estimator, frequency)
        return Channel(band, self._estimator_at(float(f"{frequency:.4g}")), frequency)

    def _new_estimator(self, frequency: float) -> LazyEstimator:
        """Frequencies within 0.05 % share one."""
        try:
            array = build_array(replace(self.setup.array, frequency=frequency))
        except (InputError, ValueError) as error:
            raise MessageError("field", f"at {frequency:g} Hz, {error}") from None
        return LazyEstimator(lambda: self.setup.new_estimator(array))

    def _band(
        self, kind: SampleType, sample_rate: float | None, offset: float | None
    ) -> Narrowband | None:
        bandwidth = self.setup.front_end.bandwidth
        if bandwidth is None and kind.is_complex:
            return None
        if bandwidth is None:
            raise MessageError(
                "dtype",
                f"expected complex samples, got real ones ({kind.name}): "
                "select a band with --center-offset and --bandwidth, or go wideband with --band",
            )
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
                f"{'--block' if self._is_wideband else '--integrate'}"
                f"{' or widen --bandwidth' if windows.delay else ''}",
            )
