"""exp(2πj·x) in lanes."""

import math
from typing import Any

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined

# Taylor coefficients in x², highest first; within ±π/2 they are good to 1e-9.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(6, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(7, -1, -1))


@inlined
def phasor(turns: Any) -> Any:
    """As the square of the phasor of half the angle."""
    half = (turns - lanes.nearest_integer(turns)) * math.pi
    root = lanes.make_complex(_series(_COSINE, half * half), _series(_SINE, half * half) * half)
    return root * root


@inlined
def _series(coefficients: tuple[float, ...], x: Any) -> Any:
    value = x * coefficients[0] + coefficients[1]
    for index in range(2, len(coefficients)):
        value = value * x + coefficients[index]
    return value
