"""A user's function as a policy. It gets the score that a plain loop would give it."""

import contextlib
import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from gymnasium import spaces
from gymnasium.utils.env_checker import data_equivalence

from mec_agents.players.actors import Player, Policy
from mec_agents.players.rollout_env import Form, RolloutEnv, stated_form
from mec_gym.api.problem import Problem
from mec_gym.core.layout import Layout
from mec_gym.envs.observations import pick
from mec_gym.errors import warn
from mec_gym.kernels.arrays import Array, Data, Parts


class FunctionPolicy(Policy):
    """`function(observation, mask)`. The page on comparisons lists the attributes with which it
    can say how it plays."""

    outside = True
    _assumed: Mapping[str, Any] = {}
    _mixed = False
    _first_call: tuple[Any, Any] | None = None
    _mask_form: Callable[[Array], Any] | None = None

    def __init__(self, function: Callable[..., object]) -> None:
        self.function = function
        self.continuous = bool(getattr(function, "continuous", False))
        try:
            inspect.signature(function).bind(None, None)
            self._arguments = 2
        except TypeError:
            self._arguments = 1

    @property
    def samples(self) -> bool:  # type: ignore[override]
        return getattr(self.function, "stochastic", False) is True

    @property
    def one_by_one(self) -> bool:  # type: ignore[override]
        return not getattr(self.function, "batched", False)

    def assuming(self, options: Mapping[str, object]) -> "FunctionPolicy":
        policy = copy.copy(self)
        policy._assumed = options
        policy.continuous |= bool(options.get("continuous"))
        return policy

    def form(self, problem: Problem[Data], data: Data) -> Form:
        said = {k: v for k, v in self._assumed.items() if k in Form._fields and v is not None}
        said |= {k: v for k, v in stated_form(self.function).items() if isinstance(v, str | bool)}
        return super().form(problem, data)._replace(**said)

    def admit(self, env: RolloutEnv, samples: int) -> None:
        super().admit(env, samples)
        self._mixed = isinstance(env.actions.space, spaces.Tuple)
        wanted = getattr(self.function, "sampling_mask", self._assumed.get("sampling_mask"))
        self._mask_form = env.actions.sampling_mask if wanted else None

    def player(self, envs: int, samples: int = 1) -> Player:
        self._first_call = None
        if callable(begin := getattr(self.function, "begin_episode", None)):
            begin()
        return super().player(envs, samples)

    def act(self, layout: Layout, observations: Parts, masks: Array, noise: Array | None) -> Any:
        if not self.one_by_one:
            given = (observations, masks)[: self._arguments]
            if self._first_call is not None:
                return self.function(*given)
            kept, actions = copy.deepcopy(given), self.function(*given)
            self._first_call = kept, _kept(actions)
            return actions
        own = masks if self._mask_form is None else map(self._mask_form, masks)
        seen = ((pick(observations, k), mask)[: self._arguments] for k, mask in enumerate(own))
        # The function may refill the array that it has just returned.
        actions = [_kept(self.function(*one)) for one in seen]
        if self._mixed:
            with contextlib.suppress(TypeError, ValueError):  # what is no pair is refused later
                return tuple(zip(*actions, strict=True))
        return actions

    def finish(self) -> None:
        """A batched function that answers its first question differently now has a memory, which
        does not follow the episodes as a plain loop's would."""
        if self._first_call is None or self.samples or self.doubt:
            return
        given, first = self._first_call
        with contextlib.suppress(Exception):  # a memory may not fit that batch any more
            # Twice, since a counter may just have come round.
            if all(data_equivalence(_kept(self.function(*given)), first) for _ in range(2)):
                return
        self.doubt = "keeps a memory or draws its actions, but is asked about many episodes at once"
        warn(
            f"the batched function {self.doubt}, and only about those that are still running. To "
            "keep a memory as in a plain loop, leave out `batched`; if it draws its actions, set "
            "`stochastic = True`"
        )


def _kept(action: object) -> object:
    """A copy of an action, or of a batch of them."""
    if hasattr(action, "detach"):
        return action.detach().cpu().numpy().copy()
    return copy.deepcopy(action)
