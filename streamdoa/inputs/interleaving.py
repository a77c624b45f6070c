"""Whether streams of samples are a channel each, or each a whole array's channels in turn."""

from collections.abc import Sequence

import numpy as np

from streamdoa.estimation.checks import AnyArray

PROBED_SAMPLES, PROBED_STREAMS = 1 << 16, 8
# Variance between the places in a cycle over that within them. Chance gives 1 or 2.
CYCLIC_RATIO = 6.0
# A weaker cycle than this share of the steps' power may be a receiver's spur, or a tone's image.
STRONG_CYCLE = 0.02
MIN_SEGMENTS, MAX_SEGMENT = 16, 256


def are_channels(streams: AnyArray, widths: Sequence[int]) -> bool | None:
    """None if the samples cannot tell. `streams` has a row each, and `widths` are the numbers of
    channels that one may interleave.
    """
    values = np.nan_to_num(streams.astype(np.result_type(streams, float)), posinf=0, neginf=0)
    if values.shape[1] < MIN_SEGMENTS or (values == values[0]).all():
        return None
    values /= np.abs(values).max() or 1
    plain, values = values, values - values.mean(axis=1, keepdims=True)
    # Two steady channels, less their mean, would pass for one tone.
    shares = {width: _cyclic_share(plain if width == 2 else values, width) for width in widths}
    cycle = max(shares, key=shares.__getitem__)
    if not _are_coherent(values, widths[0]):
        return False if shares[cycle] else None
    if len(widths) == 1 and not shares[cycle]:
        # Steady snapshots, interleaved, repeat with each cycle just as a tone in each channel does.
        cycles = _in_cycles(values, cycle)
        rest = (cycles - cycles.mean(axis=1, keepdims=True)).reshape(len(values), -1)
        return _are_coherent(rest, cycle) or None
    if not shares[cycle] or _share_one_signal(values, cycle):
        return True
    # Steady tones cohere between any two recordings. A real one may also be cyclic by itself.
    return False if np.iscomplexobj(values) and shares[cycle] > STRONG_CYCLE else None


def _in_cycles(values: AnyArray, width: int) -> AnyArray:
    return values[:, : values.shape[1] // width * width].reshape(len(values), -1, width)


def _cyclic_share(values: AnyArray, width: int) -> float:
    """How much of the step between samples depends on their place in the cycle; 0 for chance."""
    steps = _in_cycles(values[:, 1:] * values[:, :-1].conj(), width)
    if steps.shape[1] < 4:
        return 0.0
    between, within = steps.mean(axis=1).var(axis=1, ddof=1).mean(), steps.var(axis=1).mean()
    power = np.mean(np.abs(steps) ** 2)
    is_clear = steps.shape[1] * between > CYCLIC_RATIO * (within + 1e-6 * power)
    return float(between / power) if is_clear else 0.0


def _are_coherent(values: AnyArray, width: int) -> bool:
    """Whether they keep their relative phases at some frequency, which allows for delays."""
    size = width * max(1, min(values.shape[1] // (4 * MIN_SEGMENTS), MAX_SEGMENT) // width)
    segments = _in_cycles(values, size)
    if (count := segments.shape[1]) < MIN_SEGMENTS:
        return False
    spectra = np.fft.fft(segments)
    phases = spectra / np.maximum(np.abs(spectra), 1e-300)
    products = np.einsum("akf,bkf->abf", phases, phases.conj())[np.triu_indices(len(values), 1)]
    by_chance = 2 + 12 / np.sqrt(len(products))  # Unrelated streams average 1.
    return bool((np.abs(products) ** 2).mean(axis=0).max() / count > by_chance)


def _share_one_signal(values: AnyArray, width: int) -> bool:
    """Whether they agree at the same instant only, and alike all through the cycle.

    Symbols that last as many samples as there are sensors are cyclic, and pass this.
    """
    cycles = _in_cycles(values, width)
    now = (cycles[1:] * cycles[:-1].conj()).mean(axis=1)
    later = (cycles[1:] * np.roll(cycles[:-1], cycles.shape[1] // 3, axis=1).conj()).mean(axis=1)
    pooled = np.abs(now.mean(axis=1)).mean()
    return bool(pooled > 0.95 * np.abs(now).mean() and pooled > 4 * np.abs(later).mean())
