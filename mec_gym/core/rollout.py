"""Playing whole episodes on given instances, and the two solvers that every problem gets."""

from collections.abc import Callable

import numpy as np

from mec_gym.core.episodes import Episodes, open_episodes
from mec_gym.core.model import Model
from mec_gym.core.solver import Effort, Proposal
from mec_gym.kernels.arrays import Array, Data
from mec_gym.views.progress import bar_if_large


def play(episodes: Episodes, rows: Array, act: Callable[[Episodes], Array]) -> Proposal:
    """Play one episode on each row, taking the actions that `act` gives."""
    envs = np.arange(len(rows))
    episodes.start(envs, rows)
    board = episodes.board
    with bar_if_large(episodes.problem.name, board.choice.shape[1], episodes.layout.size) as bar:
        while not board.done.all():
            episodes.step(act(episodes))
            bar(board.step[0], "")
    objective, decision = episodes.outcome(envs)
    return Proposal(episodes.board.choice.copy(), decision, objective)


def random_actions(episodes: Episodes[Data], keys: Array) -> Array:
    """`Episodes.random_actions`, as a function to play with."""
    return episodes.random_actions(keys)


def random(problem: Model[Data], data: Data, effort: Effort) -> Proposal:
    """Take a uniformly random legal action at every step."""
    episodes = open_episodes(problem, data, len(effort.keys))
    return play(episodes, np.arange(len(effort.keys)), lambda e: random_actions(e, effort.keys))


def myopic(problem: Model[Data], data: Data, effort: Effort) -> Proposal:
    """Take the action with the best estimated immediate gain at every step."""
    episodes = open_episodes(problem, data, len(effort.keys))
    return play(episodes, np.arange(len(effort.keys)), type(episodes).myopic_actions)
