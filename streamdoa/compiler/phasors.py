"""exp(2πj·x) in lanes."""

import math
from typing import Any

import numpy as np

from streamdoa.compiler import lanes
from streamdoa.compiler.jit import inlined

# Taylor coefficients in x², highest first; within ±π/2 they are good to 1e-9.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(6, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(7, -1, -1))


def _fitted(function: Any, terms: int) -> tuple[float, ...]:
    """The series in x², highest first, through the Chebyshev nodes within ±½."""
    nodes = np.cos((np.arange(terms) + 0.5) * math.pi / (2 * terms)) / 2
    return tuple(np.linalg.solve(np.vander(nodes**2), function(nodes)).tolist())


# Of sin(πx)/x and cos(πx), good to 1e-6.
_ROUGH_SINE = _fitted(lambda x: np.sin(math.pi * x) / x, 4)
_ROUGH_COSINE = _fitted(lambda x: np.cos(math.pi * x), 5)


@inlined
def phasor(turns: Any) -> Any:
    """As the square of the phasor of half the angle."""
    half = (turns - lanes.nearest_integer(turns)) * math.pi
    root = lanes.make_complex(_series(_COSINE, half * half), _series(_SINE, half * half) * half)
    return root * root


@inlined
def rough_phasor(turns: Any) -> Any:
    """For single precision."""
    x = turns - lanes.nearest_integer(turns)
    root = lanes.make_complex(_series(_ROUGH_COSINE, x * x), _series(_ROUGH_SINE, x * x) * x)
    return root * root


@inlined
def _series(coefficients: tuple[float, ...], x: Any) -> Any:
    value = x * coefficients[0] + coefficients[1]
    for index in range(2, len(coefficients)):
        value = value * x + coefficients[index]
    return value
