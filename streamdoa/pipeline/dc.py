"""Each channel's DC offset, as a running mean."""

from dataclasses import dataclass

import numpy as np

from streamdoa.estimation.checks import AnyArray, Integers
from streamdoa.wire.frames import Frame

# The mean's memory is the longest of these. The notch is about 1 / (2π × memory) Hz to each side.
MEMORY_S, MEMORY_WINDOWS, MEMORY_SNAPSHOTS = 0.25, 4, 1000
SUMMED_AT_ONCE, ABREAST = 4096, 16
# A sample counts for no more than this many times the usual distance from the mean.
WILD = 30.0
# That costs another pass, so it is done only for a frame that would move the mean by this share.
NOTICEABLE = 0.05
# So many of a frame's snapshots show that distance. From fewer, a wild one could pass for usual.
PROBED, LEAST_PROBED = 64, 8


@dataclass(frozen=True)
class DcEstimate:
    """`snapshots` is how many the mean stands for, and `spread` their usual distance from it."""

    mean: AnyArray
    snapshots: float
    spread: float


def updated_dc(
    before: DcEstimate | None, frame: Frame, window_snapshots: int, live: Integers
) -> DcEstimate | None:
    if frame.snapshots == 0:
        return before
    samples = frame.samples()
    probe = np.nan_to_num(samples[:: max(1, len(samples) // PROBED)], posinf=0, neginf=0)
    # A mean far above every sample comes from a wild one, at the very start or in silence.
    if before is None or np.abs(before.mean[live]).max() / WILD > np.abs(probe[:, live]).max():
        before = DcEstimate(_median(probe), 0, 0.0)
    memory = max(
        MEMORY_S * (frame.sample_rate or 0), MEMORY_WINDOWS * window_snapshots, MEMORY_SNAPSHOTS
    )
    total = min(before.snapshots, max(memory - frame.snapshots, 0)) + frame.snapshots
    weight = frame.snapshots / total
    own = float(_median(np.abs(probe[:, live] - before.mean[live]).max(axis=1)))
    usual = max(before.spread, own * (len(probe) >= LEAST_PROBED))
    step = _mean(samples) - before.mean
    if usual and weight * np.abs(step[live]).max() > NOTICEABLE * usual:
        step = _mean(_limited(samples - before.mean, WILD * usual))
    spread = before.spread + weight * (min(own, WILD * usual or own) - before.spread)
    return DcEstimate(before.mean + weight * step, total, spread)


def _median(values: AnyArray) -> AnyArray:
    """Down the first axis, in double precision; of an even number, the lower."""
    if np.iscomplexobj(values):
        return np.asarray(_median(values.real) + 1j * _median(values.imag))
    return np.asarray(np.sort(values, axis=0)[(len(values) - 1) // 2], np.float64)


def _limited(values: AnyArray, most: float) -> AnyArray:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(values * (most / np.maximum(np.abs(values), most)))


def _mean(samples: AnyArray) -> AnyArray:
    """In parts, because a long sum in single precision loses what it adds."""
    channels, whole = samples.shape[1], len(samples) - len(samples) % SUMMED_AT_ONCE
    # Rows of many snapshots, since a sum down a few columns would leave the vectors empty.
    parts = samples[:whole].reshape(-1, SUMMED_AT_ONCE // ABREAST, ABREAST * channels)
    with np.errstate(invalid="ignore", over="ignore"):
        sums = (np.ones(parts.shape[1], samples.dtype) @ parts).reshape(-1, channels)
        rest = np.ones(len(samples) - whole, samples.dtype) @ samples[whole:]
        mean = (sums.sum(axis=0, dtype=np.result_type(sums, np.float64)) + rest) / len(samples)
        if not (np.abs(mean) < 1e140).all():
            is_good = np.abs(samples) < 1e30
            mean = np.where(is_good, samples, 0).sum(axis=0) / np.maximum(is_good.sum(axis=0), 1)
    return np.asarray(mean)
