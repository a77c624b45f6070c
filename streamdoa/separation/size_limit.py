"""The bounds on a separator's memory and work."""

from streamdoa import limits
from streamdoa.errors import InputError
from streamdoa.estimation.wideband.band import chosen_block_s

# Each step fits all that it looks ahead over. A track is never this many usual blocks late.
MOST_BLOCKS_AHEAD = 20


def require_short(look_ahead_s: float, band: tuple[float, float], crossing_s: float) -> None:
    most_s = MOST_BLOCKS_AHEAD * chosen_block_s(band, crossing_s)
    if look_ahead_s > most_s:
        raise InputError(f"--look-ahead may be at most {most_s:g} s for this band and array")


def require_room(size: int) -> None:
    if size > limits.MAX_SEPARATOR_BYTES:
        raise InputError(
            f"--separate would need {size >> 20:,} MiB, and the limit is "
            f"{limits.MAX_SEPARATOR_BYTES >> 20:,}: lower --look-ahead, narrow the band, or use "
            "fewer sensors"
        )
