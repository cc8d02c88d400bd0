"""A raw observation as grids: one tensor for each set of named axes.

A grid's shape is (*axes, batch, channels), with length 1 for each axis that it lacks. So grids
broadcast against each other, and a sum along an axis runs over long contiguous stretches.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from mec_gym.errors import InputError
from mec_gym.schema.scaling import RawLayout

Grid = tuple[int, ...]
"""The numbers of its axes, in rising order."""
EDGES = "edges"
LEGAL = "legal action"
FARTHEST = 6.0  # standard deviations of an input, beyond which it counts less and less
_PLACES = "xy"  # east and north cannot be relabelled, and the gains hold all that places imply


class Grids:
    """Which arrays of a layout lie on which grid. It holds no sizes."""

    def __init__(self, layout: RawLayout) -> None:
        if not isinstance(layout, RawLayout):
            raise InputError('layout: give that of an environment with observation="raw"')
        if layout.actions is None:
            raise InputError(
                "the axis network needs discrete actions that follow the problem's axes; give the "
                "problem `choices`"
            )
        self.layout, self.actions = layout, layout.actions
        self.arrays = {
            name: tuple(layout.sub_axes.get(axis, axis) for axis in scaling.axes)
            for name, scaling in layout.items()
            if name != EDGES and _PLACES not in scaling.axes
        }
        self.places = {f"place among the {axis}": axis for axis in layout.ordered_axes}
        self.arrays |= {name: (axis,) for name, axis in self.places.items()}
        self.arrays[LEGAL] = self.actions.options
        for name, axes in self.arrays.items():
            if len(set(axes)) < len(axes):
                raise InputError(f"the axis network cannot read {name}, which has an axis twice")
        turn = (self.actions.turn,) if self.actions.turn else ()
        spans = [(*turn, *self.actions.options), *self.arrays.values()]
        self.axes = tuple(dict.fromkeys(itertools.chain(*spans)))
        self.turn, self.options, self.output = map(self.of, (turn, self.actions.options, spans[0]))
        parts = {
            part
            for span in spans
            for rank in range(len(span) + 1)
            for part in itertools.combinations(self.of(span), rank)
        }
        self.all = sorted(parts, key=lambda grid: (len(grid), grid))
        self.flags = [
            name for name in layout if name in self.arrays and layout[name].kind == "flag"
        ]
        self.linked = self.axes.index(layout.linked) if layout.linked else None

    def of(self, axes: tuple[str, ...]) -> Grid:
        """The grid of these axes."""
        return tuple(sorted(map(self.axes.index, axes)))

    def names_on(self, grid: Grid) -> list[str]:
        """The arrays that lie on a grid."""
        return [name for name, axes in self.arrays.items() if self.of(axes) == grid]

    def below(self, grid: Grid) -> list[Grid]:
        """The grids with one axis less."""
        return [tuple(a for a in grid if a != axis) for axis in grid]

    def above(self, grid: Grid) -> list[tuple[Grid, int]]:
        """The grids with one axis more, each with that axis."""
        return [
            (other, axis)
            for other in self.all
            for axis, lower in zip(other, self.below(other), strict=True)
            if lower == grid
        ]

    def flags_along(self, grid: Grid, axis: int) -> list[str]:
        """The flags that can pick cells of a grid along an axis."""
        own = {name: set(self.of(self.arrays[name])) for name in self.flags}
        return [name for name, axes in own.items() if axis in axes and axes <= set(grid)]

    def sizes(self, observation: Mapping[str, Tensor]) -> list[int]:
        """The length of each axis in a batch of observations."""
        sizes = dict.fromkeys(self.axes, 1)
        for name in self.arrays.keys() & observation.keys():
            for axis, length in zip(self.arrays[name], observation[name].shape[1:], strict=False):
                sizes[axis] = max(sizes[axis], length)
        return list(sizes.values())

    def cells(self, observation: Mapping[str, Any]) -> int:
        """The cells of all grids of one observation."""
        sizes = self.sizes(observation)
        return sum(math.prod(sizes[axis] for axis in grid) for grid in self.all)

    def placed(self, name: str, values: Tensor, sizes: list[int]) -> Tensor:
        """A batch of one array as a grid with one channel. A sub-axis is filled up with a
        value that no entry has, so that the network can tell which are missing."""
        numbers = [self.axes.index(axis) for axis in self.arrays[name]]
        values = values if numbers else values.reshape(-1)
        lacking = [sizes[a] - n for a, n in zip(numbers, values.shape[1:], strict=True)]
        if any(lacking):
            before = [k for n in lacking[::-1] for k in (n, 0)]
            filling = 0.0 if name == LEGAL or name in self.flags else -FARTHEST
            values = torch.nn.functional.pad(values, before, value=filling)
        order = [1 + numbers.index(axis) for axis in sorted(numbers)]
        shape = [length if axis in numbers else 1 for axis, length in enumerate(sizes)]
        return values.permute(*order, 0).reshape(*shape, len(values), 1)

    def by_item(self, values: Tensor) -> Tensor:
        """One channel of the output grid as (batch, items, options). Without turns there is one
        item."""
        options = [self.axes.index(axis) for axis in self.actions.options]
        others = [axis for axis in range(len(self.axes)) if axis not in options]
        items = math.prod(values.shape[axis] for axis in others)
        ordered = values[..., 0].permute(len(self.axes), *others, *options)
        return ordered.reshape(len(ordered), items, -1)

    def links(self, observation: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Both ends of every edge of a batch, each as item x batch + member of the batch."""
        if EDGES not in observation:  # the graphs have none
            none = next(iter(observation.values())).new_zeros(0).long()
            return none, none
        ends = (observation[EDGES].double().sinh() * self.layout[EDGES].typical).round().long()
        member, pair = (ends[..., 0] >= 0).nonzero(as_tuple=True)
        rows = ends[member, pair] * len(ends) + member[:, None]
        return rows[:, 0].contiguous(), rows[:, 1].contiguous()
