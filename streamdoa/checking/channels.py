"""Faults that need no geometry: channels that repeat, and samples read with the wrong width."""

import numpy as np

from streamdoa.estimation.checks import AnyArray

# A copy differs from its original by less than this share of its power.
COPY = 1e-7
MOST_CHANNELS, MOST_VALUES, LEAST_ROWS = 32, 1 << 16, 64
# Another width must explain this many times more of the pattern, and stand this far above chance.
CLEARER, ABOVE_CHANCE = 1.3, 30.0


def copies(samples: AnyArray) -> list[list[int]]:
    """The groups of columns that hold one signal, whatever its gain."""
    rows = samples[:: max(1, samples.size // MOST_VALUES)]
    if len(rows) < LEAST_ROWS // 4:
        return []
    rows = rows.astype(np.result_type(rows, float))
    products = rows.conj().T @ rows
    powers = np.outer(products.diagonal().real, products.diagonal().real)
    # Real gains only: without noise, one source reaches all sensors with a complex gain.
    groups = {tuple(np.flatnonzero(row)) for row in products.real**2 > (1 - COPY) * powers}
    return [list(map(int, group)) for group in sorted(groups) if len(group) > 1]


def true_width(samples: AnyArray) -> int | None:
    """How many channels these interleaved samples have, if plainly not as many as columns.

    The step from one value to the next depends on which two channels they are. So it has a
    pattern that repeats with the true width.
    """
    width, values = samples.shape[1], samples.ravel()
    if np.iscomplexobj(values):
        values = values[:MOST_VALUES]
        steps = np.sign(values[1:] * values[:-1].conj())
    else:
        values = values[-MOST_VALUES // width * width :].astype(float)
        sizes = np.abs(values[1:]) + np.abs(values[:-1]) + 1e-300
        steps = (np.abs(np.diff(values)) + 1j * np.abs(values[1:])) / sizes
    steps = steps - steps.mean()
    total = float(np.vdot(steps, steps).real)

    def explained(period: int) -> float:
        rows = steps[: len(steps) // period * period].reshape(-1, period)
        return len(rows) * float(np.sum(np.abs(rows.mean(axis=0)) ** 2)) / total

    widths = range(2, min(MOST_CHANNELS, len(steps) // LEAST_ROWS) + 1)
    if total < 1e-9 * len(steps) or not widths or len(steps) < LEAST_ROWS * width:
        return None
    # A multiple of the true width explains as much, and by chance a little more.
    shares = {each: explained(each) * (1 - each / 1000) - 4 * each / len(steps) for each in widths}
    best = max(shares, key=shares.__getitem__)
    least = CLEARER * explained(width) + ABOVE_CHANCE * best / len(steps)
    # Tones at a whole fraction of the rate repeat over several rows too.
    is_tones = best % width == 0 and _is_tonal(values[::width])
    return best if shares[best] > least and not is_tones else None


def _is_tonal(channel: AnyArray) -> bool:
    powers = np.sort(np.abs(np.fft.fft(channel - channel.mean())) ** 2)
    return bool(powers[-8:].sum() > 0.3 * powers.sum())
