"""Each channel's level in some samples, and whether it clips."""

from typing import Any

import numpy as np

from streamdoa.estimation.checks import AnyArray, Floats
from streamdoa.wire.samples import SampleType

ZERO_DB = -300
# A channel clips if this share of its values, and this many, are its very largest.
CLIPPED_SHARE, LEAST_CLIPPED = 0.02, 8
# Whole numbers whose RMS is this share of their range have clipped, or wrapped round.
FULL = 0.5


def decibels(power: Floats) -> list[float]:
    levels: list[float] = np.round(
        10 * np.log10(np.clip(np.nan_to_num(power), 10 ** (ZERO_DB / 10), 1e300)), 1
    ).tolist()
    return levels


def levels_of(samples: AnyArray, kind: SampleType) -> dict[str, Any]:
    sizes = np.abs(np.concatenate([samples.real, samples.imag]) if kind.is_complex else samples)
    power, top = np.mean(np.square(sizes, dtype=np.float64), axis=0), sizes.max(axis=0)
    at_the_top = np.sum(sizes >= top, axis=0)
    is_clipped = (at_the_top >= max(CLIPPED_SHARE * len(sizes), LEAST_CLIPPED)) & (power > 0)
    if (full_scale := kind.full_scale) is None:
        # A noise-free constant, or a square wave, also stays there.
        is_clipped &= (np.ptp(samples.real, axis=0) > 0) & (at_the_top < 0.95 * len(sizes))
    else:
        is_full = (power > (FULL * full_scale) ** 2) & (top > 0.98 * full_scale)
        is_clipped = (is_clipped & (top > min(full_scale - 2, 500))) | is_full
    return {
        "level_db": decibels(power * (1 + kind.is_complex)),
        "snapshots": len(samples),
        "is_zero": not power.any(),
        "clipped": np.flatnonzero(is_clipped).tolist(),
    }
