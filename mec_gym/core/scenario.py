"""A scenario: the parameters that a generator draws instances from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_gym.kernels.arrays import Array, Data
from mec_gym.kernels.rng import Draws
from mec_gym.schema.distributions import Distribution
from mec_gym.schema.fields import Field, Table, fields_of


@dataclass(frozen=True)
class Scenario:
    """Checked parameters. `scenario["users"]` gives a value in SI units.

    `name` and `overrides` rebuild it anywhere: they are plain data, with every file read in.
    """

    name: str
    overrides: dict[str, Any]
    values: dict[str, Any]
    specs: Mapping[str, Field | Table]
    sizes: dict[str, int]

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def draw(self, draws: Draws, name: str) -> Array:
        """Draw a parameter for a batch, with the axes of its field."""
        field, value = self.specs[name], self.values[name]
        assert isinstance(field, Field)
        if not isinstance(value, Distribution):
            return np.full(len(draws), value, field.dtype)
        return value.sample(draws, name, *(self.sizes[axis] for axis in field.axes))

    def draw_instances(self, draws: Draws, instance_type: type[Data], **derived: Array) -> Data:
        """Instances whose fields are drawn from the parameters of the same name.

        `derived` gives the fields that have no parameter, or whose parameter is `None`.
        """
        arrays = (
            derived[name] if self.values.get(name) is None else self.draw(draws, name)
            for name in fields_of(instance_type)
        )
        return instance_type(*arrays)
