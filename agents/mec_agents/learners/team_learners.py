"""Stable-Baselines3's learners and LyDROO, on declared models."""

import math
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.utils import update_learning_rate

from mec_agents.learners.droo import Droo
from mec_agents.learners.sb3 import Sb3Learner
from mec_agents.networks.shared import FIRST_DEVIATION
from mec_agents.networks.subset import SubsetNetwork
from mec_agents.players.actors import Policy
from mec_agents.players.rollout_env import RolloutEnv
from mec_agents.players.team_policies import LyDrooPolicy, TeamPolicy, best_rounding
from mec_agents.records.config import RunConfig
from mec_agents.records.settings import LEARNERS, AnyTeamSettings
from mec_agents.sb3.shared_policy import SharedPolicy
from mec_agents.sb3.team_env import TeamEnv
from mec_agents.sb3.twins import TwinBuffer
from mec_gym.envs.batch import Batch
from mec_gym.errors import InputError, unknown

_FIRST_REACH = 0.05
_SETTLED = 0.5  # the share of a run after which the inputs' normalisation stays as it is


class TeamLearner(Sb3Learner):
    """A step is one slot of one agent, and `envs` counts agents."""

    settings: AnyTeamSettings

    env: Any

    def __init__(self, config: RunConfig, device: torch.device) -> None:
        super().__init__(config, device)
        if "actor_rate" in self.settings:  # SB3 gives the actor the critic's rate before each step
            ratio = self.settings["actor_rate"] / self.settings["learning_rate"]
            self.model.actor.optimizer.register_step_pre_hook(
                lambda optimizer, *_: update_learning_rate(
                    optimizer, ratio * self.model.lr_schedule(0)
                )
            )

    def open_environment(self) -> tuple[Any, dict[str, Any]]:
        config, settings = self.config, self.settings
        options: dict[str, Any] = {
            "reward": settings["reward"],
            "expert": settings.get("expert", "expert"),
        }

        def batch(envs: int) -> Batch:
            return Batch(
                config.problem, envs, scenario=self.scenario, action=config.action, **options
            )

        team = TeamEnv(batch(1), settings, "flat").team
        if settings["toll"] and settings["toll_on"] not in team.outcomes:
            raise unknown("outcome for toll_on", settings["toll_on"], team.outcomes)
        space, shared = team.codec.space, settings["policy"] == "shared"
        discrete = (
            not isinstance(space, spaces.Box | spaces.Dict)
            and "discrete" in LEARNERS[config.algo].actions
        )
        self._form = "rows" if shared else "own" if discrete else "flat"
        if not discrete and "continuous" not in LEARNERS[config.algo].actions:
            raise InputError(f"action: {config.algo} cannot play {space}; ppo plays any action")
        groups = max(1, settings["envs"] // (team.agents * settings["twins"]))
        self.env = TeamEnv(batch(groups * settings["twins"]), settings, self._form)
        self._items = team.item_axis
        if shared:
            return SharedPolicy, {
                "shape": team.shape,
                "width": settings["hidden"],
                "waves": settings["waves"],
                "matrix_rate": settings["matrix_rate"],
            }
        return self.stock_policy()

    def arguments(self) -> dict[str, Any]:
        """A round's size depends on the agents, so it is cut into the equal batches that are
        nearest to `batch_size`."""
        arguments = super().arguments()
        if {"n_steps", "batch_size"} <= arguments.keys():
            total = arguments["n_steps"] * self.env.num_envs
            sizes = (total // k for k in range(1, total // 2 + 1) if total % k == 0)
            arguments["batch_size"] = min(
                sizes, key=lambda n: abs(n - self.settings["batch_size"]), default=total
            )
        if "return_steps" in self.settings:
            arguments["n_steps"] = self.settings["return_steps"]
        if (twins := self.settings["twins"]) > 1:
            sizes_of_groups = {"twins": twins, "agents": self.env.team.agents}
            arguments |= {
                "rollout_buffer_class": TwinBuffer,
                "rollout_buffer_kwargs": sizes_of_groups,
            }
        return arguments

    def advance(self, progress: float) -> dict[str, float]:
        self.env.learning = progress < _SETTLED or not self.env.normaliser.updates
        settings, network = self.settings, getattr(self.model.policy, "network", None)
        self.env.reach = (
            _FIRST_REACH ** max(0.0, 1 - progress / settings["warm_up"])
            if settings["warm_up"]
            else 1.0
        )
        if (log_deviation := getattr(network, "log_deviation", None)) is not None:
            # The mean is what will be played, so the noise around it must die away.
            most = FIRST_DEVIATION * (settings["last_deviation"] / FIRST_DEVIATION) ** progress
            log_deviation.data.clamp_(max=math.log(most))
        logged, env = super().advance(progress), self.env
        logged |= {"training_objective": np.mean(env.objectives)} if env.objectives else {}
        return logged | (
            {"multiplier": env.multipliers.values.mean()} if env.multipliers.values.size else {}
        )

    def policy(self) -> Policy:
        config, env = self.config, self.env
        actor = self.model.policy.network if self._form == "rows" else self.model
        settings = self.settings | {"items": self._items}
        return TeamPolicy(
            config.problem,
            config.action,
            settings,
            actor,
            env.normaliser,
            env.team.shape,
            self._form,
        )

    def weights(self) -> dict[str, Any]:
        normalisation = self.env.normaliser.stored(torch.tensor)
        return {"policy": dict(self.model.policy.state_dict()), "normalisation": normalisation}

    def load_weights(self, weights: dict[str, Any]) -> None:
        self.model.policy.load_state_dict(weights["policy"])
        self.env.normaliser.load(weights["normalisation"])

    def _running(self) -> dict[str, Any]:
        multipliers = self.env.multipliers
        return {
            "rewards": self.env.reward_moments,
            "summed": multipliers.summed,
            "recent": multipliers.recent,
        }

    def training_state(self) -> dict[str, Any]:
        return super().training_state() | {
            name: torch.tensor(values) for name, values in self._running().items()
        }

    def load_training_state(self, state: dict[str, Any]) -> None:
        super().load_training_state(state)
        for name, values in self._running().items():
            values[...] = state[name].numpy()


class LyDroo(Droo):
    """DROO over time (Bi, Huang, Wang and Zhang, 2021). A step is one slot. It plays the best of
    its roundings, and learns from that choice."""

    _started = False

    def build(self) -> SubsetNetwork:
        probe = Batch(self.config.problem, 1, scenario=self.scenario)
        dynamics, axis = probe.episodes.dynamics, self.problem.agents  # type: ignore[attr-defined]
        axes = {name: scaling.axes for name, scaling in probe.observer.layout.items()}
        own, shared = ([name for name in axes if axes[name] == wanted] for wanted in ((axis,), ()))
        flags = (
            isinstance(probe.actions.space, spaces.MultiBinary) and len(self.problem.actions) > 1
        )
        if not (flags and "merit" in dynamics.outcomes and own and len(own + shared) == len(axes)):
            raise InputError(
                "droo needs a model whose `complete` takes a flag for each agent, with an outcome "
                f"'merit' and a field or more by agent; {self.problem.name} is none"
            )
        return SubsetNetwork(own, shared, self.settings["width"], self.settings["depth"])

    def policy(self) -> Policy:
        return LyDrooPolicy(self.config.problem, self.network, self.settings)

    def advance(self, progress: float) -> dict[str, float]:
        batch = self.batch
        if not self._started:
            batch.seed(self.seed_now())
            batch.restart(batch.all_envs)
            self._started = True
        with torch.no_grad():
            env = RolloutEnv(batch.episodes, batch.actions, batch.observer)
            observations, choices, actions = best_rounding(self.network, env, self.settings, 0)
        if (endings := batch.step(actions)[1]) is not None:
            batch.restart(endings.envs)
        self.steps += len(choices)
        return self.learn_from(observations, choices, progress)
