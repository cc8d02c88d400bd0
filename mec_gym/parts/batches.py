"""Lining up the arguments of a part."""

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Reals


def lined_up(*values: Reals) -> list[Array]:
    """Arrays that broadcast from their first axis, and not from their last."""
    arrays, most, even = list(map(np.asarray, values)), 0, True
    for array in arrays:
        if array.ndim and array.ndim != most:
            most, even = max(most, array.ndim), not most
    if even:
        return arrays
    return [a.reshape(a.shape + (1,) * (most - a.ndim)) if a.ndim else a for a in arrays]


def by_user(part: str, **values: Reals) -> list[Array]:
    """Contiguous floats of one shape (batch, users), as a kernel needs them."""
    try:
        arrays = lined_up(*values.values())
        if len(shape := np.broadcast_shapes(*[array.shape for array in arrays])) != 2:
            raise ValueError
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(value)}" for name, value in values.items())
        raise InputError(f"{part}: the shape (batch, users) is needed, and not {shapes}") from None
    return [np.full(shape, array, np.float64) for array in arrays]


def by_row(part: str, name: str, value: Reals, count: int) -> Array:
    """Floats of the shape (batch,)."""
    if np.shape(value) not in ((), (count,)):
        raise InputError(
            f"{part}: {name} must be a number or of shape ({count},), not {np.shape(value)}"
        )
    return np.full(count, value, np.float64)
