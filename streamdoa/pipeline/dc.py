"""Each channel's DC offset, as a running mean."""

from dataclasses import dataclass

import numpy as np

from streamdoa.estimation.checks import AnyArray
from streamdoa.wire.frames import Frame

# The mean's memory is the longest of these. The notch is about 1 / (2π × memory) Hz to each side.
MEMORY_S, MEMORY_WINDOWS, MEMORY_SNAPSHOTS = 0.25, 4, 1000
SUMMED_AT_ONCE, ABREAST = 4096, 16


@dataclass(frozen=True)
class DcEstimate:
    """`snapshots` is how many the mean stands for."""

    mean: AnyArray
    snapshots: float


def updated_dc(before: DcEstimate | None, frame: Frame, window_snapshots: int) -> DcEstimate | None:
    if frame.snapshots == 0:
        return before
    mean = _mean(frame.samples())
    memory = max(
        MEMORY_S * (frame.sample_rate or 0), MEMORY_WINDOWS * window_snapshots, MEMORY_SNAPSHOTS
    )
    if before is None:
        return DcEstimate(mean, frame.snapshots)
    kept = min(before.snapshots, max(memory - frame.snapshots, 0))
    total = kept + frame.snapshots
    return DcEstimate((kept * before.mean + frame.snapshots * mean) / total, total)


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
