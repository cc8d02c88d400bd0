"""Imitation on a declared model: cloning of a rule or a planner first, then DAgger."""

from typing import Any

import torch

from mec_agents.learners.dagger import Dagger, OwnPupil, SharedPupil
from mec_agents.learners.learner import TorchLearner
from mec_agents.networks.own import OwnNetwork, find_class
from mec_agents.networks.shared import SharedNetwork
from mec_agents.players.normaliser import Normaliser
from mec_agents.players.team import Team
from mec_agents.players.team_policies import ONE_AGENT, SlotPolicy, flat_scores
from mec_agents.records.team_settings import TeamImitationSettings
from mec_gym.envs.batch import Batch
from mec_gym.errors import InputError

_ROUNDS, _MOST_LABELS = 100, 10**6


class TeamImitation(TorchLearner[torch.nn.Module]):
    """The shared network of `ppo`, for which a step is one slot of one agent; or a user's network,
    for which it is one slot."""

    settings: TeamImitationSettings  # type: ignore[assignment]
    _dagger: Dagger | None = None
    _pupil: OwnPupil | SharedPupil

    def build(self) -> torch.nn.Module:
        config, settings, own = self.config, self.settings, "network" in self.settings
        probe = Batch(config.problem, 2, scenario=self.scenario, action=config.action)
        probe.seed(0)
        probe.restart(probe.all_envs)
        view = ONE_AGENT if own else config.settings | {"critic": "own"}
        self._team = team = Team(probe.episodes, probe.observer, view)
        if own:
            kind, observer = find_class(settings["network"]), probe.observer
            spaces = {"observation_space": observer.space, "action_space": team.space_for("flat")}
            network = OwnNetwork(kind, spaces | {"layout": observer.layout})
            if not any(weight.requires_grad for weight in network.parameters()):
                raise InputError(f"network: {kind.__name__} has no parameters to learn")
            flat_scores(network, team, observer.observe(), team.masks())  # so a misfit fails now
            self._pupil = OwnPupil(network)
        else:
            sizes = team.shape, settings["hidden"], settings["fourier_features"]
            shared = SharedNetwork(*sizes, settings["actor"] == "commnet")
            self._pupil = SharedPupil(shared, Normaliser(team.shape), view, 0.0)
        return self._pupil.network

    def policy(self) -> SlotPolicy:
        return self._pupil.policy(self.config, self._team)

    def advance(self, progress: float) -> dict[str, float]:
        settings, labels = self.settings, min(self.settings["steps"], _MOST_LABELS)
        if self._dagger is None:
            self._dagger = Dagger(
                self.config, self.scenarios_to_play(), self._pupil, labels, self.seed_now()
            )
            self._dagger.descent = self.descent  # which a checkpoint keeps
        labelled = self._dagger.play(labels // _ROUNDS, progress, settings["cloning_share"])
        self.steps += labelled
        updates = max(1, round(settings["passes"] * labelled / settings["batch_size"]))
        rates = self.config.settings
        return {"loss": self._dagger.learn(updates, settings["batch_size"], rates, progress)}

    def weights(self) -> dict[str, Any]:
        if isinstance(self._pupil, OwnPupil):
            return super().weights()
        return super().weights() | {"normalisation": self._pupil.normaliser.stored(torch.tensor)}

    def load_weights(self, weights: dict[str, Any]) -> None:
        super().load_weights(weights)
        if isinstance(self._pupil, SharedPupil):
            self._pupil.normaliser.load(weights["normalisation"])
