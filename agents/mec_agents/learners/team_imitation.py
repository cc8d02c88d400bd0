"""Imitation on a declared model: cloning of a rule or a planner first, then DAgger."""

import math
from typing import Any

import numpy as np
import torch

from mec_agents.learners.learner import TorchLearner
from mec_agents.networks.shared import SharedNetwork
from mec_agents.players.rollout_env import RolloutEnv
from mec_agents.players.team import Normaliser, Team
from mec_agents.players.team_policies import TeamPolicy
from mec_agents.records.settings import TeamImitationSettings
from mec_gym.envs.batch import Batch
from mec_gym.kernels.arrays import Array

_LEAST_DEVIATION = 0.1  # or the continuous entries would drown the discrete ones in the loss


class TeamImitation(TorchLearner[SharedNetwork]):
    """All agents share the network of `ppo`. While cloning, the teacher plays. Then the policy
    plays, and the teacher labels its states. A step is one slot of one agent."""

    settings: TeamImitationSettings

    def build(self) -> SharedNetwork:
        config, settings = self.config, self.settings
        self._batch = batch = Batch(
            config.problem,
            settings["instances"],
            scenario=self.scenario,
            action=config.action,
            expert=settings["expert"],
        )
        self._team = Team(batch.episodes, batch.observer, config.settings | {"critic": "own"})
        self._normaliser = Normaliser(self._team.shape)
        self._memory: list[Array] = []
        self._started = False
        return SharedNetwork(self._team.shape, settings["hidden"], settings["waves"])

    def policy(self) -> TeamPolicy:
        config, team = self.config, self._team
        settings = config.settings | {"items": team.item_axis}
        given = self.network, self._normaliser, team.shape, "rows"
        return TeamPolicy(config.problem, config.action, settings, *given)

    def advance(self, progress: float) -> dict[str, float]:
        settings, random = self.settings, self.generator()
        self._remember(self._play(progress))
        losses = []
        for _ in range(settings["updates"]):
            picked = random.integers(len(self._memory[0]), size=settings["batch_size"])
            own, items, extra, masks, labels = (column[picked] for column in self._memory)
            seen = self._normaliser.rows((own, items, extra), masks)
            given = (torch.tensor(array, device=self.device) for array in (seen, labels))
            loss = -self.network(self._team.shape, *given)[1].mean()
            self.descend(loss, progress)
            if self._team.shape.continuous:
                self.network.log_deviation.data.clamp_(min=math.log(_LEAST_DEVIATION))
            losses.append(loss.item())
        return {"loss": float(np.mean(losses))}

    def _play(self, progress: float) -> list[Array]:
        """Some slots of each environment: the agents' views and masks, and the teacher's
        actions."""
        batch, team, records = self._batch, self._team, []
        if not self._started:
            batch.seed(self.seed_now())
            batch.restart(batch.all_envs)
            self._started = True
        decide = self.policy().decider(RolloutEnv(batch.episodes, batch.actions, batch.observer), 0)
        for _ in range(self.settings["round_slots"]):
            views, actions = team.views(), batch.expert_actions()
            if progress < 0.5 or not self._normaliser.updates:
                self._normaliser.update(views)
            records.append((*views, team.masks(), team.rows_of(actions)))
            if progress >= self.settings["cloning_share"]:
                with torch.no_grad():
                    actions = decide()
            if (endings := batch.step(actions)[1]) is not None:
                batch.restart(endings.envs)
            self.steps += len(views[0])
        return [np.concatenate(column) for column in zip(*records, strict=True)]

    def _remember(self, columns: list[Array]) -> None:
        pairs = zip(self._memory or [new[:0] for new in columns], columns, strict=True)
        self._memory = [np.concatenate(pair)[-self.settings["memory"] :] for pair in pairs]

    def weights(self) -> dict[str, Any]:
        return super().weights() | {"normalisation": self._normaliser.stored(torch.tensor)}

    def load_weights(self, weights: dict[str, Any]) -> None:
        super().load_weights(weights)
        self._normaliser.load(weights["normalisation"])
