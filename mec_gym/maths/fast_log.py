"""Logarithms for observed features, good to single precision and free of calls and branches.

Objectives never use them.
"""

import numpy as np

from mec_gym.jit import inline

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@inline
def _twice_atanh(s: float) -> float:
    square = s * s
    return s * (2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))


@inline
def rough_log(x: float) -> float:
    """ln x for a positive normal number, within 4e-8."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    return float(exponent * 0.6931471805599453 + _twice_atanh((mantissa - 1.0) / (mantissa + 1.0)))


@inline
def rough_log1p(x: float) -> float:
    """ln(1 + x) for x >= 0, within a relative 2e-7."""
    return x if x < 1e-8 else rough_log(1.0 + x)
