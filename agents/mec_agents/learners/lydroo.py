"""LyDROO: DROO on a declared model."""

import torch
from gymnasium import spaces

from mec_agents.learners.droo import Droo
from mec_agents.networks.subset import SubsetNetwork
from mec_agents.players.actors import Policy
from mec_agents.players.rollout_env import RolloutEnv
from mec_agents.players.team_policies import LyDrooPolicy, best_rounding
from mec_gym.envs.batch import Batch
from mec_gym.errors import InputError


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
