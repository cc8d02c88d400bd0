"""The joint action with the least cost of the real `step`, plus the agents' values of where it
leaves them."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mec_gym.declared.dynamics import Dynamics, slot_values
from mec_gym.declared.model import each, read_only
from mec_gym.declared.pacing import charged
from mec_gym.declared.planners import chunks
from mec_gym.declared.search import count_of, grid_of
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.planning.grid import Grid

LEVELS = 5
_ALL_AT_ONCE, _POINTS = 256, 64
_FIRST_STEP, _SHRINKING = 0.3, 0.45  # of the range of a continuous entry


class Lookahead(NamedTuple):
    """What actions cost to the end of the episode, in some situations.

    Attributes:
        noise: It has a row for each draw of each situation.
        weights: By draw and agent. Agents that are not `apart` share one column.
        tables: Of values, of shape (tables, points, agents).
        which: The table that follows each situation.
        tolls: By situation.
    """

    dynamics: Dynamics
    grid: Grid
    own: NamedArrays
    state: NamedArrays
    noise: NamedArrays
    weights: Array
    tables: Array
    which: Array
    tolls: Array | None
    apart: bool

    def of_rows(self, rows: Array, actions: Array) -> Array:
        """The cost of each action in its situation: by agent if they are `apart`."""
        values = len(self.weights) * slot_values(self.dynamics) * 2
        parts = chunks(np.arange(len(rows)), values)
        return np.concatenate([self._costs(rows[part], actions[part]) for part in parts])

    def _costs(self, rows: Array, actions: Array) -> Array:
        draws, each_draw = len(self.weights), rows.repeat(len(self.weights))
        own, state, tolls = each(lambda a: a.take(each_draw, 0), (self.own, self.state, self.tolls))
        index = (rows[:, None] * draws + np.arange(draws)).ravel()
        given = read_only((own, state, each(lambda a: a.take(index, 0), self.noise)))
        after, outcomes = self.dynamics.step(*given, actions.repeat(draws, axis=0))
        later = self.grid.read(self.tables, self.which[each_draw], after, own)
        if "done" in outcomes:
            later[np.asarray(outcomes["done"], np.bool_)] = 0
        later = later if self.apart else np.einsum("ra->r", later)[:, None]
        totals = charged(self.dynamics, outcomes, tolls, self.apart) + later
        return np.einsum("rda,da->ra", totals.reshape(len(rows), draws, -1), self.weights)

    def measure(self, trials: Array) -> Array:
        """As a `search.Measure`."""
        count, tried, width = trials.shape
        costs = self.of_rows(np.arange(count).repeat(tried), trials.reshape(-1, width))
        return costs.reshape(count, tried, -1)


Move = Callable[[Array], Array]
"""From actions of shape (rows, width) to others near them, of shape (rows, trials, width)."""


def _set(columns: Array, points: Array) -> Move:
    def move(actions: Array) -> Array:
        trials = actions[:, None].repeat(len(points), axis=1)
        trials[..., columns] = points
        return trials

    return move


def _shift(dynamics: Dynamics, columns: Array, step: float) -> Move:
    codec = dynamics.codec
    low, high = codec.low[columns], codec.high[columns]
    steps = np.vstack([np.diag(high - low) * step * by for by in (-1, -1 / 3, 1 / 3, 1)])

    def move(actions: Array) -> Array:
        trials = actions[:, None].repeat(len(steps), axis=1)
        trials[..., columns] = (trials[..., columns] + steps).clip(low, high)
        return trials

    return move


def _swap(dynamics: Dynamics, pairs: Array) -> Move:
    order, (first, second) = np.tile(np.arange(dynamics.codec.width), (len(pairs), 1)), pairs.T
    trial, columns = np.arange(len(pairs))[:, None], dynamics.columns
    order[trial, columns[first]], order[trial, columns[second]] = columns[second], columns[first]
    return lambda actions: actions[:, order]


def _moves(dynamics: Dynamics, agents: Array, sweep: int, turn: int) -> Iterator[Move]:
    """One agent's choices at a time, then small steps of its continuous entries; and last, swaps of
    two agents' actions, without which a full resource could not change hands."""
    codec, step = dynamics.codec, _FIRST_STEP * _SHRINKING**sweep
    for columns in dynamics.columns[agents]:
        discrete, boxed = columns[codec.options[columns] > 0], columns[codec.options[columns] == 0]
        blocks = [columns] if sweep < 2 and len(boxed) == 1 else [discrete] * bool(len(discrete))
        if blocks and count_of(codec, blocks[0][None], LEVELS) > _POINTS:
            blocks = list(discrete[:, None])
        yield from (_set(block, grid_of(codec, block[None], LEVELS)[:, 0]) for block in blocks)
        if len(boxed):
            yield _shift(dynamics, boxed, step)
    if codec.mask_width and len(agents) > 1:
        pairs = np.array(list(itertools.combinations(agents, 2)))
        yield _swap(
            dynamics, np.random.default_rng([sweep, turn]).permutation(pairs)[: 4 * len(agents)]
        )


def trials_of(dynamics: Dynamics) -> float:
    """About how many joint actions a sweep tries."""
    own = min(_POINTS, count_of(dynamics.codec, dynamics.columns[:1], LEVELS))
    return dynamics.agents * (own + 4)


def improved(
    look: Lookahead, start: Array, masks: Array, sweeps: int, agents: Array, turn: int = 0
) -> Array:
    """A local search from legal actions, over those of some agents. `turn` picks the pairs that are
    swapped. Few discrete joint actions are all tried."""
    dynamics, actions, rows = look.dynamics, start.copy(), np.arange(len(start))
    codec, whole = dynamics.codec, np.arange(dynamics.codec.width)
    least, discrete = look.of_rows(rows, actions)[:, 0], bool(codec.options.all())
    every = discrete and count_of(codec, whole[None], 0) <= _ALL_AT_ONCE
    for sweep in range(1 if every else sweeps):
        before = least.copy()
        moves = [_set(whole, grid_of(codec, whole[None], 0)[:, 0])] if every else None
        for move in moves or _moves(dynamics, agents, sweep, turn):
            trials = move(actions[rows])
            new = (trials != actions[rows, None]).any(axis=2)
            if dynamics.has_mask:
                new &= codec.allowed(trials, masks[rows]).all(axis=2)
            if not new.any():
                continue
            costs = np.full(new.shape, np.inf)
            costs[new] = look.of_rows(rows[np.nonzero(new)[0]], trials[new])[:, 0]
            best = np.nan_to_num(costs, nan=np.inf).argmin(axis=1)
            found = costs[np.arange(len(rows)), best]
            better = found < least[rows] - 1e-12 * np.abs(least[rows])
            actions[rows[better]], least[rows[better]] = trials[better, best[better]], found[better]
        if not len(rows := np.flatnonzero(least < before)):
            break
    return actions
