"""The band that a wideband search hears."""

from numpy.typing import ArrayLike

from streamdoa.estimation import checks

# Speech has little below or above these. The top stays clear of a converter's filter.
AUDIO_BAND_HZ, USABLE_SHARE, AUDIO_BLOCK_S = (300.0, 7000.0), 0.45, 0.5


def chosen_band(sample_rate: float) -> tuple[float, float]:
    """For real samples: that of speech, or as many octaves below what the rate allows."""
    low, high = AUDIO_BAND_HZ
    top = min(high, USABLE_SHARE * sample_rate)
    return float(f"{min(low, top / 10):.2g}"), float(f"{top:.2g}")


def chosen_block_s(band: tuple[float, float], crossing_s: float = 0.0) -> float:
    """Half a second for speech. A narrow band needs longer to hold as many cells, and so does an
    array that a wave takes long to cross.
    """
    return max(
        AUDIO_BLOCK_S, float(f"{100 / (band[1] - band[0]):.1g}"), float(f"{4 * crossing_s:.2g}")
    )


def carrier_of(frequency: float | None) -> float:
    return 0.0 if frequency is None else checks.positive_number("frequency", frequency)


def spans(band: tuple[float, float], carrier: float, ratio: float) -> bool:
    """Whether its highest frequency is so many times its lowest."""
    return carrier + band[1] >= ratio * (carrier + band[0])


def is_broad(band: tuple[float, float], carrier: float) -> bool:
    """Whether it tells a sparse array's lobes apart."""
    return spans(band, carrier, 1.25)


def checked_band(band: ArrayLike, sample_rate: float, carrier: float) -> tuple[float, float]:
    """As offsets from the carrier, whether it was given so or in the waves' own frequencies."""
    ends = checks.finite_reals("band", band)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"band must be (low, high) in Hz, rising, not {band!r}")
    half = sample_rate / 2
    if max(abs(ends)) > half and max(abs(ends - carrier)) <= half:
        ends = ends - carrier
    if max(abs(ends)) > half:
        raise ValueError(
            f"band must lie within {half:g} Hz of {carrier:g} Hz, half the sample rate, "
            f"not from {ends[0]:g} to {ends[1]:g}"
        )
    if carrier + ends[0] < 0:
        raise ValueError(
            "band reaches below 0 Hz: for complex samples, give the receiver's frequency"
        )
    return float(ends[0]), float(ends[1])
