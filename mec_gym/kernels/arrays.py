"""Types of arrays."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

Record = Any
"""One entry of an array of a `record` type. Writing to it writes to the array."""

Decision = dict[str, Array]
"""The decision variables of a batch, by name, batch first."""

Outcomes = dict[str, Array]
"""What a decision means for each user or task, by name: shape (instances, users)."""


def record(*reals: str, whole: tuple[str, ...] = (), flags: tuple[str, ...] = ()) -> np.dtype[Any]:
    """The type of an array whose entries have named numbers: kernels write `users[u].weight`,
    and NumPy code `users["weight"]`. It costs no more than a last axis with numbered columns."""
    fields: list[tuple[str, type]] = [(name, np.float64) for name in reals] + [
        (name, np.int64) for name in whole
    ]
    fields += [(name, np.bool_) for name in flags]
    return np.dtype((np.record, np.dtype(fields, align=True)))


def columns_of(records: Array) -> dict[str, Array]:
    """A view of each field of an array of records."""
    return {name: records[name] for name in records.dtype.names or ()}


class Arrays(Protocol):
    """A named tuple of arrays, batch first. A problem's instance type is one."""

    @property
    def _fields(self) -> tuple[str, ...]: ...

    def __iter__(self) -> Iterator[Array]: ...

    def __getitem__(self, index: int, /) -> Array: ...


class NamedArrays(Arrays, Protocol):
    """A named tuple of arrays whose fields are read by names that only its author knows."""

    def __getattr__(self, name: str) -> Array: ...

    def __len__(self) -> int: ...

    def _asdict(self) -> dict[str, Array]: ...

    def _replace(self, **fields: Array) -> Self: ...

    @classmethod
    def _make(cls, arrays: Iterable[Array]) -> Self: ...


Data = TypeVar("Data", bound=Arrays)

Rows = Array | slice | list[int]
"""Picks some rows of a batch."""

Key = np.uint64
"""What a stream of random numbers follows from."""

Reals = float | Array
"""One number, or an array that broadcasts against the other arguments."""

Parts = Array | dict[str, Array]
"""An observation or an action, or a batch of them: one array, or several by name."""


def rebuilt(like: Data, arrays: Iterable[Array]) -> Data:
    """A named tuple of the same type, with other arrays."""
    return type(like)(*arrays)


def take(data: Data, rows: Array | slice) -> Data:
    """Some rows of every array."""
    return rebuilt(data, [array[rows] for array in data])


def stacked(arrays: Sequence[Array]) -> Array:
    """Concatenate batches. Rows of unequal length, such as traces, are padded with NaN or False."""
    if len({array.shape[1:] for array in arrays}) > 1:
        width = max(array.shape[1] for array in arrays)
        filler = np.nan if arrays[0].dtype.kind == "f" else 0
        rest = [(0, 0)] * (arrays[0].ndim - 2)
        arrays = [
            np.pad(a, [(0, 0), (0, width - a.shape[1]), *rest], constant_values=filler)
            for a in arrays
        ]
    return np.concatenate(arrays)


def packed(arrays: Sequence[Array], dtype: Any = np.float64) -> tuple[Array, list[Array]]:
    """One flat copy of some arrays, and a view of it in the shape of each."""
    flat = np.concatenate([np.zeros(0), *arrays], axis=None, dtype=dtype)
    parts = np.split(flat, np.cumsum([array.size for array in arrays], dtype=int))[:-1]
    return flat, [part.reshape(array.shape) for part, array in zip(parts, arrays, strict=True)]
