"""Handing many small arrays to one kernel. Their bytes are joined, which takes a fifth of the time
of `np.concatenate`, and the kernel reads each run of bytes as the type that it has."""

from collections.abc import Sequence

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import routine

TYPES = tuple(map(np.dtype, (np.float64, np.int64, np.bool_, np.float32)))


def runs_of(arrays: Sequence[Array], places: Sequence[int]) -> Array:
    """For each array: where its bytes begin and end, its place in `TYPES`, and the place among the
    gathered values that it goes to."""
    ends = np.cumsum([array.nbytes for array in arrays])
    kinds = [TYPES.index(array.dtype) for array in arrays]
    return np.column_stack([np.r_[0, ends[:-1]], ends, kinds, places]).astype(np.int64, order="C")


def joined(arrays: Sequence[Array]) -> Array:
    """The bytes of the arrays, one after another."""
    try:
        return np.frombuffer(b"".join(arrays), np.uint8)  # type: ignore[arg-type]
    except TypeError:  # one is not contiguous
        return np.frombuffer(b"".join(map(np.ndarray.tobytes, arrays)), np.uint8)


@routine
def _copy(values: Array, out: Array) -> int:
    for k in range(len(values)):
        out[k] = values[k]
    return len(values)


@routine
def gather_run(raw: Array, run: Array, gathered: Array) -> int:
    """Write the values of one run to their place, and return their number."""
    own, out = raw[run[0] : run[1]], gathered[run[3] :]
    if run[2] == 0:
        return _copy(own.view(np.float64), out)
    if run[2] == 1:
        return _copy(own.view(np.int64), out)
    if run[2] == 2:
        return _copy(own, out)
    return _copy(own.view(np.float32), out)
