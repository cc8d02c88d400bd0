"""Arrays as a compiled function needs them: of checked shapes, and always of one type."""

from typing import Any

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data
from mec_gym.schema.fields import fields_of


class Shapes(dict[str, int]):
    """The lengths of axes. Each is set by the first array that has it, and all later ones must
    agree. The results are contiguous and read-only, so that a kernel is compiled only once."""

    def array(self, name: str, values: Any, *axes: str, dtype: Any = np.float64) -> Array:
        """An array with a row for each episode, and then these axes."""
        array, axes = np.ascontiguousarray(values, dtype).view(), ("batch", *axes)
        lengths = tuple(map(self.setdefault, axes, array.shape))
        if array.ndim != len(axes) or array.shape != lengths:
            needed = ", ".join(f"{self.get(axis, 'some')} {axis}" for axis in axes)
            raise InputError(f"{name}: its shape is {array.shape}, but ({needed}) is needed")
        array.setflags(write=False)
        return array

    def fields(self, kind: type[Data], given: Any) -> Data:
        """The fields of an instance or a state, as they are declared."""
        return kind(
            *(
                self.array(name, getattr(given, name), *field.axes, dtype=field.dtype)
                for name, field in fields_of(kind).items()
            )
        )
