"""The size of a line, circle or rectangle, which a caller gives in wavelengths or in metres."""

from inspect import Parameter
from typing import Any

from streamdoa.estimation import checks

# An array smaller than this many wavelengths comes from a wrong unit, frequency or speed.
SMALLEST_APERTURE = 0.01


class Unsaid(float):
    """A default that can be told from the same number given by a caller."""


# Releases promise these signatures: a spacing of 0.5, and a radius that shows no default.
HALF_WAVELENGTH = Unsaid(0.5)
NO_RADIUS: Any = Parameter.empty


def checked_size(name: str, wavelengths: Any, metres: Any, frequency: Any, speed: Any) -> float:
    """The one size that was given. It is in metres if, and only if, there is a frequency."""
    is_in_wavelengths = wavelengths is not HALF_WAVELENGTH and wavelengths is not NO_RADIUS
    if metres is not None:
        if is_in_wavelengths:
            raise ValueError(f"give {name} in wavelengths or {name}_m in metres, not both")
        if frequency is None:
            raise ValueError(f"{name}_m needs a frequency in Hz, and for sound a speed in m/s")
        return checks.positive_number(f"{name}_m", metres)
    if wavelengths is NO_RADIUS:
        raise ValueError(f"give {name} in wavelengths, or {name}_m in metres with a frequency")
    if frequency is not None or not isinstance(speed, Unsaid):
        extra = "speed" if frequency is None else "frequency"
        raise ValueError(
            f"{extra} applies to a size in metres, and {name} is in wavelengths: "
            f"give {name}_m, or leave {extra} out"
        )
    return checks.positive_number(name, wavelengths)


def require_aperture(across_m: float, frequency: Any, speed: Any) -> None:
    """Sound at the speed of light is the usual cause."""
    hertz = checks.positive_number("frequency", frequency)
    aperture = across_m * hertz / checks.positive_number("speed", speed)
    if aperture < SMALLEST_APERTURE:
        raise ValueError(
            f"the array is only {aperture:.2g} wavelengths across: check that frequency is in Hz, "
            "and for sound give speed (343 in air, 1500 in water)"
        )
