"""The largest array and dictionary that are worth building."""

from numpy.typing import ArrayLike

from streamdoa.estimation.array.geometry import SensorArray, greatest_distance
from streamdoa.estimation.directions.sector import checked_sector

# Sensors times directions. The largest ULA, 1,024 sensors, takes 3.1 million.
MAX_DICTIONARY_ENTRIES = 1 << 24
# In wavelengths. A wider array takes minutes to prepare, and comes from a slip of units. A broad
# band tells a sparse array's lobes apart, so it may have far more.
MAX_APERTURE, MAX_APERTURE_A_SENSOR, MAX_WIDEBAND_APERTURE = 250, 8, 1000


def check_aperture(
    array: SensorArray, sector_deg: ArrayLike | None, is_broad: bool = False
) -> None:
    """A sector narrower than a half plane holds fewer beams, and raises the limit in proportion."""
    positions, (low, high) = array.live_positions, checked_sector(array, sector_deg)
    least = MAX_WIDEBAND_APERTURE if is_broad else MAX_APERTURE
    limit = max(least, MAX_APERTURE_A_SENSOR * len(positions)) * max(180 / (high - low), 1)
    if (aperture := greatest_distance(positions)) > limit:
        raise ValueError(
            f"the array is {aperture:,.0f} wavelengths across, which exceeds the limit of "
            f"{limit:,.0f}: check the units of its size and of the frequency"
        )


def check_size(sensors: int, directions: float, remedy: str = "coarsen grid_deg") -> None:
    if sensors * directions > MAX_DICTIONARY_ENTRIES:
        raise ValueError(
            f"{sensors} sensors × {directions:,.0f} directions exceeds the limit of "
            f"{MAX_DICTIONARY_ENTRIES:,} dictionary entries: narrow sector_deg, {remedy}, "
            "or check that the positions are in wavelengths"
        )
