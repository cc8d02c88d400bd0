"""The entries of a vector environment's info."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mec_gym.kernels.arrays import Array


def flagged(values: dict[str, Any], present: Array) -> dict[str, Any]:
    """Entries of a vector info, each beside the mask of the environments that have it."""
    masks = present[None].repeat(len(values), axis=0)  # one allocation for all
    return values | {"_" + name: masks[k] for k, name in enumerate(values)}


def spread(values: Array, envs: Array, count: int) -> Array:
    """The values of some environments, in an array for all."""
    if len(values) == count:
        return values
    everyone = np.zeros((count, *values.shape[1:]), values.dtype)
    everyone[envs] = values
    return everyone


def _filling(name: str) -> Callable[..., Any]:
    method = getattr(dict, name)

    @functools.wraps(method)
    def filled(self: "Spread", *arguments: object, **named: object) -> object:
        for table in (self, *arguments):
            if isinstance(table, Spread):
                table.fill()
        return method(self, *arguments, **named)

    return filled


class Spread(dict[str, Any]):
    """A `dict` of flagged arrays for all environments, which are built when it is first used.

    Most callers never read them, and building them can take as long as a step. Gymnasium's wrappers
    need a real `dict`.
    """

    _pending: tuple[Array, int] | None = None

    @classmethod
    def of(cls, arrays: dict[str, Array], envs: Array, count: int) -> "Spread":
        """From the arrays of some environments. The constructor stays that of `dict`, for wrappers
        that rebuild an info."""
        table = cls(arrays)  # not empty, for code that asks that in C
        table._pending = envs, count
        return table

    def fill(self) -> None:
        """Build the arrays."""
        if self._pending is not None:
            (envs, count), self._pending = self._pending, None
            arrays = {name: spread(values, envs, count) for name, values in self.items()}
            self.update(flagged(arrays, spread(np.ones(len(envs), np.bool_), envs, count)))

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (self.copy(),)


for _name in (
    *("get", "keys", "values", "items", "copy", "pop", "popitem", "setdefault", "update", "clear"),
    *("__getitem__", "__setitem__", "__delitem__", "__contains__", "__iter__", "__reversed__"),
    *("__len__", "__eq__", "__ne__", "__or__", "__ror__", "__ior__", "__repr__"),
):
    setattr(Spread, _name, _filling(_name))
