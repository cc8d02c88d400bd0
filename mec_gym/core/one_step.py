"""Episodes of a single step, whose continuous action gives the whole allocation."""

from abc import abstractmethod

import numpy as np
from gymnasium import spaces

from mec_gym.core.episodes import Episodes
from mec_gym.kernels.arrays import Array, Data, Decision
from mec_gym.schema.scaling import Scaling


class OneStepEpisodes(Episodes[Data]):
    """One continuous action gives the whole allocation."""

    continuous = True

    @abstractmethod
    def decide(self, rows: Array, actions: Array) -> Decision:
        """The decision that action k stands for on instance `rows[k]`."""

    def allocate(self, envs: int) -> Array:
        return np.zeros((envs, spaces.flatdim(self.action_space)))

    def raw_layout(self) -> dict[str, Scaling]:
        return {}

    def raw_state(self) -> dict[str, Array]:
        return {}

    def step(self, actions: Array) -> None:
        live = ~self.board.done
        self.state[live] = actions[live]
        self.board.step[live] = 1
        self.board.done[live] = True

    def planned(self, plan: Array) -> Array:
        return np.clip(plan, -1, 1).astype(np.float32)

    def outcome(self, envs: Array) -> tuple[Array, Decision]:
        rows = self.board.row[envs]
        decision = self.decide(rows, self.state[envs])
        return self.problem.score(self.data, rows, decision), decision

    def preview(self, env: int) -> Decision:
        played = self.state[env : env + 1] * self.board.done[env]
        return self.decide(self.board.row[env : env + 1], played)
