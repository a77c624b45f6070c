"""Numbers with a unit, such as 433.92M, 25k and 32mm."""

import math
import re
from decimal import Decimal
from typing import Any, NamedTuple

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(\S+)\s*", re.ASCII)


class Unit(NamedTuple):
    """`factors` has each spelling that may follow a number."""

    factors: dict[str, float]
    examples: str = ""

    def parse(self, value: Any) -> float:
        """NaN for what is no such number."""
        try:
            return math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            found = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
        if found is None or found[2] not in self.factors:
            return math.nan
        # In decimal, so that 433.92M is exactly what 433.92e6 is.
        return float(Decimal(found[1]) * Decimal(repr(self.factors[found[2]])))


_PREFIXES = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_PER_SECOND = ("", "Hz", "hz", "HZ", "S/s", "sps", "SPS")

PLAIN = Unit({})
COUNT = Unit({"k": 1e3, "K": 1e3, "M": 1e6})
# A lone "m", and "mhz", may mean milli or mega, and are refused.
HERTZ = Unit(
    {prefix + name: factor for prefix, factor in _PREFIXES.items() for name in _PER_SECOND}
    | {"mHz": 1e-3, "ghz": 1e9},
    "25k or 433.92MHz",
)
METRES = Unit({"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6}, "32mm")
WAVELENGTHS = Unit({"λ": 1}, "0.5, in wavelengths; for metres, add -m to the name")
SECONDS = Unit({"s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60, "h": 3600}, "500ms or 2min")
SPEED = Unit({"m/s": 1, "km/s": 1e3, "k": 1e3}, "343 or 3.5km/s")
DEGREES = Unit({"°": 1, "deg": 1})
DECIBELS = Unit({"dB": 1, "db": 1})
SHARE = Unit({"%": 0.01})
