"""Hand-made tracks, and pieces laid out in time."""

from collections import defaultdict

import numpy as np

from streamdoa import Track


def track(name, doa_deg, rate_deg_s=0.0):
    return Track(name, doa_deg, 1.0, rate_deg_s, 1.0, 0.0)


def laid_out(pieces, length):
    """By id. Pieces are `Signal`s, or a subscriber's maps. None may overlap another."""
    signals, ends = {}, defaultdict(int)
    for piece in (each if isinstance(each, dict) else vars(each) for each in pieces):
        name, offset, samples = piece["id"], piece["offset"], piece["samples"]
        assert offset >= ends[name]
        ends[name] = offset + len(samples)
        signals.setdefault(name, np.zeros(length, samples.dtype))[offset : ends[name]] = samples
    return signals


def separated(separator, samples, tracks_after, block):
    """`tracks_after(end)` gives the tracks at the end of each block."""
    pieces = []
    for start in range(0, len(samples), block):
        pieces += separator.update(samples[start : start + block], tracks_after(start + block))
    return pieces + separator.finish()


def error_db(signal, wanted):
    return 10 * np.log10(np.sum(np.abs(signal - wanted) ** 2) / np.sum(np.abs(wanted) ** 2))
