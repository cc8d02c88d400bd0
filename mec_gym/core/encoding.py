"""Choices as lists of numbers that a search, or a vector of scores, can stand for."""

from typing import Generic

import numpy as np

from mec_gym.core.choices import ASSIGNMENT, OPEN, Space
from mec_gym.core.episodes import Episodes, open_episodes
from mec_gym.core.model import OneShotModel
from mec_gym.core.rollout import random_actions
from mec_gym.core.scoring import as_losses, score_choices
from mec_gym.core.solver import Effort
from mec_gym.kernels.arrays import Array, Data
from mec_gym.kernels.rng import Draws
from mec_gym.schema.instances import sizes_of

_OBSERVED_VALUES = 2**23


class Encoding(Generic[Data]):
    """The codes of a batch's choices, which are the lists of `space`.

    If the problem declares its `choices`, a code is the choice itself. Otherwise it is an action
    for each step of an episode, with one step more than a choice has entries. A masked action
    stands for the next legal one, and a longer episode reads the code again from its start.

    With an `effort`, every code stands for a choice that keeps its `fixed` and `played`.
    """

    def __init__(
        self, problem: OneShotModel[Data], data: Data, effort: Effort | None = None
    ) -> None:
        self.problem, self.data = problem, data
        self.fixed, self._played = (None, None) if effort is None else (effort.fixed, effort.played)
        self._episodes: Episodes[Data] | None = None
        if problem.choices is not None:
            self.space = problem.choices.space(sizes_of(data))
        else:
            board = self._open(1).board
            steps, actions = board.choice.shape[1] + 1, board.mask.shape[1]
            self.space = Space(ASSIGNMENT, steps, 0, actions - 1, False)

    def choices(self, rows: Array, codes: Array) -> Array:
        """The choice that code k stands for on instance `rows[k]`."""
        if self.problem.choices is not None:
            return codes
        episodes, step = self.started(rows), 0
        while not episodes.board.done.all():
            wanted = codes[:, step % self.space.length, None]
            if self._played is not None and step < self._played.shape[1]:
                played = self._played[rows, step, None]
                wanted = np.where(played < 0, wanted, played)
            distance = (np.arange(self.space.options) - wanted) % self.space.options
            episodes.step(np.where(episodes.board.mask, distance, np.inf).argmin(axis=1))
            step += 1
        if self.fixed is None:
            return episodes.board.choice.copy()
        return np.where(self.fixed[rows] == OPEN, episodes.board.choice, self.fixed[rows])

    def codes(self, rows: Array, choices: Array) -> Array:
        """Codes that stand for these choices, as far as episodes can follow them."""
        if self.problem.choices is not None:
            return choices
        episodes, step = self.started(rows), 0
        codes = np.zeros((len(rows), self.space.length), np.int64)
        while not episodes.board.done.all() and step < self.space.length:
            codes[:, step] = actions = episodes.expert_actions(lambda: choices)
            episodes.step(actions)
            step += 1
        return codes

    def random(self, rows: Array, keys: Array) -> Array:
        """Codes of random legal play. Masks make them feasible far more often than blind draws."""
        if self.problem.choices is None:
            return Draws(keys).integers("code", self.space.options, self.space.length)
        size, codes = max(1, _OBSERVED_VALUES // self._open(1).layout.size), []
        for start in range(0, len(rows), size):
            episodes = self.started(rows[start : start + size])
            while not episodes.board.done.all():
                episodes.step(random_actions(episodes, keys[start : start + size]))
            codes.append(episodes.board.choice.copy())
        return np.concatenate(codes)

    def losses(self, rows: Array, codes: Array) -> Array:
        """What each code scores, turned so that less is better."""
        objective = score_choices(self.problem, self.data, rows, self.choices(rows, codes))[0]
        return as_losses(self.problem, objective)

    def started(self, rows: Array) -> Episodes[Data]:
        """Fresh episodes on these rows."""
        episodes = self._open(len(rows))
        episodes.start(np.arange(len(rows)), rows)
        return episodes

    def _open(self, envs: int) -> Episodes[Data]:
        if self._episodes is None or len(self._episodes.board.done) != envs:
            self._episodes = open_episodes(self.problem, self.data, envs, trace=False)
        return self._episodes
