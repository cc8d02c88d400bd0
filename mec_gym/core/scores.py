"""The episode of one step whose action is a vector of scores."""

from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym.core.choices import ORDER, SUBSET
from mec_gym.core.encoding import Encoding
from mec_gym.core.episodes import Episodes, open_episodes
from mec_gym.core.layout import Layout
from mec_gym.core.model import OneShotModel
from mec_gym.core.one_step import OneStepEpisodes
from mec_gym.core.solver import Solution
from mec_gym.kernels.arrays import Array, Data, Decision
from mec_gym.schema.scaling import Scaling


class ScoreEpisodes(OneStepEpisodes[Data]):
    """Plays the problem's own episode to its end, taking the legal action with the best score at
    each step. So any scores give a legal choice, and every legal choice has its scores."""

    scratch = ()

    def __init__(self, problem: OneShotModel[Data], data: Data, envs: int, trace: bool) -> None:
        self._inner = open_episodes(problem, data, envs, trace=trace)
        self._space = Encoding(problem, data).space
        super().__init__(problem, data, envs, trace)

    @property
    def action_space(self) -> spaces.Space[Any]:
        return spaces.Box(-1, 1, (self._space.width,), np.float32)

    def keep_features(self) -> None:
        self._inner.keep_features()

    def describe(self) -> tuple[Layout, int]:
        return self._inner.describe()

    def begin(self, envs: Array) -> None:
        board, inner = self.board, self._inner.board
        self._inner.start(envs, board.row[envs])
        board.observation[envs], board.scale[envs] = inner.observation[envs], inner.scale[envs]
        board.step[envs], board.done[envs] = 0, False

    def step(self, actions: Array) -> None:
        super().step(actions)
        self._play(self._inner, self.state)
        self.board.choice[:] = self._inner.board.choice

    def state_arrays(self) -> list[Array]:
        return super().state_arrays() + self._inner.state_arrays()

    def decide(self, rows: Array, actions: Array) -> Decision:
        episodes = Encoding(self.problem, self.data).started(rows)
        self._play(episodes, actions)
        return episodes.outcome(np.arange(len(rows)))[1]

    def outcome(self, envs: Array) -> tuple[Array, Decision]:
        return self._inner.outcome(envs)

    def plan_of(self, data: Data, solution: Solution) -> Array:
        rows = np.arange(len(solution.choice))
        return self._space.scores_of(Encoding(self.problem, data).codes(rows, solution.choice))

    def raw_layout(self) -> dict[str, Scaling]:
        return self._inner.raw_layout()

    def raw_state(self) -> dict[str, Array]:
        return self._inner.raw_state()

    def _play(self, episodes: Episodes[Data], scores: Array) -> None:
        board, space, step = episodes.board, self._space, 0
        while not board.done.all():
            if space.kind == ORDER:
                liking = scores
            elif space.kind == SUBSET:
                liking = np.pad(scores, ((0, 0), (1, 0)))  # closing the set scores 0
            else:
                turn = step % space.length if self.problem.choices is None else board.deciding
                liking = scores.reshape(len(scores), space.length, -1)[np.arange(len(scores)), turn]
            episodes.step(np.where(board.mask, liking, -np.inf).argmax(axis=1))
            step += 1
