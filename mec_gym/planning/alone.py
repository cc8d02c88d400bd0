"""Calling `step` for one agent at a time."""

import contextlib
import copy
import math
from typing import NamedTuple

import numpy as np

from mec_gym.declared.actions import Codec
from mec_gym.declared.dynamics import Dynamics, slot_values
from mec_gym.declared.model import read_only
from mec_gym.declared.pacing import by_agent
from mec_gym.declared.planners import chunks
from mec_gym.errors import InputError, NoBoundError
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.planning.grid import Grid
from mec_gym.planning.slices import Slices
from mec_gym.schema.fields import fields_of

_CHUNK_VALUES, _TRIALS = 2**18, 4096


class Shape(NamedTuple):
    """A *cell* is one situation in which an agent must act. Cells are numbered over the first four
    of these axes, and the rows of the noise over stages, seen samples and hidden ones. There is one
    stage for all slots, unless each slot's noise is known."""

    agents: int
    stages: int
    points: int
    seen: int
    draws: int

    @property
    def cells(self) -> int:
        """How many there are."""
        return math.prod(self[:4])

    def agent_of(self, cells: Array) -> Array:
        """Whose they are."""
        return cells // (self.cells // self.agents)

    def unravel(self, cells: Array) -> tuple[Array, ...]:
        """Their agent, stage, point and seen sample. `np.unravel_index` and `%` are slower."""
        places = []
        for length in (self.seen, self.points, self.stages):
            above = cells // length
            places.append(cells - above * length)
            cells = above
        return cells, *reversed(places)


class Alone:
    """The agents of one instance, each by itself on the points of a grid.

    Args:
        dynamics: Of all agents.
        grid: One agent's.
        own: The one instance.
        noise: Rows of all agents' noise.
        shape: What the rows stand for.
        slices: Of what they share.
        single: Whether `step` is called as if the instance had one agent. Otherwise the agents
            must not interact, and all play side by side.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        grid: Grid,
        own: NamedArrays,
        noise: NamedArrays,
        shape: Shape,
        slices: Slices,
        single: bool,
    ) -> None:
        self.dynamics, self.grid, self.shape, self.slices = dynamics, grid, shape, slices
        self._given = own, grid.scaled(grid.states(), own), noise
        self._player, self._single = dynamics, single and dynamics.agents > 1
        if self._single:
            model = dynamics.model
            kinds = model.instance_type, model.state_type, model.noise_type
            own, state, noise = map(self._taken_apart, self._given, kinds)
            self._given, self._player = (own, state, noise), of_one(dynamics)
        self.limited = {
            name: math.prod(spec.shape) // (dynamics.agents if by_agent(dynamics, name) else 1)
            for name, spec in dynamics.outcomes.items()
            if name in dynamics.model.limits
        }
        """By limited outcome, how many entries of it one agent has."""
        self.width = 1 + sum(self.limited.values()) + len(grid.values) + 1
        self._values = slot_values(dynamics) // (dynamics.agents if self._single else 1) + 1

    def _taken_apart(self, arrays: NamedArrays, kind: type) -> NamedArrays:
        """A row for each agent of each row, with that agent alone."""
        agents, parts = self.dynamics.agents, []
        for array, field in zip(arrays, fields_of(kind).values(), strict=True):
            axes = [k for k, axis in enumerate(field.axes, 1) if axis == self.dynamics.model.agents]
            picked = [
                array[
                    tuple(slice(i, i + 1) if k in axes else slice(None) for k in range(array.ndim))
                ]
                for i in range(agents)
            ]
            parts.append(np.stack(picked, axis=1).reshape(-1, *picked[0].shape[1:]))
        return arrays._make(parts)

    def _situations(self, cells: Array, draws: Array | int) -> tuple[Array, list[NamedArrays]]:
        shape = self.shape
        agent, stage, point, seen = shape.unravel(cells)
        rows: list[Array] = [0 * agent, point, (stage * shape.seen + seen) * shape.draws + draws]
        if self._single:
            rows = [own * self.shape.agents + agent for own in rows]
        return agent, [
            arrays._make(array.take(own, axis=0) for array in arrays)
            for arrays, own in zip(self._given, rows, strict=True)
        ]

    def legal(self, actions: Array) -> Array:
        """Whether each cell allows each of one agent's actions: shape (cells, actions)."""
        player, codec, parts = self._player, self._player.codec, []
        if not player.has_mask:
            return np.ones((self.shape.cells, len(actions)), np.bool_)
        discrete = codec.options[player.columns[0]] > 0
        options = actions[:, discrete].astype(np.int64)
        for cells in chunks(np.arange(self.shape.cells), self._values + options.size):
            agent, (own, state, noise) = self._situations(cells, 0)
            masks = player.masks(*read_only((own, state, noise)), len(cells))
            first = codec.first[player.columns[:, discrete]][0 * agent if self._single else agent]
            parts.append(masks[np.arange(len(cells))[:, None, None], first[:, None] + options])
        return np.asarray(np.concatenate(parts).all(axis=2))

    def play(self, cells: Array, draws: Array, actions: Array, shares: Array) -> Array:
        """For each row: the loss, the use of each limit, the next state's coordinates, and whether
        the episode goes on. `shares` has a column for each entry of the shared fields."""
        results = np.empty((len(cells), self.width))
        size = max(1, _CHUNK_VALUES // self._values)
        for first in range(0, len(cells), size):
            part = slice(first, first + size)
            self._play(cells[part], draws[part], actions[part], shares[part], results[part])
        return results

    def _play(self, cells: Array, draws: Array, actions: Array, shares: Array, out: Array) -> None:
        player, count = self._player, len(cells)
        agent, (own, state, noise) = self._situations(cells, draws)
        own = own._replace(**self.slices.fields(shares))
        own, state, noise = read_only((own, state, noise))
        pick = (slice(None), 0) if player.agents == 1 else (np.arange(count), agent)
        if player.agents > 1:
            rows = player.codec.plain(player.masks(own, state, noise, count))
            rows[np.arange(count)[:, None], player.columns[agent]] = actions
            actions = rows
        try:
            with np.errstate(
                all="ignore"
            ):  # a point of the grid may be one that no episode reaches
                after, outcomes = player.step(own, state, noise, actions)
                out[:, 0] = player.losses(outcomes, player.agents > 1)[pick]
                first = 1
                for name, entries in self.limited.items():
                    used = np.reshape(outcomes[name], (count, player.agents, entries))[pick]
                    out[:, first : (first := first + entries)] = used
                out[:, first:-1] = self.grid.coordinates(after, own, player.agents, count)[pick]
        except (IndexError, ValueError, ZeroDivisionError) as error:
            if not self._single:
                raise
            raise NoBoundError(
                f"`shared` needs a `step` that works for one agent alone, with any slice down to "
                f"none. Here it fails: {error}"
            ) from error
        out[:, -1] = ~np.asarray(outcomes.get("done", False), np.bool_)


def of_one(dynamics: Dynamics) -> Dynamics:
    """The dynamics of one agent, as far as `step` and `masks` go."""
    one, codec, columns = copy.copy(dynamics), dynamics.codec, dynamics.columns[0]
    one.codec = Codec(dynamics.model.action_space(dynamics.sizes | {str(dynamics.model.agents): 1}))
    one.agents, one.columns = 1, np.arange(one.codec.width)[None]
    for part in ("low", "high", "options"):
        if not np.array_equal(getattr(one.codec, part), getattr(codec, part)[columns]):
            raise NoBoundError(
                "`shared` needs an agent to have the same actions alone as in company"
            )
    return one


def without_company(
    dynamics: Dynamics,
    grid: Grid,
    own: NamedArrays,
    noise: NamedArrays,
    shape: Shape,
    actions: Array,
) -> Alone:
    """Agents that do not interact. One at a time is quicker, if a trial shows it to be the same."""
    given = dynamics, grid, own, noise, shape, Slices(dynamics.model, own, 1)
    together = Alone(*given, False)
    if dynamics.agents == 1:
        return together
    legal, random = together.legal(actions), np.random.default_rng(0)
    cells, which = random.permutation(np.argwhere(legal))[:_TRIALS].T
    trial = (
        cells,
        random.integers(shape.draws, size=len(cells)),
        actions[which],
        np.zeros((len(cells), 0)),
    )
    with contextlib.suppress(InputError, IndexError, ValueError):
        single = Alone(*given, True)
        if (single.legal(actions) == legal).all() and np.allclose(
            single.play(*trial), together.play(*trial), 1e-12, 0
        ):
            return single
    return together
