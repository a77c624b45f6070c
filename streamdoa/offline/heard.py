"""Input as the commands that measure something take it: as snapshots, in one bin or in many."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamdoa.errors import InputError
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.pipeline import wideband
from streamdoa.pipeline.processor import by_plan, labels_of, snapshots_of
from streamdoa.pipeline.segmenter import Segment
from streamdoa.pipeline.setup import Setup


class Heard(NamedTuple):
    """Attributes:
    array: at the signal's frequency, or at the top of the band.
    cells: shape (bins, snapshots, channels). Wideband ones have had any `conjugate` undone.
    times_ns, start_ns: of each snapshot, and of the input's first sample, in Unix time.
    offsets: of the bins from the `carrier`, in Hz; None at one frequency.
    """

    array: SensorArray
    cells: AnyArray
    times_ns: AnyArray
    offsets: Floats | None = None
    carrier: float = 0.0
    start_ns: int = 0

    @property
    def is_wideband(self) -> bool:
        return self.offsets is not None


def heard_in(setup: Setup, batches: Iterable[list[Segment]], most: int | None) -> Iterator[Heard]:
    """Up to the `most` snapshots, which for wideband count in each bin."""
    if setup.front_end.has_many_channels:
        raise InputError("a measurement is of one channel: give one --center-offset")
    left, start_ns = most or np.inf, None
    for batch in filter(None, batches):
        start_ns = batch[0].frame.t_ns if start_ns is None else start_ns
        for heard in (each for run in by_plan(batch) for each in _parts(setup, run)):
            kept = int(min(left, len(heard.times_ns)))
            cells, times_ns = heard.cells[:, :kept], heard.times_ns[:kept]
            yield heard._replace(cells=cells, times_ns=times_ns, start_ns=start_ns)
            if (left := left - kept) == 0:
                return


def _parts(setup: Setup, run: list[Segment]) -> Iterable[Heard]:
    return _wideband(setup, run) if run[0].plan.is_wideband else [_narrowband(setup, run)]


def _narrowband(setup: Setup, run: list[Segment]) -> Heard:
    frequency = run[0].plan.channels[0].frequency or setup.array.frequency
    array = replace(setup.array_at(frequency), frequency=frequency)
    return Heard(array, snapshots_of(run)[0][None], np.array(labels_of(run).t_ns))


def _wideband(setup: Setup, run: list[Segment]) -> Iterator[Heard]:
    from streamdoa.estimation.wideband.stft import Stft  # Loads SciPy.

    frame, size = run[0].frame, run[0].plan.windows.span
    tuning = wideband.for_stream(setup, frame.sample_rate, frame.kind.is_complex, frame.frequency)
    array = setup.array_at(tuning.top)
    try:
        stft = Stft.design(tuning.sample_rate, tuning.band, size, array.crossing_s)
    except ValueError as error:
        raise InputError(str(error)) from None
    blocks = snapshots_of(run)[0].reshape(-1, size, frame.sensors)
    for block, t_ns in zip(blocks, labels_of(run).t_ns, strict=True):
        with np.errstate(all="ignore"):
            cells = stft.cells(block.conj() if array.conjugate else block).astype(np.complex128)
        middles = np.arange(1, 1 + cells.shape[1]) * len(stft.window) / 2 / tuning.sample_rate
        times_ns = t_ns + np.rint(middles * 1e9).astype(np.int64)
        yield Heard(array, cells, times_ns, stft.offsets, tuning.carrier or 0.0)
