"""Whether the array has another size than was said.

Delays that are too long show at once that it is larger. But a smaller flat array mimics a source
overhead, and a smaller line one ahead, so that takes the reverberation or a range of elevations.
"""

import numpy as np

from streamdoa.checking.evidence import Sound
from streamdoa.checking.field import Fit
from streamdoa.checking.hearing import FLAWLESS, Hearing
from streamdoa.estimation.array.geometry import SensorArray
from streamdoa.estimation.checks import AnyArray

# Sensors on a body seem up to about this many times as far apart as they are.
BODY = 1.6
SMALLER, LARGER = (0.35, 0.42, 0.5, 0.6, 0.7), (1.2, 1.45, 1.7, 2.0, 2.4, 2.8)
# Metres for millimetres, centimetres or inches; a slipped digit; and the reverse.
SLIPS = (0.001, 0.01, 0.0254, 0.1), (10.0, 100.0, 1000.0)
# The reverberation must leave less than this share of its misfit, at half and at twice the size.
ECHOES = {0.5: 0.96, 2.0: 0.7}
# A source this steep, and this far above the range, more likely means a smaller array.
STEEP_DEG, BEYOND_DEG = 50.0, 15.0


def better_size(heard: Hearing, caution: float, is_close: bool = False) -> tuple[float, Fit] | None:
    """The factor that fits better, from a third to three. If `is_close`, only those below one."""
    for usual, ladder in ((2.0, LARGER), (0.5, SMALLER))[is_close:]:
        is_direct = heard.agreement < 0.95 and heard.is_better(
            heard.fit_at(usual), heard.fit, caution
        )
        if is_direct and usual < 1:  # Not from the reverberation alone, which movement mimics.
            is_direct = heard.fit_at(usual).parts[:-1].sum() < 0.6 * heard.fit.parts[:-1].sum()
        if is_direct or _echoes_fit(heard, usual, caution):
            return _best(heard, ladder, usual)
    return None


def _echoes_fit(heard: Hearing, size: float, caution: float) -> bool:
    """Sources in several places can mimic the reverberation at another size."""
    if not heard.evidence.is_wideband:
        return False
    given, other = heard.fit, heard.fit_at(size)
    most = ECHOES[size] / caution * given.parts[-1].sum() - 2e-4
    is_better = FLAWLESS < other.misfit < given.misfit and other.parts[-1].sum() < most
    return bool(is_better) and heard.has_one_place(other)


def _best(heard: Hearing, sizes: tuple[float, ...], usual: float) -> tuple[float, Fit]:
    """The `usual` slip, of a radius for a diameter, if it does about as well as any."""
    fits = {size: heard.fit_at(size) for size in sizes}
    size = min(fits, key=lambda size: fits[size].misfit)
    if not heard.evidence.is_wideband:  # Every larger one fits too, with sources higher up.
        size = min(each for each in fits if fits[each].misfit < 1.5 * fits[size].misfit + 0.005)
    is_usual = fits[usual].misfit < 1.05 * fits[size].misfit or 0.8 < size / usual < 1.25
    if is_usual and (size < 1 or size > BODY) and fits[usual].misfit < 1.3 * fits[size].misfit:
        size = usual
    return size, fits[size]


def steepness_deg(heard: Hearing) -> float | None:
    """The lowest source's elevation, for a level array that is no line."""
    if heard.array.facing_deg is not None or np.ptp(heard.array.response.positions[:, 2]) > 1e-6:
        return None
    return float(np.degrees(np.arcsin(min(np.quantile(np.abs(heard.fit.places[:, 2]), 0.2), 1))))


def slip_of_units(
    samples: AnyArray, array: SensorArray, sound: Sound | None, heard: Hearing | None
) -> Hearing | None:
    """The array at a size that is wrong by ten or more, if it fits and the given one cannot."""
    is_too_small = heard is None or heard.agreement < 0.9 or heard.clarity < 0.7
    is_too_large = heard is None or heard.fit_at(0.2).misfit < 1.02 * heard.fit.misfit
    # In a narrow band, one of a large array's many lobes fits any phases.
    may_grow = heard is None or (sound is not None and sound.spans_an_octave)
    for size in SLIPS[0] * is_too_large + SLIPS[1] * (is_too_small and may_grow):
        if not 0.15 < size * array.aperture < 200:
            continue
        other = Hearing.of(samples, array, sound, size)
        if other is None or other.agreement < 0.9 or other.clarity < 0.7:
            continue
        if not other.is_better(other.fit, other.fit_at(0.3), 1.3):
            continue  # The delays are too short to measure it.
        # Otherwise the source would be within a degree of straight overhead.
        is_plain = heard is None or (size <= 0.01 and steepness_deg(heard) is not None)
        if size > 1 or (is_plain and size < 0.1):
            return other
        if heard and (_echoes_fit(heard, 0.5, 1) or not other.has_one_place(other.fit)):
            return other
    return None
