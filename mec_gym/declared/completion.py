"""Actions of which a caller gives only the discrete part, and the model's `complete` the rest."""

from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium import spaces

from mec_gym.declared.actions import Codec
from mec_gym.declared.dynamics import Dynamics, call
from mec_gym.errors import InputError, ModelError
from mec_gym.kernels.arrays import Array, NamedArrays, Parts

if TYPE_CHECKING:
    from mec_gym.declared.episodes import DeclaredEpisodes


def choice_space(space: spaces.Space[object]) -> spaces.Space[object]:
    """The one discrete part of an action."""
    parts = space.values() if isinstance(space, spaces.Dict) else ()
    discrete = [part for part in parts if not isinstance(part, spaces.Box)]
    if len(discrete) != 1:
        raise ModelError("complete: the action must be a Dict with exactly one discrete part")
    return discrete[0]


def completed(
    dynamics: Dynamics, seen: tuple[NamedArrays, NamedArrays, NamedArrays], choices: Array
) -> Array:
    """Whole actions, from rows of their discrete columns."""
    (own, state, noise), codec = seen, dynamics.codec
    choice = choices.astype(np.int64).reshape(len(choices), *choice_space(codec.space).shape or ())
    choice.setflags(write=False)
    whole = call("complete", dynamics.model.complete, own, state, dynamics.conceal(noise), choice)
    try:
        rows = codec.read(whole, len(choices))
    except InputError as error:
        raise ModelError(f"complete: {error}") from None
    if (rows[:, codec.discrete] != choices).any():
        raise ModelError("complete: it must keep the choice that it is given")
    return rows


class Completing:
    """Reads a choice by `codec`, which is a `Codec` of it or its flat form, and completes it."""

    def __init__(self, episodes: "DeclaredEpisodes", codec: Any) -> None:
        self._episodes, self._codec, self.space = episodes, codec, codec.space

    def read(self, actions: object, count: int) -> Array:
        """The actions of all environments."""
        return self.read_for(actions, np.arange(count))

    def read_for(self, actions: object, envs: Array) -> Array:
        """Decode the actions of the given environments."""
        choices = self._codec.read_for(actions, envs)
        return completed(self._episodes.dynamics, self._episodes.seen(envs), choices)

    def read_one(self, action: object) -> Array:
        """One action, as a batch of one."""
        return self.read([action], 1)

    def write(self, rows: Array) -> Parts:
        """The choices in whole actions."""
        return self._codec.write(rows[:, self._episodes.dynamics.codec.discrete])

    def write_one(self, rows: Array) -> Any:
        """The choice in one whole action."""
        return self._codec.write_one(rows[:, self._episodes.dynamics.codec.discrete])

    def sampling_mask(self, mask: Array) -> object:
        """One mask, as the argument of `space.sample`."""
        return self._codec.sampling_mask(mask)


def choice_codec(dynamics: Dynamics) -> Codec:
    """Checks a choice."""
    return Codec(choice_space(dynamics.codec.space))
