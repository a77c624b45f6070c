"""Change a signal's rate as it comes, by any ratio, and one that may be trimmed on the way."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamdoa.estimation.checks import AnyArray

# A windowed sinc, of this many samples at the lower rate to either side.
HALF_WIDTH, PHASES, PASSED, KAISER_BETA = 24, 2048, 0.9, 7.0
BATCH_VALUES = 1 << 20


class Resampler:
    """Output k is the input at the time k / `to_rate`, and waits for the filter's later half."""

    def __init__(self, from_rate: float, to_rate: float) -> None:
        self.from_rate, self._stride = from_rate, from_rate / to_rate
        stretch = max(self._stride, 1)
        half, self._phases = math.ceil(HALF_WIDTH * stretch), math.ceil(PHASES / stretch)
        lags = np.arange(1 - half, half + 1) - np.linspace(0, 1, self._phases + 1)[:, None]
        window = np.i0(KAISER_BETA * np.sqrt(np.maximum(1 - (lags / half) ** 2, 0)))
        taps = np.sinc(PASSED * lags / stretch) * window
        self._taps = taps / taps.sum(axis=1, keepdims=True)
        self._held: AnyArray = np.zeros(half - 1)
        self._place = 0.0

    def convert(self, samples: AnyArray, speed: float = 1.0) -> AnyArray:
        held, width = np.concatenate([self._held, samples]), self._taps.shape[1]
        stride = self._stride * speed
        places = np.arange(self._place, len(held) - width + 1, stride)
        places = places[places < len(held) - width + 1]
        converted, batch = np.empty(len(places), held.dtype), max(BATCH_VALUES // width, 1)
        for at in range(0, len(places), batch):
            starts, shares = np.divmod(places[at : at + batch], 1)
            taps = self._taps[np.rint(shares * self._phases).astype(int)]
            spans = sliding_window_view(held, width)[starts.astype(int)]
            converted[at : at + batch] = np.einsum("ij,ij->i", spans, taps)
        used, self._place = divmod(self._place + len(places) * stride, 1)
        self._held = held[int(used) :]
        return converted
