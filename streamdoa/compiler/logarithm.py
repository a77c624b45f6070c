"""The natural logarithm in lanes of single precision."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamdoa.compiler.lanes import Lanes

_FRACTION_BITS, _BITS_OF_ROOT_HALF = 23, 0x3F3504F3
# ln m = s·(2 + 2s²/3 + 2s⁴/5 + …) for s = (m − 1) / (m + 1). From √½ to √2 these are good to 3e-8.
_SERIES = (2 / 7, 2 / 5, 2 / 3, 2.0)


def _split(builder: Any, values: Any) -> tuple[Any, Any]:
    """m and e of m·2ᵉ, with m from √½ to √2."""
    whole = ir.VectorType(ir.IntType(32), values.type.count)
    bits = builder.bitcast(values, whole)
    exponent = builder.ashr(builder.sub(bits, whole(_BITS_OF_ROOT_HALF)), whole(_FRACTION_BITS))
    mantissa = builder.sub(bits, builder.shl(exponent, whole(_FRACTION_BITS)))
    return builder.bitcast(mantissa, values.type), builder.sitofp(exponent, values.type)


def _generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def multiply_add(a: Any, b: Any, c: Any) -> Any:
        return builder.fadd(builder.fmul(a, b, flags=("contract",)), c, flags=("contract",))

    mantissa, exponent = _split(builder, builder.extract_value(values[0], 0))
    constant = mantissa.type
    s = builder.fdiv(builder.fsub(mantissa, constant(1.0)), builder.fadd(mantissa, constant(1.0)))
    square, series = builder.fmul(s, s), constant(_SERIES[0])
    for coefficient in _SERIES[1:]:
        series = multiply_add(series, square, constant(coefficient))
    result = multiply_add(exponent, constant(math.log(2)), builder.fmul(series, s))
    return cgutils.pack_array(builder, [result])


def _log(typing: Any, lanes: Any) -> Any:
    """Of real values that are finite, and at least 2⁻¹²⁶."""
    return (lanes(lanes), _generate) if lanes == Lanes(types.float32, False) else None


log = intrinsic(_log)
