"""One agent's states on a grid, and values between its points."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mec_gym.declared.dynamics import Dynamics
from mec_gym.declared.model import declares
from mec_gym.declared.structure import agent_axes
from mec_gym.errors import ModelError
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.kernels.jit import inline, kernel
from mec_gym.schema.limits import at_most

_POINTS = 1_000_000


class Lines(NamedTuple):
    """The values of all dimensions, one after another, and where each dimension's begin."""

    values: Array
    first: Array


@inline
def corners_of(lines: Lines, place: Array, points: Array, weights: Array) -> int:
    """Write the points around a place and their weights, and return how many there are."""
    count, points[0], weights[0] = 1, 0, 1.0
    for k in range(len(lines.first) - 1):
        first, length = lines.first[k], lines.first[k + 1] - lines.first[k]
        below, span, share = 0, length - 1, 0.0
        while span > 1:
            half = span // 2
            below += half * (lines.values[first + below + half] <= place[k])
            span -= half
        if length > 1:
            low, high = lines.values[first + below], lines.values[first + below + 1]
            share = (place[k] - low) / (high - low)
        if share == 1:
            below, share = below + 1, 0.0
        for corner in range(count):
            points[corner] = points[corner] * length + below
        if share != 0:
            for corner in range(count):
                points[count + corner] = points[corner] + 1
                weights[count + corner] = weights[corner] * share
                weights[corner] *= 1 - share
            count *= 2
    return count


@kernel
def _around(lines: Lines, places: Array, points: Array, weights: Array) -> None:
    for row in range(len(places)):
        corners_of(lines, places[row], points[row], weights[row])


@kernel
def _interpolate(
    lines: Lines,
    tables: Array,
    which: Array,
    agents: Array,
    places: Array,
    points: Array,
    weights: Array,
    out: Array,
) -> None:
    for row in range(len(places)):
        value = 0.0
        for corner in range(corners_of(lines, places[row], points, weights)):
            value += weights[corner] * tables[which[row], points[corner], agents[row]]
        out[row] = value


class Grid:
    """It has a dimension for each entry of one agent's state. Between its points a value is linear,
    and it goes on so beyond the last, since holding it still there would forgive an overflow.

    Args:
        dynamics: The model's.
        stride: Takes every so-manyth value, and the last; but all of a field that lists each whole
            number in its range, since nothing lies between those.

    Attributes:
        exact: Whether every field lists each whole number in its range.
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
        self.exact = True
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
            self.exact &= bool(exact)
            self.values += [np.unique([*values[:: 1 if exact else stride], values[-1]])] * entries
        self.size, self.corners = math.prod(map(len, self.values)), 2 ** len(self.values)
        ends = np.cumsum([0, *map(len, self.values)])
        self.lines = Lines(np.concatenate([[], *self.values]), ends)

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

    def coordinates(self, state: NamedArrays, own: NamedArrays, agents: int, count: int) -> Array:
        """Where each agent's state lies, of shape (count, agents, dimensions)."""
        out, first = np.empty((count, agents, len(self.values))), 0
        for array, axis, entries in zip(
            self.scaled(state, own, -1), self._axes, self._entries, strict=True
        ):
            part = np.asarray(array)[:, None] if axis is None else np.moveaxis(array, axis, 1)
            out[..., first : (first := first + entries)] = part.reshape(*part.shape[:2], entries)
        return out

    def around(self, places: Array) -> tuple[Array, Array]:
        """The points around each row of coordinates, and their weights: (rows, corners). Corners
        that are not needed weigh nothing."""
        shape = len(places), self.corners
        points, weights = np.zeros(shape, np.int64), np.zeros(shape)
        _around(self.lines, np.ascontiguousarray(places, np.float64), points, weights)
        return points, weights

    def at(self, tables: Array, which: Array, agents: Array, places: Array) -> Array:
        """Row k's value at its coordinates, from `tables[which[k], :, agents[k]]`."""
        out = np.empty(len(places))
        scratch = np.empty(self.corners, np.int64), np.empty(self.corners)
        _interpolate(self.lines, tables, which, agents, places, *scratch, out)
        return out

    def read(self, tables: Array, which: Array, state: NamedArrays, own: NamedArrays) -> Array:
        """Row k's value by agent, from `tables[which[k]]`, which is of shape (points, agents)."""
        count, agents = len(which), self._dynamics.agents
        places = self.coordinates(state, own, agents, count).reshape(
            count * agents, len(self.values)
        )
        owners = np.tile(np.arange(agents), count)
        return self.at(tables, which.repeat(agents), owners, places).reshape(count, agents)
