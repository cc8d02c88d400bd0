"""The kinds of action: each one's space, and the checks between a caller and the kernels."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from mec_gym.api.problem import BaseProblem
from mec_gym.api.variants import FLAT, for_action
from mec_gym.core.episodes import Episodes, open_episodes
from mec_gym.core.model import Model
from mec_gym.errors import InputError, brief
from mec_gym.kernels.arrays import Array, Data


def _array(actions: object) -> Array:
    try:
        return np.asarray(actions)
    except ValueError:  # rows of unequal length
        return np.array(None)


class Actions(ABC):
    """Turns the actions of callers into those of episodes, and back."""

    space: spaces.Space[Any]

    @abstractmethod
    def read(self, actions: object, count: int) -> Array:
        """`count` actions as `Episodes.step` takes them. Any outside the space is refused."""

    def read_for(self, actions: object, envs: Array) -> Array:
        """The actions of some environments."""
        return self.read(actions, len(envs))

    def read_one(self, action: object) -> Array:
        """One action, as a batch of one."""
        return self.read(_array(action)[None], 1)

    def write(self, actions: Array) -> Any:
        """Encode a batch of actions as a caller would give them."""
        return actions

    def write_one(self, actions: Array) -> Any:
        """Encode a batch of one as the single action that a caller would give."""
        return self.write(actions)[0]

    def sampling_mask(self, mask: Array) -> object:
        """One environment's mask, as the argument of `space.sample`. A `Box` takes None."""
        return None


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

    def sampling_mask(self, mask: Array) -> Array:
        return mask


class BoxActions(Actions):
    """Numbers from -1 to 1."""

    def __init__(self, size: int) -> None:
        self.size, self.space = size, spaces.Box(-1, 1, (size,), np.float32)

    def read(self, actions: object, count: int) -> Array:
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

    def read(self, actions: object, count: int) -> Array:
        pairs = zip(self._parts, self._pair(actions), strict=True)
        return np.column_stack([part.read(values, count) for part, values in pairs])

    def read_one(self, action: object) -> Array:
        return self.read([_array(part)[None] for part in self._pair(action)], 1)

    def write(self, actions: Array) -> tuple[Array, Array]:
        return actions[:, 0].astype(np.int64), actions[:, 1:].astype(np.float32)

    def write_one(self, actions: Array) -> tuple[int, Array]:
        options, extras = self.write(actions)
        return int(options[0]), extras[0]

    def sampling_mask(self, mask: Array) -> tuple[Array, None]:
        return mask, None

    def _pair(self, actions: object) -> Any:
        if not isinstance(actions, tuple | list) or len(actions) != 2:
            raise InputError(f"an action is a pair from {self.space}; got {brief(actions)}")
        return actions


def unflatten(flat: Array, masks: Array) -> Array:
    """Hybrid actions from a score for each discrete action, followed by the continuous part."""
    options = masks.shape[1]
    best = np.where(masks, flat[:, :options], -np.inf).argmax(axis=1)
    return np.column_stack([best, flat[:, options:]])


def flatten(actions: Array, options: int) -> Array:
    """Turn hybrid actions into a score for each discrete action, and then the continuous part."""
    scores = 2.0 * (actions[:, :1] == np.arange(options)) - 1
    return np.column_stack([scores, actions[:, 1:]]).astype(np.float32)


class FlatHybridActions(BoxActions):
    """A hybrid action as one vector. The legal discrete action with the best score is played."""

    def __init__(self, episodes: Episodes[Data]) -> None:
        super().__init__(spaces.flatdim(episodes.action_space))
        self._episodes = episodes

    def read(self, actions: object, count: int) -> Array:
        return self.read_for(actions, np.arange(count))

    def read_for(self, actions: object, envs: Array) -> Array:
        return unflatten(super().read(actions, len(envs)), self._episodes.board.mask[envs])

    def write(self, actions: Array) -> Array:
        return flatten(actions, self._episodes.layout.actions)


def action_names(problem: Model[Data]) -> list[str]:
    """The names of a problem's actions, and of their flat forms."""
    mixed = [name for name, kind in problem.actions.items() if kind.has_flat_form()]
    return [*problem.actions, *(FLAT + name for name in mixed)]


def without_parts(problem: Model[Data], action: str | None) -> str | None:
    """An action, or its flat form if it has several parts, which Stable-Baselines3 cannot take."""
    name = next(iter(problem.actions)) if action in (None, "discrete") else action
    return f"{FLAT}{name}" if name in problem.actions and problem.actions[name].mixed else action


def open_with_actions(
    problem: BaseProblem[Data], data: Data, envs: int, action: str | None, trace: bool
) -> tuple[Episodes[Data], Actions]:
    """The episodes in which a problem is played with an action, and what checks a caller's."""
    if action not in (None, "discrete", *action_names(problem)):
        raise InputError(
            f"{problem.name} has no action {brief(action)}; choose from: "
            f"{', '.join(action_names(problem))}"
        )
    own = action and action.removeprefix(FLAT)
    episodes = open_episodes(for_action(problem, own), data, envs, own, trace)
    if (actions := episodes.own_actions(flat=own != action)) is not None:
        return episodes, actions
    space: Any = episodes.action_space
    if own != action:
        return episodes, FlatHybridActions(episodes)
    if isinstance(space, spaces.Tuple):
        return episodes, HybridActions(*map(spaces.flatdim, space))
    kind = BoxActions if isinstance(space, spaces.Box) else DiscreteActions
    return episodes, kind(spaces.flatdim(space))
