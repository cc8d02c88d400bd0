"""What it would cost to leave a plan for one step."""

import numpy as np

from mec_gym.core.choices import ORDER, SUBSET, Space
from mec_gym.core.episodes import Episodes
from mec_gym.core.scoring import as_losses, score_choices
from mec_gym.kernels.arrays import Array

MAX_REGRET = 10.0
"""The regret of an infeasible choice, and the most that any counts."""


def _reordered(plan: Array, placed: Array, item: Array) -> Array:
    """Move an item up to the first open place."""
    place = np.arange(plan.shape[1])
    return np.take_along_axis(
        plan, np.where(plan == item[:, None], placed[:, None] - 0.5, place).argsort(axis=1), axis=1
    )


def _reassigned(space: Space, plan: Array, item: Array, option: Array) -> list[Array]:
    """Give an item another option. Whoever was to have it gets the item's, or none."""
    each, ways = np.arange(len(plan)), []
    ousted = (plan == option[:, None]) & (option >= 0)[:, None] & space.exclusive
    own = plan[each, item][:, None]
    for instead in (own, np.full_like(own, -1))[: 1 + (space.exclusive and space.low < 0)]:
        ways.append(np.where(ousted, instead, plan))
        ways[-1][each, item] = option
    return ways


def _readmitted(plan: Array, members: Array, action: Array, worth: Array) -> list[Array]:
    """Close the set as it stands, or add an item to the plan's: beside the others, or in place of
    the one that is worth least of those who still wait."""
    items, waiting = np.arange(plan.shape[1]), plan > members
    least = np.where(waiting, worth, np.inf).argmin(axis=1)
    kept = (plan, plan ^ (waiting & (items == least[:, None])))
    closes, new = action[:, None] == 0, items + 1 == action[:, None]
    return [np.where(closes, members, others | new) for others in kept]


def memberships(episodes: Episodes, plan: Array, unit: Array) -> Array:
    """For a planned set in each environment, the regrets of leaving each item out and of taking it
    in, with the rest as planned. The shape is (envs, items, 2)."""
    problem, (count, items) = episodes.problem, plan.shape
    flips = np.eye(items + 1, items, dtype=plan.dtype)  # the last row keeps the plan
    ways, rows = (plan[:, None] ^ flips).reshape(-1, items), episodes.board.row.repeat(items + 1)
    losses = as_losses(problem, score_choices(problem, episodes.data, rows, ways)[0]).reshape(
        count, -1
    )
    pairs = np.where(plan[..., None] == np.arange(2), losses[:, -1:, None], losses[:, :-1, None])
    return _behind(pairs, unit[:, None, None])


def _behind(losses: Array, unit: Array) -> Array:
    with np.errstate(invalid="ignore"):
        behind = (losses - losses.min(axis=-1, keepdims=True)) / unit
    return np.fmin(behind, MAX_REGRET).astype(np.float32)


def regrets(
    episodes: Episodes,
    space: Space,
    plan: Array,
    envs: Array,
    unit: Array,
    members: Array | None = None,
) -> Array:
    """For each of these environments and each action, how much worse than the best of them the plan
    becomes if it starts with that action, in the environment's `unit`. The episodes must have
    followed the plan so far. `members` saves working out a set's `memberships` again."""
    board, problem = episodes.board, episodes.problem
    k, action = np.nonzero(board.mask[envs])
    env = envs[k]
    if space.kind == ORDER:
        ways = [_reordered(plan[env], (board.choice[env] >= 0).sum(axis=1), action)]
    elif space.kind == SUBSET:
        worth = (memberships(episodes, plan, unit) if members is None else members)[env, :, 0]
        ways = _readmitted(plan[env], board.choice[env], action, worth)
    else:
        ways = _reassigned(space, plan[env], board.deciding[env], episodes.entries(env, action))
    losses = np.full((len(envs), board.mask.shape[1]), np.inf)
    losses[k, action] = np.min(
        [
            as_losses(problem, score_choices(problem, episodes.data, board.row[env], way)[0])
            for way in ways
        ],
        0,
    )
    return _behind(losses, unit[envs, None])
