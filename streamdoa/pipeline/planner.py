"""From settings to the plan for each frame."""

import threading
from functools import lru_cache

from streamdoa import limits
from streamdoa.errors import InputError
from streamdoa.logs import log
from streamdoa.pipeline.narrowband import Narrowband
from streamdoa.pipeline.plan import AnyEstimator, Channel, LazyEstimator, Plan, Windows
from streamdoa.pipeline.setup import Setup, build_array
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
            self.plan = lru_cache(CACHED_WIDEBAND_PLANS)(self._new_wideband_plan)
        else:
            self.array = build_array(setup.array)
            self._estimator = LazyEstimator(lambda: setup.new_estimator(self.array))
            self.plan = lru_cache(CACHED_PLANS)(self._new_plan)
        self.live_channels = self.array.live_channels

    def plan_for(self, frame: Frame) -> Plan:
        """Raises MessageError if such samples do not suit the settings."""
        return self.plan(
            frame.kind, frame.sample_rate, frame.frequency if self._is_wideband else None
        )

    def check_windows(self) -> None:
        """Refuse at the start what would reject every frame of the usual type."""
        self._require_room(Windows.of(self.setup.estimator.integrate, None), CF32)
        if (rate := self.setup.front_end.sample_rate) and not self._is_wideband:
            self.plan(
                SAMPLE_TYPES["ci8"], rate, None
            )  # Before a filter, the samples may be this small.

    def warm_up(self) -> AnyEstimator:
        """Ready to run. A long silence would pass for a hang, so it says what takes the time."""
        notice = "warming up: the first start compiles the kernel, which can take 30 s"
        slow = threading.Timer(NOTICE_AFTER_S, log.info, [notice])
        slow.daemon = True
        slow.start()
        try:
            estimator = self._estimator.get()
            estimator.warm_up()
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
        return Plan(windows, (Channel(None, LazyEstimator(lambda: estimator)),), False, True)

    def _new_plan(self, kind: SampleType, sample_rate: float | None, centre: float | None) -> Plan:
        band = self._band(kind, sample_rate)
        windows = Windows.of(self.setup.estimator.integrate, band)
        self._require_room(windows, kind)
        return Plan(windows, (Channel(band, self._estimator),), self.setup.front_end.remove_dc)

    def _band(self, kind: SampleType, sample_rate: float | None) -> Narrowband | None:
        bandwidth, offset = self.setup.front_end.bandwidth, self.setup.front_end.center_offset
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
