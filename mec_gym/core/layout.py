"""The layout of a flat observation of features."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Layout:
    """How to read a flat observation: a row of features for each action, then the context, then the
    rest. `env.unwrapped.layout` gives an environment's.

    Attributes:
        actions: The number of rows.
        features: The names of a row's values. The first estimates the action's immediate gain.
        context: The names of the values that hold for all actions.
        rest: The number of further values.
    """

    actions: int
    features: tuple[str, ...]
    context: tuple[str, ...] = ()
    rest: int = 0

    @property
    def size(self) -> int:
        """The length of an observation."""
        return self.actions * len(self.features) + len(self.context) + self.rest

    def candidates(self, observation: Any) -> Any:
        """The rows, as a view of shape (..., actions, features).

        Args:
            observation: An array or a tensor of shape (..., size).
        """
        rows = observation[..., : self.actions * len(self.features)]
        return rows.reshape(*observation.shape[:-1], self.actions, len(self.features))

    def context_of(self, observation: Any) -> Any:
        """The context, as a view of shape (..., context).

        Args:
            observation: An array or a tensor of shape (..., size).
        """
        start = self.actions * len(self.features)
        return observation[..., start : start + len(self.context)]
