"""A Stable-Baselines3 model as a policy."""

import contextlib
import inspect
import itertools
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from mec_agents.players.actors import Player, Policy, check_family
from mec_agents.players.normalisation import lost_wrapper
from mec_agents.players.rollout_env import Form, RolloutEnv, open_rollout_env, stated_form
from mec_agents.players.wrappers import Wrappers, wrappers_of
from mec_agents.records.curves import curve_of
from mec_gym.api.problem import Problem
from mec_gym.core.layout import Layout
from mec_gym.envs.actions import action_names, without_parts
from mec_gym.errors import InputError, warn
from mec_gym.kernels.arrays import Array, Data, Parts
from mec_gym.schema.scaling import RawLayout


class ModelPolicy(Policy):
    """It is given masks if it takes them, and keeps its memory if it has one. A live model's
    environment shows how it plays, and a loaded one's spaces do."""

    wrappers = Wrappers()

    def __init__(self, model: Any, form: Form | None = None) -> None:
        self.model, self._form, self.outside = model, form, form is None
        self.continuous = isinstance(model.action_space, spaces.Box)
        self._takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        # DQN, DDPG and TD3 have neither: their randomness is exploration, and no part of the
        # policy.
        self.samples = hasattr(model.policy, "action_dist") or hasattr(model, "target_entropy")
        if self.outside:
            self.wrappers, self.curve = wrappers_of(model.get_env()), curve_of(model)

    def form(self, problem: Problem[Data], data: Data) -> Form:
        if self._form is not None:
            return self._form
        said = stated_form(self.model)
        if "action" in said:
            said["action"] = without_parts(problem, said["action"])
        if (known := self.wrappers.options) and known["action"] in action_names(problem):
            return Form(known["observation"], known["action"])._replace(**said)
        observations = [
            "features" if "features" in problem.episodes.observation_kinds else "raw",
            "flat",
        ]
        if isinstance(self.model.observation_space, spaces.Dict):
            observations = ["raw"]
        actions = [name for name in action_names(problem) if without_parts(problem, name) == name]
        possible = []
        for observation, action, alone in itertools.product(observations, actions, (False, True)):
            form = Form(observation, action, alone)._replace(**said)
            with contextlib.suppress(InputError):
                if self._fits(env := open_rollout_env(problem, data, 1, form)):
                    return form
                if isinstance(env.actions.space, spaces.Box) == self.continuous:
                    possible.append(form)
        return possible[0] if possible else Form(observations[0], actions[0])._replace(**said)

    def admit(self, env: RolloutEnv, samples: int) -> None:
        super().admit(env, samples)
        if self.stored:
            check_family(self.stored.config.problem, env.episodes.problem)
        lost = self.wrappers.unapplied or (self.curve.wrappers if self.curve else "")
        lost = "" if self.wrappers.inner is not None else lost
        if not self._fits(env):
            if lost:
                raise InputError(
                    f"the model was trained under {lost}, which cannot be applied here. Pass a "
                    "live model whose Gymnasium wrappers lie inside a DummyVecEnv, or a function "
                    "that does the wrapper's work"
                )
            (observations, actions), (takes, gives) = env.spaces, self._plain_spaces()
            raise InputError(
                f"the model takes observations of shape {_shapes(takes)} and gives {gives}, but "
                f"these instances have {_shapes(observations)} and {actions}; an MLP plays only "
                "the problem and size that it was trained on"
            )
        if self.outside and self.wrappers.inner is None:
            lost = lost or lost_wrapper(self.model, env.spaces[0])
        if lost:
            self.doubt = f"is scored on plain observations, but was trained under {lost}"
            warn(
                f"the model {self.doubt}. If that changed its observations or actions, its score "
                "is wrong: pass the live model, or a function that applies the wrapper"
            )

    def _plain_spaces(self) -> tuple[spaces.Space[object], spaces.Space[object]]:
        """The spaces of the environment that the model was trained on, below its wrappers."""
        owner = self.model if self.wrappers.inner is None else self.wrappers.inner
        return owner.observation_space, owner.action_space

    def _fits(self, env: RolloutEnv) -> bool:
        (observations, actions), (takes, gives) = env.spaces, self._plain_spaces()
        return _shapes(takes) == _shapes(observations) and gives == actions

    def act(self, layout: Layout, observations: Parts, masks: Array, noise: Array | None) -> Array:
        return self._predict(observations, masks, None, noise)[0]

    def player(self, envs: int, samples: int = 1) -> Player:
        memory: list[Array] = []  # of a recurrent model: arrays by layer, environment and unit

        def play(
            layout: Layout | RawLayout, observations: Parts, masks: Array, noise: Any, asked: Array
        ) -> Array:
            before = tuple(part[:, asked] for part in memory) or None
            actions, after = self._predict(observations, masks, before, noise)
            if after is not None:
                if not memory:
                    memory.extend(np.zeros((len(p), envs, *p.shape[2:]), p.dtype) for p in after)
                for part, new in zip(memory, after, strict=True):
                    part[:, asked] = new
            return actions

        return play

    def _predict(
        self, observations: Parts, masks: Array, state: object, noise: Array | None
    ) -> tuple[Array, Any]:
        if (normaliser := self.model.get_vec_normalize_env()) is not None:
            observations = normaliser.normalize_obs(observations)
        extra: dict[str, Any] = {"action_masks": masks > 0} if self._takes_masks else {}
        if state is not None:
            extra["state"] = state
        if noise is None:
            return self.model.predict(observations, deterministic=True, **extra)
        with torch.random.fork_rng(devices=[]):  # the draws follow from ours, and disturb no others
            torch.manual_seed(int(noise.ravel()[:1].view(np.uint64)[0]))
            return self.model.predict(observations, deterministic=False, **extra)


def _shapes(space: Any) -> object:
    if isinstance(space, spaces.Dict):
        return {name: part.shape for name, part in space.items()}
    return space.shape
