"""The kinds of action: each one's space, and the checks between a caller and the kernels."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym.api.problem import Problem
from mec_gym.core.episodes import Episodes
from mec_gym.core.scores import ScoreEpisodes
from mec_gym.errors import InputError, brief
from mec_gym.kernels.arrays import Array, Data


def _array(actions: Any) -> Array:
    try:
        return np.asarray(actions)
    except ValueError:  # rows of unequal length
        return np.array(None)


class Actions(ABC):
    """Turns the actions of callers into those of episodes, and back."""

    space: spaces.Space[Any]

    @abstractmethod
    def read(self, actions: Any, count: int) -> Array:
        """`count` actions as `Episodes.step` takes them. Any outside the space is refused."""

    def read_for(self, actions: Any, slots: Array) -> Array:
        """The actions of some slots."""
        return self.read(actions, len(slots))

    def read_one(self, action: Any) -> Array:
        """One action, as a batch of one."""
        return self.read(_array(action)[None], 1)

    def write(self, actions: Array) -> Any:
        """The reverse of `read`."""
        return actions

    def write_one(self, actions: Array) -> Any:
        """The reverse of `read_one`."""
        return self.write(actions)[0]


class DiscreteActions(Actions):
    """A whole number."""

    def __init__(self, options: int) -> None:
        self.options, self.space = options, spaces.Discrete(options)

    def read(self, actions: Any, count: int) -> Array:
        array = _array(actions)
        if array.shape == (count,) and array.dtype.kind in "iu":
            array = np.ascontiguousarray(array, np.int64)
            if array.view(np.uint64).max() < self.options:
                return array
        raise InputError(
            f"an action is a whole number from 0 to {self.options - 1}; got {brief(actions)}"
        )

    def write_one(self, actions: Array) -> int:
        return int(actions[0])


class BoxActions(Actions):
    """Numbers from -1 to 1."""

    def __init__(self, size: int) -> None:
        self.size, self.space = size, spaces.Box(-1, 1, (size,), np.float32)

    def read(self, actions: Any, count: int) -> Array:
        array = _array(actions)
        if (
            array.shape == (count, self.size)
            and array.dtype.kind in "fiu"
            and (abs(array) <= 1 + 1e-6).all()
        ):
            return np.clip(array.astype(np.float64), -1, 1)
        raise InputError(f"an action is {self.size} numbers from -1 to 1; got {brief(actions)}")


class HybridActions(Actions):
    """A pair of a whole number and some numbers from -1 to 1."""

    def __init__(self, options: int, extras: int) -> None:
        self._parts = DiscreteActions(options), BoxActions(extras)
        self.space = spaces.Tuple([part.space for part in self._parts])

    def read(self, actions: Any, count: int) -> Array:
        pairs = zip(self._parts, self._pair(actions), strict=True)
        return np.column_stack([part.read(values, count) for part, values in pairs])

    def read_one(self, action: Any) -> Array:
        return self.read([_array(part)[None] for part in self._pair(action)], 1)

    def write(self, actions: Array) -> tuple[Array, Array]:
        return actions[:, 0].astype(np.int64), actions[:, 1:].astype(np.float32)

    def write_one(self, actions: Array) -> tuple[int, Array]:
        options, extras = self.write(actions)
        return int(options[0]), extras[0]

    def _pair(self, actions: Any) -> Any:
        if not isinstance(actions, tuple | list) or len(actions) != 2:
            raise InputError(f"an action is a pair from {self.space}; got {brief(actions)}")
        return actions


def unflatten(flat: Array, masks: Array) -> Array:
    """Hybrid actions from a score for each discrete action, followed by the continuous part."""
    options = masks.shape[1]
    best = np.where(masks, flat[:, :options], -np.inf).argmax(axis=1)
    return np.column_stack([best, flat[:, options:]])


def flatten(actions: Array, options: int) -> Array:
    """The reverse of `unflatten`."""
    scores = 2.0 * (actions[:, :1] == np.arange(options)) - 1
    return np.column_stack([scores, actions[:, 1:]]).astype(np.float32)


class FlatHybridActions(BoxActions):
    """A hybrid action as one vector. The legal discrete action with the best score is played."""

    def __init__(self, episodes: Episodes[Any]) -> None:
        super().__init__(episodes.layout.actions + episodes.extras)
        self._episodes = episodes

    def read(self, actions: Any, count: int) -> Array:
        return self.read_for(actions, np.arange(count))

    def read_for(self, actions: Any, slots: Array) -> Array:
        return unflatten(super().read(actions, len(slots)), self._episodes.board.mask[slots])

    def write(self, actions: Array) -> Array:
        return flatten(actions, self._episodes.layout.actions)


def open_with_actions(
    problem: Problem[Data], data: Data, slots: int, action: str, trace: bool
) -> tuple[Episodes[Data], Actions]:
    """The episodes in which a problem is played with this kind of action."""
    problem = problem.for_action(action)
    if problem.hybrid and action.endswith("hybrid"):
        assert problem.hybrid_episodes is not None
        episodes = problem.hybrid_episodes(problem, data, slots, trace)
        paired = HybridActions(episodes.layout.actions, episodes.extras)
        return episodes, paired if action == "hybrid" else FlatHybridActions(episodes)
    if action == "nearby":
        if problem.nearby_episodes is None:
            raise InputError(f"{problem.name} has no nearby action")
        episodes = problem.nearby_episodes(problem, data, slots, trace)
        return episodes, DiscreteActions(episodes.layout.actions)
    if action == "scores":
        scored = ScoreEpisodes(problem, data, slots, trace)
        return scored, BoxActions(scored.action_size)
    episodes = problem.open_episodes(data, slots, action == "continuous", trace)
    kind = BoxActions if episodes.continuous else DiscreteActions
    return episodes, kind(episodes.layout.actions)
