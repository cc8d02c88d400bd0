"""Logarithms for observed features, free of calls and branches.

Objectives never use them.
"""

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_KNOT_SHIFT = 48  # keeps a double's exponent and four more bits: 16 knots for each doubling
_FIRST_KNOT, _LAST_KNOT = map(int, np.array([2.0**-50, 2.0**12]).view(np.int64) >> _KNOT_SHIFT)


def _chords() -> Array:
    """The intercept and slope of 1 / ln(1 + 1 / y) from each knot on; last, its asymptote."""
    knots = (np.arange(_FIRST_KNOT, _LAST_KNOT + 1) << _KNOT_SHIFT).view(np.float64)
    values = 1 / np.log1p(1 / knots)
    slopes = np.diff(values) / np.diff(knots)
    return np.append(np.column_stack([values[:-1] - slopes * knots[:-1], slopes]), [0.5, 1.0])


_CHORDS = _chords()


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


@inline
def rough_per_nat(noise_over_signal: float) -> float:
    """1 / ln(1 + SINR), from a table, within a relative 1e-4 up to an SINR of 150 dB."""
    knot = int(np.float64(noise_over_signal).view(np.int64) >> _KNOT_SHIFT)
    at = np.uint64(2 * (min(max(knot, _FIRST_KNOT), _LAST_KNOT) - _FIRST_KNOT))
    return float(_CHORDS[at] + _CHORDS[at + np.uint64(1)] * noise_over_signal)
