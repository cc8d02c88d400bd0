"""The interface through which each agent of an episode sees and acts for itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from gymnasium import spaces

from mec_gym.kernels.arrays import Array, Parts


class Agents(ABC):
    """The first episode of a batch as its agents see and play it, each for itself.

    Attributes:
        names: Of all agents.
        layout: How to read one agent's observation.
        space: That of one agent's observation.
    """

    names: list[str]
    layout: Any
    space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    state_space: spaces.Space[object]
    masks: Array
    """By agent, its legal discrete actions as of the last `look`."""

    @abstractmethod
    def start(self) -> None:
        """Take note that a new episode has begun."""

    @abstractmethod
    def look(self) -> tuple[Array, Parts]:
        """The agents who decide now, and a batch of every agent's observation."""

    @abstractmethod
    def play(
        self, deciding: Array, actions: object, step: Callable[[Any], Any]
    ) -> list[dict[str, object]]:
        """Play a batch of the deciding agents' actions, by calling `step` with actions of the
        episodes. Returns an info for every agent."""

    @abstractmethod
    def objectives(self) -> Array:
        """Each agent's part of the objective so far."""

    @abstractmethod
    def state(self) -> Any:
        """All that a central critic may see."""

    def gains(self, before: Array) -> Array:
        """What the last step added to `objectives`, which were `before`."""
        return self.objectives() - before

    def first_infos(self) -> list[dict[str, object]]:
        """What `play` tells each agent, with the values that stand before the first step. Some
        libraries take only the keys that a reset has shown."""
        return [{} for _ in self.names]

    def infos(self, deciding: Array) -> list[dict[str, object]]:
        """What goes with each agent's observation."""
        return [{"action_mask": mask.copy()} for mask in self.masks]
