"""Work that is done once for each kind of device in a batch, such as a backward induction."""

from typing import Any

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array


def by_kind(plan: Any, *columns: Any) -> tuple[list[Any], Array]:
    """`plan(*values)` for each distinct row of some arrays that broadcast, and for each of their
    entries the index of its result. `plan` is cached by `functools.lru_cache`."""
    columns = np.broadcast_arrays(*columns)
    shape = columns[0].shape
    rows = np.stack(columns, axis=-1, dtype=np.float64)
    if (rows == rows[:1]).all():  # as in most batches, whose episodes differ only in their chance
        rows = rows[:1]
    kinds, index = np.unique(rows.reshape(-1, len(columns)), axis=0, return_inverse=True)
    if len(kinds) > (most := plan.cache_info().maxsize):  # each slot would work them all out again
        raise InputError(
            f"this solver plans for each kind of device, and takes at most {most:,} at once, not "
            f"{len(kinds):,}; give it fewer instances, or fewer parameters that are drawn"
        )
    results = [plan(*kind) for kind in kinds.tolist()]
    return results, np.broadcast_to(index.reshape(rows.shape[:-1]), shape)
