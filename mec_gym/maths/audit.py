"""Comparisons for validity checks. Each gives one verdict for each instance; NaN fails."""

import numpy as np

from mec_gym.kernels.arrays import Array

TOLERANCE = 1e-8


def every(kept: Array) -> Array:
    """Whether all of an instance's entries hold."""
    return np.asarray(kept.all(axis=tuple(range(1, kept.ndim))))


def at_most(value: Array, limit: Array) -> Array:
    """Whether values keep within their limits, to a relative tolerance."""
    return every(value <= limit + TOLERANCE * np.abs(limit))
