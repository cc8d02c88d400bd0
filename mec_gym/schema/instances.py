"""A batch of instances of one problem."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Arrays, Data, rebuilt, take
from mec_gym.kernels.rng import content_keys
from mec_gym.markup import SPREAD, html_table, spread_of
from mec_gym.schema.fields import Field, fields_of


def sizes_of(data: Arrays) -> dict[str, int]:
    """The length of each axis of a batch."""
    return {
        axis: length
        for field, array in zip(fields_of(data.__class__).values(), data, strict=True)
        for axis, length in zip(field.axes, array.shape[1:], strict=True)
    }


def firm_sizes(data: Arrays) -> dict[str, int]:
    """The sizes in which the instances of one batch cannot differ."""
    loose = {field.axes[0] for field in fields_of(data.__class__).values() if field.padded}
    return {axis: length for axis, length in sizes_of(data).items() if axis not in loose}


def padded(array: Array, length: int) -> Array:
    """A batch of a padded field with this many rows for each instance. The rows that are not
    padding must fit."""
    if array.shape[1] == length:
        return array
    real = (array != -1).reshape(*array.shape[:2], -1).any(axis=2)
    if (most := real.sum(axis=1).max()) > length:
        raise InputError(f"it has {most:,} entries, and there is room for {length:,}")
    result = np.full((len(array), length, *array.shape[2:]), -1)
    result[real.nonzero()[0], (real.cumsum(axis=1) - 1)[real]] = array[real]
    return result


def concatenated(field: Field, arrays: Sequence[Array]) -> Array:
    """One batch of a field from several."""
    if field.padded:
        length = max(array.shape[1] for array in arrays)
        arrays = [padded(array, length) for array in arrays]
    return np.concatenate(arrays)


def instance_keys(data: Arrays, seed: int) -> Array:
    """A random key for each instance, which depends on neither its batch nor its padding."""
    fields = fields_of(data.__class__).values()
    return content_keys([a for f, a in zip(fields, data, strict=True) if not f.padded], seed)


@dataclass(frozen=True, eq=False)
class Instances(Generic[Data]):
    """A batch of instances of one problem and one size.

    Each field of the problem reads as an attribute: `instances.task_bits` is an array of shape
    (instances, users), in SI units. Indexing gives a smaller batch, and `len` the number of
    instances.

    Attributes:
        problem: The problem's name.
        data: All fields, as a named tuple of arrays.
        origin: The scenario that they were drawn from, if that is known.
    """

    problem: str
    data: Data
    origin: Any = None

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

    def _repr_html_(self) -> str:
        rows = [
            [name, " x ".join(field.axes), field.unit, *spread_of(getattr(self, name))]
            for name, field in self.fields.items()
        ]
        return html_table(repr(self)[1:-1], ["field", "axes", "unit", *SPREAD], rows)

    @property
    def fields(self) -> dict[str, Field]:
        """The description of each field."""
        return fields_of(self.data.__class__)

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis, by its name, such as "users"."""
        return sizes_of(self.data)

    def describe(self) -> str:
        """The sizes, as `users=14, servers=7`."""
        sizes = firm_sizes(self.data).items()
        return ", ".join(f"{axis}={n}" for axis, n in sizes if n and axis not in ("xy", "ends"))

    @staticmethod
    def join(batches: Sequence["Instances[Data]"]) -> "Instances[Data]":
        """One batch from several.

        Args:
            batches: Of the same problem and size.
        """
        first = batches[0]
        for other in batches:
            if (other.problem, firm_sizes(other.data)) != (first.problem, firm_sizes(first.data)):
                raise InputError(f"cannot join {first!r} and {other!r}")
        origin = first.origin if all(other.origin is first.origin for other in batches) else None
        columns = zip(*(batch.data for batch in batches), strict=True)
        arrays = map(concatenated, first.fields.values(), columns)
        return Instances(first.problem, rebuilt(first.data, arrays), origin)
