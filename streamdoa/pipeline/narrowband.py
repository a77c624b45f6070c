"""Cut one narrow band out of a wide sample stream, in every channel alike."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.wire.packing import MessageError

# A root-raised-cosine filter leaves white noise white after decimation, which the false-alarm
# rate of integrated snapshots relies on.
ROLL_OFF = 0.3
SPAN_OUTPUTS = 16
KAISER_BETA = 3.0


@dataclass(frozen=True)
class Narrowband:
    """Mixes `offset` Hz down to zero, filters, and keeps one sample in `decimation`.

    The mixer is folded into the taps. That leaves each output turned by a phase that all channels
    share, which no estimate can see, and it leaves no state but the last `length` samples.
    """

    sample_rate: float
    offset: float
    decimation: int
    real_input: bool

    @classmethod
    def design(
        cls, sample_rate: float, offset: float, bandwidth: float, real: bool
    ) -> "Narrowband":
        low, high = offset - bandwidth / 2, offset + bandwidth / 2
        # A real signal has a mirror image at -offset, which the filter's skirt must not reach.
        lowest = ROLL_OFF * bandwidth / 2 if real else -sample_rate / 2
        highest = sample_rate / 2 - (lowest if real else 0)
        if low < lowest or high > highest:
            raise MessageError(
                "sample_rate",
                f"expected a band from {lowest:g} to {highest:g} Hz for "
                f"{'real' if real else 'complex'} "
                f"samples at {sample_rate:g} a second, got {low:g} to {high:g} Hz: "
                "check --center-offset and --bandwidth",
            )
        return cls(sample_rate, offset, max(1, round(sample_rate / bandwidth)), real)

    @property
    def length(self) -> int:
        return 1 if self.decimation == 1 else SPAN_OUTPUTS * self.decimation + 1

    @property
    def dc_gain(self) -> complex:
        return complex(_taps(self, 8).sum())

    def apply(self, samples: AnyArray) -> AnyArray:
        """One row for each run of `length` rows that starts at a multiple of `decimation`."""
        windows = np.lib.stride_tricks.sliding_window_view(samples, self.length, axis=0)
        windows = windows[:: self.decimation].transpose(0, 2, 1)
        taps = _taps(self, samples.real.dtype.itemsize)
        # One small product for each output, so its rounding cannot depend on the batch.
        with np.errstate(invalid="ignore", over="ignore"):
            if not self.real_input:
                return np.asarray(taps @ windows)
            parts = np.stack([taps.real, taps.imag]) @ windows
            return np.asarray(parts[:, 0] + 1j * parts[:, 1])


@lru_cache(maxsize=8)
def _taps(band: Narrowband, float_bytes: int) -> AnyArray:
    places = np.arange(band.length) - (band.length - 1) / 2
    lowpass = _root_raised_cosine(places / band.decimation) * np.kaiser(band.length, KAISER_BETA)
    # A real tone has half its amplitude in the mirror image.
    gain = (2 if band.real_input else 1) / lowpass.sum()
    taps: AnyArray = gain * lowpass * np.exp(-2j * np.pi * band.offset / band.sample_rate * places)
    return taps.astype(f"c{2 * float_bytes}")


def _root_raised_cosine(time: Floats) -> Floats:
    """Written with sinc, which has none of the usual formula's 0/0 points."""
    edges = sum(
        np.sinc(ROLL_OFF * time + shift) * np.cos(np.pi * (time + shift)) for shift in (0.25, -0.25)
    )
    pulse: Floats = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * time) + ROLL_OFF * edges
    return pulse
