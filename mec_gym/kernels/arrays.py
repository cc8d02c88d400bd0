"""Types of arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

Record = Any
"""One entry of an array of a `record` type. Writing to it writes to the array."""

Decision = dict[str, Array]
"""The decision variables of a batch, by name, batch first."""


def record(*reals: str, whole: tuple[str, ...] = ()) -> np.dtype[Any]:
    """The type of an array whose entries have named numbers: kernels write `users[u].weight`,
    and NumPy code `users["weight"]`. It costs no more than a last axis with numbered columns."""
    fields = [(name, np.float64) for name in reals] + [(name, np.int64) for name in whole]
    return np.dtype((np.record, fields))
