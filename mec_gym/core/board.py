"""The arrays of a batch of running episodes, and the kernel helpers that write them."""

from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline

BOUND = 10.0
"""Every observed value lies within plus and minus this."""


class Board(NamedTuple):
    """One row for each environment. An environment plays one episode at a time."""

    row: Array  # which instance it plays
    observation: Array
    mask: Array
    choice: Array  # the partial choice; -1 where undecided
    step: Array  # the actions played so far
    deciding: Array  # whose turn it is, where users or tasks take turns; else -1
    value: Array  # the objective as estimated so far, for dense rewards
    scale: Array  # what the objective is divided by in the reward
    done: Array
    invalid: Array  # whether the last action was masked


@inline
def bounded(value: float) -> float:
    """`value` clipped to the observation's bounds; NaN gives the lower bound."""
    value = value if value > -BOUND else -BOUND
    return value if value < BOUND else BOUND


@inline
def put(observation: Array, start: int, values: tuple[float, ...]) -> None:
    """Write consecutive features."""
    for k in range(len(values)):
        observation[np.uint64(start + k)] = bounded(values[k])  # unsigned: no test for wrapping


@inline
def clear(board: Board, env: int, undecided: int) -> None:
    """Set an environment's counters for a new episode."""
    board.step[env] = 0
    board.value[env] = 0.0
    board.done[env] = False
    board.invalid[env] = False
    for k in range(board.choice.shape[1]):
        board.choice[env, k] = undecided


@inline
def accept(board: Board, env: int, action: int) -> int:
    """Count a step and return the action to play: if this one is masked, the first legal one."""
    board.step[env] += 1
    board.invalid[env] = board.mask[env, action] == 0
    if board.invalid[env]:
        action = 0
        while board.mask[env, action] == 0:
            action += 1
    return action


@inline
def finish(board: Board, env: int) -> None:
    """End an episode. Action 0 stays legal, so that a mask can always be sampled."""
    board.done[env], board.deciding[env] = True, -1
    for action in range(board.mask.shape[1]):
        board.mask[env, action] = action == 0
