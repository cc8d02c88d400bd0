"""A batch of instances of one problem."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Arrays, Data, rebuilt, take
from mec_gym.schema.fields import Field, fields_of


def sizes_of(data: Arrays) -> dict[str, int]:
    """The length of each axis of a batch."""
    return {
        axis: length
        for field, array in zip(fields_of(data.__class__).values(), data, strict=True)
        for axis, length in zip(field.axes, array.shape[1:], strict=True)
    }


@dataclass(frozen=True, eq=False)
class Instances(Generic[Data]):
    """Instances of one size: one array for each field, batch first.

    Fields read as attributes (`instances.task_bits`), and indexing gives a smaller batch.
    """

    problem: str
    data: Data
    origin: Any = None
    """The scenario that they were drawn from, if that is known."""

    def __len__(self) -> int:
        return len(self.data[0])

    def __getitem__(self, index: int | slice | Sequence[int] | Array) -> "Instances[Data]":
        rows = np.atleast_1d(np.arange(len(self))[index])
        return Instances(self.problem, take(self.data, rows), self.origin)

    def __iter__(self) -> Iterator["Instances[Data]"]:
        return (self[i] for i in range(len(self)))

    def __getattr__(self, name: str) -> Array:
        if name == "data" or name not in self.data._fields:
            raise AttributeError(name)
        return getattr(self.data, name)

    def __repr__(self) -> str:
        return f"<{len(self)} {self.problem} instances: {self.describe()}>"

    @property
    def fields(self) -> dict[str, Field]:
        """The description of each field."""
        return fields_of(self.data.__class__)

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis, such as `{"users": 14, "servers": 7}`."""
        return sizes_of(self.data)

    def describe(self) -> str:
        """The sizes, as `users=14, servers=7`."""
        return ", ".join(f"{axis}={n}" for axis, n in self.sizes.items() if n and axis != "xy")

    @staticmethod
    def join(batches: Sequence["Instances[Data]"]) -> "Instances[Data]":
        """One batch from several of the same problem and size."""
        first = batches[0]
        for other in batches:
            if (other.problem, other.sizes) != (first.problem, first.sizes):
                raise InputError(f"cannot join {first!r} and {other!r}")
        origin = first.origin if all(other.origin is first.origin for other in batches) else None
        columns = zip(*(batch.data for batch in batches), strict=True)
        return Instances(first.problem, rebuilt(first.data, map(np.concatenate, columns)), origin)
