"""One agent's states on a grid, and values between its points."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mec_gym.declared.dynamics import Dynamics
from mec_gym.declared.model import declares
from mec_gym.declared.structure import agent_axes
from mec_gym.errors import ModelError
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.schema.limits import at_most

_POINTS = 1_000_000


class Grid:
    """It has a dimension for each entry of one agent's state. Between its points a value is linear,
    and it goes on so beyond the last, since holding it still there would forgive an overflow.

    Args:
        dynamics: The model's.
        stride: Takes every so-manyth value, and the last; but all of a field that lists each whole
            number in its range, since nothing lies between those.
    """

    def __init__(self, dynamics: Dynamics, stride: int = 1) -> None:
        model, given = dynamics.model, dynamics.model.grid(dict(dynamics.sizes))
        given = given._asdict() if hasattr(given, "_asdict") else given
        if not isinstance(given, Mapping) or given.keys() != set(model.state_type._fields):
            raise ModelError(f"grid: give values for each of {', '.join(model.state_type._fields)}")
        self._dynamics, self._axes = dynamics, agent_axes(model, model.state_type)
        self._entries = [
            math.prod(spec.shape) // (1 if axis is None else dynamics.agents)
            for spec, axis in zip(dynamics.state, self._axes, strict=True)
        ]
        lengths = [np.size(given[spec.name]) for spec in dynamics.state]
        digits = sum(
            n * math.log10(max(2, length)) for n, length in zip(self._entries, lengths, strict=True)
        )
        at_most("the number of the grid's points", round(10 ** min(digits, 18)), _POINTS)
        self.values: list[Array] = []
        for spec, entries in zip(dynamics.state, self._entries, strict=True):
            values = np.asarray(given[spec.name], np.float64)
            if (
                values.ndim != 1
                or not len(values)
                or not np.isfinite(values).all()
                or (np.diff(values) <= 0).any()
            ):
                raise ModelError(
                    f"grid: the values of {spec.name} must be a list of rising numbers"
                )
            exact = np.dtype(spec.dtype).kind in "biu" and (np.diff(values) == 1).all()
            self.values += [np.unique([*values[:: 1 if exact else stride], values[-1]])] * entries
        self.size, self.corners = math.prod(map(len, self.values)), 2 ** len(self.values)

    def states(self) -> NamedArrays:
        """A state for each point, in which all agents stand at that point."""
        dynamics, arrays = self._dynamics, []
        columns = iter(axis.ravel() for axis in np.meshgrid(*self.values, indexing="ij"))
        for spec, axis, entries in zip(dynamics.state, self._axes, self._entries, strict=True):
            shape = [1 if k == axis else n for k, n in enumerate(spec.shape, start=1)]
            own = np.column_stack([next(columns) for _ in range(entries)]).reshape(-1, *shape)
            arrays.append(np.broadcast_to(own, (self.size, *spec.shape)).astype(spec.dtype))
        return dynamics.model.state_type(*arrays)

    def scaled(self, state: NamedArrays, own: NamedArrays, power: int = 1) -> NamedArrays:
        """States of the grid as they are in these instances; or with a power of -1, the reverse."""
        model = self._dynamics.model
        if not declares(model, "grid_scale"):
            return state
        factors = model.grid_scale(own)
        if not isinstance(factors, Mapping) or not all(
            name in state._fields and np.ndim(f) == 1 and (f > 0).all()
            for name, f in factors.items()
        ):
            raise ModelError("grid_scale: give positive numbers of shape (batch,), by field")
        return state._replace(
            **{name: (getattr(state, name).T * f**power).T for name, f in factors.items()}
        )

    def locate(self, state: NamedArrays, own: NamedArrays, count: int) -> tuple[Array, Array]:
        """The points around each agent's state, and their weights: (corners, count, agents)."""
        state, columns = self.scaled(state, own, -1), []
        for array, axis, entries in zip(state, self._axes, self._entries, strict=True):
            part = np.asarray(array, np.float64)
            part = part[:, None] if axis is None else np.moveaxis(part, axis, 1)
            columns += list(np.moveaxis(part.reshape(*part.shape[:2], entries), 2, 0))
        shape = (1, count, self._dynamics.agents)
        points, weights = np.zeros(shape, np.int32), np.ones(shape)
        for values, x in zip(self.values, columns, strict=True):
            below = np.searchsorted(values[1:-1], x, side="right").astype(np.int32)
            above = np.minimum(below + 1, len(values) - 1)
            share = (x - values[below]) / np.append(np.diff(values), np.inf)[below]
            points = np.concatenate([points * len(values) + side for side in (below, above)])
            weights = np.concatenate([weights * (1 - share), weights * share])
        return points, weights

    def read(self, tables: Array, which: Array, state: Any, own: Any) -> Array:
        """Row k's value by agent, from `tables[which[k]]`, which is of shape (points, agents)."""
        points, weights = self.locate(state, own, len(which))
        agents = self._dynamics.agents
        places = (which[:, None] * self.size + points) * agents + np.arange(agents)
        return (tables.ravel()[places] * weights).sum(axis=0)
