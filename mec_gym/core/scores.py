"""The episode of one step whose action is a vector of scores."""

from typing import Any

import numpy as np

from mec_gym.core.choices import ORDER, SUBSET
from mec_gym.core.coding import Coding
from mec_gym.core.definition import Definition
from mec_gym.core.episodes import Episodes, Layout, OneShotEpisodes
from mec_gym.core.solver import Solution
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data, Decision
from mec_gym.schema.scaling import Scaling


class ScoreEpisodes(OneShotEpisodes[Data]):
    """Plays the problem's own episode to its end, taking the legal action with the best score at
    each step. So any scores give a legal choice, and every legal choice has its scores."""

    problem: Definition[Data]

    def __init__(self, problem: Definition[Data], data: Data, slots: int, trace: bool) -> None:
        if problem.episodes.truncates:
            raise InputError(f"{problem.name} is decided task by task, so it has no scores")
        self._inner = problem.open_episodes(data, slots, trace=trace)
        self._space = Coding(problem, data).space
        super().__init__(problem, data, slots, trace)

    @property
    def action_size(self) -> int:
        return self._space.width

    def describe(self) -> tuple[Layout, int]:
        return self._inner.describe()

    def begin(self, slots: Array) -> None:
        board, inner = self.board, self._inner.board
        self._inner.start(slots, board.row[slots])
        board.observation[slots], board.scale[slots] = inner.observation[slots], inner.scale[slots]
        board.step[slots], board.done[slots] = 0, False

    def step(self, actions: Array) -> None:
        super().step(actions)
        self._play(self._inner, self.state)
        self.board.choice[:] = self._inner.board.choice

    def move_to(self, rows: Array) -> None:
        super().move_to(rows)
        self._inner.move_to(rows)

    def decide(self, rows: Array, actions: Array) -> Decision:
        episodes = Coding(self.problem, self.data).started(rows)
        self._play(episodes, actions)
        return episodes.outcome(np.arange(len(rows)))[1]

    def outcome(self, slots: Array) -> tuple[Array, Decision]:
        return self._inner.outcome(slots)

    def plan_of(self, data: Data, solution: Solution) -> Array:
        rows = np.arange(len(solution.choice))
        return self._space.scores_of(Coding(self.problem, data).codes(rows, solution.choice))

    def raw_layout(self) -> dict[str, Scaling]:
        return self._inner.raw_layout()

    def raw_state(self) -> dict[str, Array]:
        return self._inner.raw_state()

    def _play(self, episodes: Episodes[Any], scores: Array) -> None:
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
