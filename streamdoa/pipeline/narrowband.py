"""Cut one narrow band out of a wide sample stream, in every channel alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from streamdoa.estimation.checks import AnyArray, Complexes, Floats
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

    @cached_property
    def dc_gain(self) -> complex:
        return complex(self.taps.sum())

    @property
    def taps(self) -> Complexes:
        return _taps(self)

    def mixer(self) -> Complexes:
        """At each tap. A real tone has half its amplitude in the mirror image."""
        places = np.arange(self.length) - (self.length - 1) / 2
        phasors: Complexes = np.exp(-2j * np.pi * self.offset / self.sample_rate * places)
        return (2 if self.real_input else 1) * phasors

    def apply(self, samples: AnyArray) -> AnyArray:
        """One row for each run of `length` rows that starts at a multiple of `decimation`."""
        return np.asarray(apply_all((self,), samples)[0])


def apply_all(bands: tuple[Narrowband, ...], samples: AnyArray) -> Sequence[AnyArray]:
    """Each of these bands of one width. Together they cost far less than one by one."""
    length, decimation = bands[0].length, bands[0].decimation
    if decimation == 1 or samples.real.dtype != np.float32:
        return [_directly(band, samples) for band in bands]
    from streamdoa.pipeline.polyphase import filtered  # Loads Numba.

    if len(samples) < length:
        raise ValueError(f"the filter needs {length} samples, not {len(samples)}")
    shape = len(bands), (len(samples) - length) // decimation + 1, samples.shape[1]
    return list(filtered(_bank(bands), samples, shape, SPAN_OUTPUTS))


def warm_up() -> None:
    band = Narrowband(2.0, 0.0, 2, False)
    band.apply(np.zeros((band.length, 1), np.complex64))


def _directly(band: Narrowband, samples: AnyArray) -> AnyArray:
    windows = np.lib.stride_tricks.sliding_window_view(samples, band.length, axis=0)
    windows = windows[:: band.decimation].transpose(0, 2, 1)
    taps = band.taps.astype(np.result_type(samples, np.complex64))
    # One small product for each output, so its rounding cannot depend on the batch.
    with np.errstate(invalid="ignore", over="ignore"):
        if np.iscomplexobj(samples):
            return np.asarray(taps @ windows)
        parts = np.stack([taps.real, taps.imag]) @ windows
        return np.asarray(parts[:, 0] + 1j * parts[:, 1])


@lru_cache(maxsize=8)
def _taps(band: Narrowband) -> Complexes:
    return _lowpass(band.decimation) * band.mixer()


@lru_cache(maxsize=16)
def _bank(bands: tuple[Narrowband, ...]) -> Any:
    from streamdoa.pipeline.polyphase import new_bank

    decimation = bands[0].decimation
    return new_bank(_lowpass(decimation), decimation, np.array([band.mixer() for band in bands]))


@lru_cache(maxsize=8)
def _lowpass(decimation: int) -> Floats:
    half = 0 if decimation == 1 else SPAN_OUTPUTS * decimation // 2
    places = np.arange(-half, half + 1)
    lowpass = _root_raised_cosine(places / decimation) * np.kaiser(len(places), KAISER_BETA)
    return np.asarray(lowpass / lowpass.sum())


def _root_raised_cosine(time: Floats) -> Floats:
    """Written with sinc, which has none of the usual formula's 0/0 points."""
    edges = sum(
        np.sinc(ROLL_OFF * time + shift) * np.cos(np.pi * (time + shift)) for shift in (0.25, -0.25)
    )
    pulse: Floats = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * time) + ROLL_OFF * edges
    return pulse
