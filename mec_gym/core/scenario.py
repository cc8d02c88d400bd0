"""A scenario: the parameters that a generator draws instances from."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data
from mec_gym.kernels.rng import Draws
from mec_gym.schema.distributions import Distribution
from mec_gym.schema.fields import Field, Table, fields_of

INSTANCE_SET = "instance_set"
NOISE = "noise"
"""The parameter that holds measured traces, by the field of the noise that each stands for."""


class MixedSet(NamedTuple):
    """A set whose members differ in size or in their fields, as groups within which they do not."""

    groups: list[dict[str, Array]]
    sizes: list[dict[str, int]]
    places: Array
    """By member: its group, and its row there."""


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
    given: Mapping[str, Array] | None = None
    """While a batch is drawn, the fields that it takes from a set of instances."""
    ranges: Mapping[str, Any] = field(default_factory=dict)
    """The sizes and settings of the generator that each instance draws for itself, and a `MixedSet`
    if it has one. `values` and `sizes` hold the largest of each."""
    stream: str = "train"
    """While a batch is drawn, whose windows of a trace it takes."""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"ranges": {}} | state)  # older pickles have none

    @property
    def loose_sizes(self) -> list[str]:
        """The whole numbers among its ranges, by which its instances differ in shape."""
        return [
            name
            for name in self.ranges
            if name == INSTANCE_SET or getattr(self.specs[name], "whole", False)
        ]

    def expect_one_size(self, what: str) -> None:
        """Refuse a scenario whose instances differ in shape."""
        if INSTANCE_SET in self.ranges:
            raise InputError(
                f"{INSTANCE_SET}: its members differ in size or in their fields, but {what} has "
                "one size. Pick some with rows; compare, and training with reinforce, regret or "
                "imitation, take them all"
            )
        for name in self.loose_sizes:
            raise InputError(
                f"{name}: it is a range, but {what} has one size. Set it to one number; compare, "
                "and training with reinforce, regret or imitation, take ranges of sizes"
            )

    def from_ranges(self, draws: Draws) -> dict[str, Any]:
        """A value from each range, for one key."""
        whole = self.loose_sizes
        return {
            name: (spread.sample_whole if name in whole else spread.sample)(draws, name).item()
            for name, spread in self.ranges.items()
            if name != INSTANCE_SET
        }

    @property
    def members(self) -> dict[str, Array] | None:
        """The fields of its set of instances, if it has one."""
        return self.values.get(INSTANCE_SET)

    @property
    def set_size(self) -> int | None:
        """The number of instances in its set, if it has one."""
        if INSTANCE_SET in self.ranges:
            return len(self.ranges[INSTANCE_SET].places)
        return len(next(iter(self.members.values()))) if self.members else None

    def changes_from(self, other: "Scenario") -> list[str]:
        """The parameters whose values differ from another scenario's. Any table counts."""
        return [
            name
            for name, value in self.values.items()
            if isinstance(value, dict)
            or value != other.values.get(name)
            or self.ranges.get(name) != other.ranges.get(name)
        ]

    def gives(self, name: str) -> bool:
        """Whether a field comes from a parameter or a set, so that it need not be derived."""
        return name in (self.given or ()) or self.values.get(name) is not None

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def draw(self, draws: Draws, name: str) -> Array:
        """Draw a parameter for a batch, with the axes of its field."""
        if self.given and name in self.given:
            return self.given[name]
        spec, value = self.specs[name], self.values[name]
        assert isinstance(spec, Field)
        shape = [self.sizes[axis] for axis in spec.axes]
        if not isinstance(value, Distribution):
            return np.full((len(draws), *shape), value, spec.dtype)
        return (value.sample_whole if spec.whole else value.sample)(draws, name, *shape)

    def draw_instances(self, draws: Draws, instance_type: type[Data], **derived: Array) -> Data:
        """Instances whose fields are drawn from the parameters of the same name.

        `derived` gives the fields that have no parameter, or whose parameter is `None`.
        """
        arrays = (
            self.draw(draws, name) if self.gives(name) else derived[name]
            for name in fields_of(instance_type)
        )
        return instance_type(*arrays)


ScenarioSource = str | os.PathLike[str] | Scenario | None
"""A scenario's name, the path of its file, or the scenario itself. None stands for the default."""
