"""A baseline from environments that meet the same noise."""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer


class TwinBuffer(RolloutBuffer):
    """Takes from each advantage the mean of its twins'. No action changes the noise, so they say
    nothing of this agent's action, and only the luck that they share is removed (Mao,
    Venkatakrishnan, Schwarzkopf and Alizadeh, 2019). The rows run over groups, twins and agents."""

    def __init__(self, *arguments: Any, twins: int, agents: int, **others: Any) -> None:
        self._twins, self._agents = twins, agents
        super().__init__(*arguments, **others)

    def compute_returns_and_advantage(self, last_values: Any, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        grouped = self.advantages.reshape(self.buffer_size, -1, self._twins, self._agents)
        others = (grouped.sum(axis=2, keepdims=True) - grouped) / (self._twins - 1)
        self.advantages = (grouped - others).reshape(self.buffer_size, -1)
