"""Playing whole episodes on given instances, and the two solvers that every problem gets."""

from collections.abc import Callable

import numpy as np

from mec_gym.core.episodes import Episodes, open_episodes
from mec_gym.core.model import Model
from mec_gym.core.solver import Effort, Proposal
from mec_gym.kernels.arrays import Array, Data
from mec_gym.kernels.rng import Draws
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


def random_actions(episodes: Episodes, keys: Array) -> Array:
    """A uniformly random legal action for each environment."""
    board = episodes.board
    if episodes.continuous:
        label = f"action {board.step.max()}" if board.step.any() else "action"
        return Draws(keys).uniform(label, episodes.layout.actions, low=-1)
    legal_so_far = board.mask.cumsum(axis=1)
    draw = Draws(keys).uniform(f"step {board.step.max()}")
    return (legal_so_far > (draw * legal_so_far[:, -1])[:, None]).argmax(axis=1)


def random(problem: Model[Data], data: Data, effort: Effort) -> Proposal:
    """Take a uniformly random legal action at every step."""
    episodes = open_episodes(problem, data, len(effort.keys))
    return play(episodes, np.arange(len(effort.keys)), lambda e: random_actions(e, effort.keys))


def myopic(problem: Model[Data], data: Data, effort: Effort) -> Proposal:
    """Take the action with the best estimated immediate gain at every step."""
    episodes = open_episodes(problem, data, len(effort.keys))
    return play(episodes, np.arange(len(effort.keys)), type(episodes).myopic_actions)
