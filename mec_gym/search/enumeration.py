"""`exact` for any objective: score every choice."""

import math

import numpy as np

from mec_gym.core.board import Board
from mec_gym.core.choices import OPEN, completions, every_choice
from mec_gym.core.episodes import open_episodes
from mec_gym.core.model import OneShotModel
from mec_gym.core.rollout import random_actions
from mec_gym.core.scoring import as_losses, score_choices
from mec_gym.core.solver import Effort, Proposal
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.schema.instances import sizes_of

MOST_CHOICES = 5_000_000
MOST_PLAYS = 500_000
_CHUNK = 2**14
_SAMPLE, _SAMPLED_VALUES = 2048, 2**21


def refusal(problem: OneShotModel[Data], sizes: dict[str, int]) -> str | None:
    """Why instances of these sizes have too many choices, if that can be told beforehand."""
    digits = problem.choices.space(sizes).digits() if problem.choices else 0.0
    if digits <= math.log10(MOST_CHOICES):
        return None
    return f"takes at most {MOST_CHOICES:,} choices, and these instances have 10^{digits:.1f}"


class TooManyPlaysError(InputError):
    """An episode can be played in too many ways to list them."""


def _expect_few(plays: float, most: float) -> None:
    if plays > most:
        raise TooManyPlaysError(
            f"solver 'exact' takes at most {MOST_PLAYS:,} plays of an episode, and this "
            "instance has more; 'best' works at any size"
        )


def _distinct(board: Board) -> tuple[Array, Array]:
    """One environment for each distinct state of the running episodes, and how many are in that
    state."""
    running = np.flatnonzero(~board.done)
    parts = (board.choice, board.mask, board.observation.round(5) + 0.0)
    states = np.hstack([part[running].view(np.uint8) for part in parts])
    rows = states.view(f"V{states.shape[1]}").ravel()
    _, first, counts = np.unique(rows, return_index=True, return_counts=True)
    return running[first], counts


def _estimate_size(problem: OneShotModel[Data], data: Data, row: int, most: float) -> None:
    """Refuse an instance with too many plays before any is enumerated. Among n states, two random
    plays meet with a chance of at least 1 / n, so few meetings prove many states."""
    size = open_episodes(problem, data, 1, trace=False).layout.size
    envs = np.arange(int(np.clip(_SAMPLED_VALUES // size, 16, _SAMPLE)))
    episodes, plays = open_episodes(problem, data, len(envs), trace=False), 0.0
    episodes.start(envs, np.full(len(envs), row))
    while not episodes.board.done.all():
        distinct, counts = _distinct(episodes.board)
        meetings = (counts * (counts - 1)).sum() / 2
        pairs = counts.sum() * (counts.sum() - 1) / 2
        states = max(len(distinct), pairs / (meetings + 3 * math.sqrt(meetings) + 6))
        _expect_few(
            plays := plays + states * episodes.board.mask[distinct].sum(axis=1).mean(), most
        )
        episodes.step(random_actions(episodes, subkeys(named_key("exact"), envs)))


def _played_choices(
    problem: OneShotModel[Data], data: Data, row: int, played: Array, most: float
) -> Array:
    """Every choice that an episode can end with after these actions, found step by step. Plays that
    agree in their choice so far, their mask and their observation are followed once."""
    if not len(played):
        _estimate_size(problem, data, row, most)
    plays, ends, tried = played[None], [], 0
    while len(plays):
        _expect_few(tried := tried + len(plays), most)
        episodes = open_episodes(problem, data, len(plays), trace=False)
        episodes.start(np.arange(len(plays)), np.full(len(plays), row))
        for actions in plays.T:
            episodes.step(np.ascontiguousarray(actions))
        board = episodes.board
        ends.append(board.choice[board.done])
        distinct = _distinct(board)[0]
        play, action = board.mask[distinct].nonzero()
        plays = np.column_stack([plays[distinct[play]], action])
    return np.unique(np.concatenate(ends), axis=0)


def scored_completions(
    problem: OneShotModel[Data], data: Data, row: int, effort: Effort, most: float = MOST_PLAYS
) -> tuple[Array, Array]:
    """Every choice of an instance that keeps its `fixed` and `played`, and the loss of each."""
    fixed = None if effort.fixed is None else effort.fixed[row]
    if problem.choices is not None:
        space = problem.choices.space(sizes_of(data))
        choices = every_choice(space) if fixed is None else completions(space, fixed)
    else:
        played = np.zeros(0, np.int64) if effort.played is None else effort.played[row]
        choices = _played_choices(problem, data, row, played[played >= 0], most)
        if fixed is not None:
            kept = ((choices == fixed) | (fixed == OPEN)).all(axis=1)
            if not kept.any():
                raise InputError(f"fixed: no episode of instance {row} ends in such a choice")
            choices = choices[kept]
    losses = np.empty(len(choices))
    for first in range(0, len(choices), _CHUNK):
        part = choices[first : first + _CHUNK].astype(np.int64)
        objective = score_choices(problem, data, np.full(len(part), row), part)[0]
        losses[first : first + _CHUNK] = as_losses(problem, objective)
    return choices, losses


def enumerate_choices(
    problem: OneShotModel[Data], data: Data, effort: Effort, most: float = MOST_PLAYS
) -> Proposal:
    """The best choice of each instance. That is a proof if the completion is the best one."""
    best = []
    for row in range(len(effort.keys)):
        choices, losses = scored_completions(problem, data, row, effort, most)
        best.append(choices[losses.argmin()])
    return Proposal(np.array(best, np.int64), optimal=np.full(len(best), problem.origin.proves))
