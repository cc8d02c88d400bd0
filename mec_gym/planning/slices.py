"""The slices of the shared fields that an agent alone may buy."""

from typing import NamedTuple

import numpy as np

from mec_gym.declared.model import Declared
from mec_gym.kernels.arrays import Array, NamedArrays

NEXT_TO_NOTHING = 1e-9
"""The share of a real field that costs nothing. Many formulas have no value at zero itself."""
_LEVELS, _COMBINATIONS, _ROUGH_LEVELS = 20, 36, 4


class Levels(NamedTuple):
    """Rising shares of a field that an agent gets, and the share that it pays for each. Where some
    are left out, it pays for the least that would be rounded up to this one."""

    got: Array
    paid: Array


class Slices:
    """A share is one of a real field's own entry, and one of a whole field's largest entry.

    Args:
        model: Its `shared` names the fields.
        own: One instance.
        agents: How many share them.
        free: Whether a real field can be split in any way, and not only into equal parts. Its
            levels are then few, and are where a search begins.
    """

    def __init__(self, model: Declared, own: NamedArrays, agents: int, free: bool = False) -> None:
        self.names = list(model.shared or ()) if agents > 1 else []
        self._all = [getattr(own, name)[0] for name in self.names]
        self.whole = np.array([array.dtype.kind == "i" for array in self._all], np.bool_)
        self.field = np.arange(len(self.names)).repeat([array.size for array in self._all])
        """For each entry of each field, which field that is."""
        self.searched = ~self.whole & free
        most = min(_LEVELS, max(2, round(_COMBINATIONS ** (1 / max(1, len(self.names))))))
        self.levels, capacity = [], [np.zeros(0)]
        for array, whole in zip(self._all, self.whole, strict=True):
            top = max(1, int(array.max())) if whole else 1
            capacity.append(np.ravel(array) / top if whole else np.ones(array.size))
            self.levels.append(
                _counts(top, most) if whole else _rough(agents) if free else _parts(agents, most)
            )
        self.capacity = np.concatenate(capacity)

    def fields(self, shares: Array) -> dict[str, Array]:
        """The shared fields of agents that own these shares of each entry."""
        fields = {}
        for k, (name, array) in enumerate(zip(self.names, self._all, strict=True)):
            own = shares[:, self.field == k].reshape(len(shares), *array.shape)
            if self.whole[k]:
                fields[name] = np.minimum(np.rint(own * array.max()).astype(array.dtype), array)
            else:
                fields[name] = own * array
        return fields

    @property
    def least(self) -> Array:
        """By field, the share that costs nothing."""
        return np.where(self.whole, 0, NEXT_TO_NOTHING)


def _spread(top: int, most: int) -> Array:
    """Each whole number from 1 to `top`; or `most` of them, further apart as they rise."""
    if top <= most:
        return np.arange(1, top + 1)
    return np.maximum(np.rint(np.geomspace(1, top, most)).astype(np.int64), np.arange(1, most + 1))


def _counts(top: int, most: int) -> Levels:
    counts = np.append(0, _spread(top, most))
    return Levels(counts / top, np.append(0, counts[:-1] + 1) / top)


def _parts(agents: int, most: int) -> Levels:
    among = _spread(agents, most)[::-1]
    paid = 1 / np.append(agents, among[:-1] - 1)
    return Levels(np.append(NEXT_TO_NOTHING, 1 / among), np.append(0, paid))


def _rough(agents: int) -> Levels:
    shares = np.geomspace(1 / (2 * agents), 1, _ROUGH_LEVELS)
    return Levels(np.append(NEXT_TO_NOTHING, shares), np.append(0, shares))
