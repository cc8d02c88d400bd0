"""`exact` for any objective: score every choice."""

import math
from typing import Any

import numpy as np

from mec_gym.core.choices import every_choice
from mec_gym.core.definition import Definition
from mec_gym.core.solver import Effort, Proposal
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data
from mec_gym.schema.instances import sizes_of

MOST_CHOICES = 5_000_000
MOST_PLAYS = 500_000
_CHUNK = 2**14


def refusal(problem: Definition[Any], sizes: dict[str, int]) -> str | None:
    """Why instances of these sizes have too many choices, if that can be told beforehand."""
    digits = problem.choices.space(sizes).digits() if problem.choices else 0.0
    if digits <= math.log10(MOST_CHOICES):
        return None
    return f"takes at most {MOST_CHOICES:,} choices, and these instances have 10^{digits:.1f}"


def _played_choices(problem: Definition[Data], data: Data, row: int) -> Array:
    """Every choice that an episode can end with, found step by step. Plays that agree in their
    choice so far, their mask and their observation are followed once."""
    plays, ends, tried = np.zeros((1, 0), np.int64), [], 0
    while len(plays):
        if (tried := tried + len(plays)) > MOST_PLAYS:
            raise InputError(
                f"solver 'exact' takes at most {MOST_PLAYS:,} plays of an episode, and this "
                "instance has more; 'best' works at any size"
            )
        episodes = problem.open_episodes(data, len(plays), trace=False)
        episodes.start(np.arange(len(plays)), np.full(len(plays), row))
        for actions in plays.T:
            episodes.step(np.ascontiguousarray(actions))
        board = episodes.board
        ends.append(board.choice[board.done])
        states = np.column_stack([board.choice, board.mask, board.observation.round(5)])
        running = np.flatnonzero(~board.done)
        distinct = running[np.unique(states[running], axis=0, return_index=True)[1]]
        play, action = board.mask[distinct].nonzero()
        plays = np.column_stack([plays[distinct[play]], action])
    return np.unique(np.concatenate(ends), axis=0)


def enumerate_choices(problem: Definition[Data], data: Data, effort: Effort) -> Proposal:
    """The best choice of each instance, with a proof."""
    best = []
    for row in range(len(effort.keys)):
        if problem.choices is None:
            choices = _played_choices(problem, data, row)
        else:
            choices = every_choice(problem.choices.space(sizes_of(data)))
        losses = np.empty(len(choices))
        for first in range(0, len(choices), _CHUNK):
            part = choices[first : first + _CHUNK].astype(np.int64)
            objective = problem.scored(data, np.full(len(part), row), part)[0]
            losses[first : first + _CHUNK] = problem.losses(objective)
        best.append(choices[losses.argmin()])
    return Proposal(np.array(best, np.int64), optimal=np.ones(len(best), np.bool_))
