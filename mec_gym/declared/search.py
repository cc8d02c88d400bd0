"""Searching for the best action of one slot. It tries a grid of values for one block of the
action's entries at a time, and refines the grid around its best point."""

import itertools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from mec_gym.declared.actions import Codec
from mec_gym.declared.dynamics import Dynamics
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.threads import side_by_side

Measure = Callable[[Array], Array]
"""From trials of shape (rows, trials, width) to their losses, of shape (rows, trials, groups)."""


def count_of(codec: Codec, block: Array, levels: int) -> float:
    """The number of points on a block's grid."""
    options = codec.options[block].max(axis=0)
    return float(np.prod(np.where(options, options, levels_by_entry(options, levels)), dtype=float))


def levels_by_entry(options: Array, levels: int) -> int:
    """Several continuous entries share the levels, but each has its ends and its middle."""
    boxed = max(1, int((options == 0).sum()))
    return levels if boxed == 1 else max(3, round((3 * levels) ** (1 / boxed)))


def blocks_of(dynamics: Dynamics, apart: bool, levels: int, most: int) -> list[Array]:
    """Columns of shape (groups, entries) that are searched together. Agents that are `apart` are
    groups of one block, and so are all searched at once."""
    codec, whole = dynamics.codec, np.arange(dynamics.codec.width)[None]
    if not apart and count_of(codec, whole, levels) <= most and (codec.options == 0).sum() <= 2:
        return [whole]
    blocks = [dynamics.columns] if apart else list(dynamics.columns[:, None])
    if count_of(codec, blocks[0], levels) > most:
        return [block[:, [k]] for block in blocks for k in range(block.shape[1])]
    return blocks


def grid_of(codec: Codec, block: Array, levels: int) -> Array:
    """Every option with every level of each range: shape (points, groups, entries)."""
    options = codec.options[block].max(axis=0)
    shares = np.linspace(0, 1, levels_by_entry(options, levels))
    points = np.array(
        list(itertools.product(*(range(n) if n else shares for n in options))), float
    )[:, None]
    low, high = codec.low[block], codec.high[block]
    return np.where(options, np.minimum(points, high), low + points * (high - low))


def legal_points(codec: Codec, block: Array, trials: Array, masks: Array) -> Array:
    """Whether each group's part of each trial is legal: shape (rows, trials, groups)."""
    allowed = np.ones(trials.shape, np.bool_)
    allowed[..., codec.discrete] = codec.allowed(trials, masks)
    return np.asarray(allowed[..., block].all(axis=-1))


def _improve(
    codec: Codec, actions: Array, masks: Array | None, block: Array, points: Array, measure: Measure
) -> None:
    """Try points for a block. The action at hand comes first, and so wins a tie. It also stands in
    for what is masked, which `step` is never given."""
    trials = np.repeat(actions[:, None], 1 + points.shape[-3], axis=1)
    trials[:, 1:, block] = points
    if masks is not None:
        legal = legal_points(codec, block, trials, masks)
        trials[..., block] = np.where(legal[..., None], trials[..., block], actions[:, None, block])
    best = np.nan_to_num(measure(trials), nan=np.inf).argmin(axis=1)
    actions[:, block] = trials[np.arange(len(actions))[:, None, None], best[..., None], block]


def best_actions(
    dynamics: Dynamics,
    start: Array,
    masks: Array,
    blocks: list[Array],
    measure: Measure,
    levels: int,
    rounds: int,
    masked: bool = False,
) -> Array:
    """Improve on legal actions. Each further round looks at the continuous entries more closely.
    `masked` minds the masks also where the model has none of its own."""
    codec, actions = dynamics.codec, start.copy()
    for block in blocks:
        grid = grid_of(codec, block, levels)
        _improve(
            codec, actions, masks if masked or dynamics.has_mask else None, block, grid, measure
        )
        boxed = codec.options[block[0]] == 0
        if not boxed.any():
            continue
        shares = [-0.75, -0.5, -0.25, 0.25, 0.5, 0.75] if boxed.sum() == 1 else [-0.5, 0, 0.5]
        moves = np.array(list(itertools.product(*(shares if box else [0] for box in boxed))))
        low, high = codec.low[block], codec.high[block]
        span = (high - low) / (levels_by_entry(codec.options[block[0]], levels) - 1)
        for _ in range(rounds):
            near = (actions[:, None, block] + moves[:, None] * span).clip(low, high)
            _improve(codec, actions, None, block, near, measure)
            span = span * min(filter(None, np.abs(shares)))
    return actions


class Outlook(NamedTuple):
    """What a planner expects of the actions of some environments, in this slot and all later."""

    envs: Array
    masks: Array
    measure: Measure
    blocks: list[Array]
    levels: int
    rounds: int
    best: Callable[[], Array]
    """Gives the planner's own actions."""
    unit: Callable[[], Array | float]
    """Gives the size of the objective that it expects of a whole episode."""


def actions_of(outlooks: Iterable[Outlook], envs: Array, width: int, threads: int = 1) -> Array:
    """A planner's actions in these environments, which are in rising order."""
    actions, outlooks = np.empty((len(envs), width)), iter(outlooks)
    while some := list(itertools.islice(outlooks, threads)):
        for outlook, best in zip(some, side_by_side([own.best for own in some]), strict=True):
            actions[np.searchsorted(envs, outlook.envs)] = best
    return actions
