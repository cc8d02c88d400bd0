"""The results of the episodes that a step has ended."""

from collections import UserDict
from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Decision, Outcomes


class Endings(NamedTuple):
    """The episodes that a step ended."""

    envs: Array
    objective: Array
    decision: Decision
    outcomes: Outcomes
    cost: Array | None
    truncated: Array | bool


class Ragged(UserDict[str, Array]):
    """Arrays whose length differs from one episode to the next. Gymnasium's own vector
    environments would try to stack those of a `dict`, but pass this on as it is."""

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Ragged)
            and self.keys() == other.keys()
            and all(
                np.array_equal(values, other[name], equal_nan=True) for name, values in self.items()
            )
        )
