"""The base classes of learners: the interface that the training loop calls."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar, cast

import numpy as np
import torch

from mec_agents.networks.axes import AxisNetwork
from mec_agents.networks.candidate import CandidateNetwork
from mec_agents.networks.descent import Descent
from mec_agents.networks.own import OwnNetwork, find_class
from mec_agents.players.actors import NetworkPolicy, Policy, as_tensors, played_logits
from mec_agents.players.rollout_env import Form, open_rollout_env
from mec_agents.records.config import GROUPS, RunConfig
from mec_agents.records.settings import CommonSettings, RoundSettings
from mec_gym.core.episodes import Episodes
from mec_gym.core.generation import sample_ranges
from mec_gym.core.scenario import Scenario
from mec_gym.envs.batch import Batch
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Arrays
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.schema.scaling import RawLayout

_SAMPLE = 64
_SAMPLE_STEPS = 24

Network = TypeVar("Network", bound=torch.nn.Module)


class Learner(ABC):
    """An algorithm in the middle of a run."""

    def __init__(self, config: RunConfig, device: torch.device) -> None:
        self.config, self.device = config, device
        self.settings = cast(CommonSettings, config.settings)
        self.problem, self.scenario = config.resolve()
        self.scenarios = config.scenarios()
        self.steps = 0
        varied = len(self.scenarios) > 1 or any(scenario.ranges for scenario in self.scenarios)
        self.groups = GROUPS if varied else 1
        """How many scenarios a round draws. Each gets an equal share of the instances."""

    def scenarios_of(self, key: np.uint64, count: int) -> list[Scenario]:
        """Scenarios with no ranges left. The run's scenarios take turns, from a random one on."""
        keys = subkeys(key, np.arange(count))[:, None]
        return [
            sample_ranges(
                self.problem, self.scenarios[(int(key) + k) % len(self.scenarios)], keys[k]
            )
            for k in range(count)
        ]

    def scenarios_to_play(self) -> list[Scenario]:
        """For environments that last the whole run, and so have one size each."""
        if not any(scenario.loose_sizes for scenario in self.scenarios):
            return self.scenarios
        return self.scenarios_of(named_key("settings", self.config.seed), self.groups)

    def scenarios_now(self) -> list[Scenario]:
        """The scenarios of the next round."""
        return self.scenarios_of(named_key("settings", self.seed_now()), self.groups)

    def started(self, data: Arrays, rows: Array) -> tuple[Episodes[Arrays], Any]:
        """An episode on each of these rows, in the run's form, and what observes them."""
        form, envs = Form(self.config.observation, self.config.action), np.arange(len(rows))
        episodes, _, observer = open_rollout_env(self.problem, data, len(rows), form, trace=False)
        episodes.start(envs, rows)
        observer.start(envs)
        return episodes, observer

    def sample(self) -> tuple[RawLayout, list[dict[str, torch.Tensor]]]:
        """The layout of raw observations, and some from the first steps of a few episodes."""
        rows, sample = np.arange(_SAMPLE // self.groups), []
        for k, scenario in enumerate(self.scenarios_of(named_key("sample", 0), self.groups)):
            data = self.problem.generate(len(rows), scenario, k, "train").data
            episodes, observer = self.started(data, rows)
            for _ in range(_SAMPLE_STEPS):
                if len(live := np.flatnonzero(~episodes.board.done)):
                    sample.append(as_tensors(observer.observe(live), torch.device("cpu")))
                    episodes.step(episodes.myopic_actions())
        return observer.layout, sample

    @abstractmethod
    def advance(self, progress: float) -> dict[str, float]:
        """Learn a little, count the steps, and return what to log. `progress` goes from 0 to 1."""

    @abstractmethod
    def policy(self) -> Policy:
        """The policy as it stands."""

    @abstractmethod
    def weights(self) -> dict[str, Any]:
        """All that the policy needs in order to play."""

    @abstractmethod
    def load_weights(self, weights: dict[str, Any]) -> None:
        """Take over what `weights` gave."""

    @abstractmethod
    def training_state(self) -> dict[str, Any]:
        """What else is needed to go on learning."""

    @abstractmethod
    def load_training_state(self, state: dict[str, object]) -> None:
        """Take over what `training_state` gave."""

    def seed_now(self) -> int:
        """A seed that depends on the run's seed and its steps, so that resuming repeats nothing."""
        return int(named_key("learner", self.config.seed, self.steps)) >> 33


class TorchLearner(Learner, Generic[Network]):
    """A learner of one of our own networks."""

    settings: RoundSettings

    def __init__(self, config: RunConfig, device: torch.device) -> None:
        super().__init__(config, device)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed_now())
            self.network = self.build().to(device)
        self.descent = Descent(self.network)

    @abstractmethod
    def build(self) -> Network:
        """The network before any training."""

    def descend(self, loss: torch.Tensor, progress: float) -> None:
        """One gradient step, at rates that fall to zero along a cosine."""
        self.descent.step(loss, self.config.settings, progress)

    def generator(self) -> np.random.Generator:
        """Random numbers for the next `advance`."""
        return np.random.default_rng(self.seed_now())

    def weights(self) -> dict[str, Any]:
        return {"network": dict(self.network.state_dict())}

    def load_weights(self, weights: dict[str, Any]) -> None:
        self.network.load_state_dict(weights["network"])

    def training_state(self) -> dict[str, Any]:
        return {rate: optimizer.state_dict() for rate, optimizer in self.descent.optimizers.items()}

    def load_training_state(self, state: dict[str, Any]) -> None:
        for rate, optimizer in self.descent.optimizers.items():
            optimizer.load_state_dict(state[rate])


class NetworkLearner(TorchLearner[CandidateNetwork | AxisNetwork | OwnNetwork]):
    """A learner of a user's network, or else of the candidate network, or on raw observations of
    the axis network."""

    _kept: Batch | None = None

    def batch_of(self, scenario: Scenario, random: np.random.Generator, **options: Any) -> Batch:
        """A round's share of environments in one scenario, each at the start of an episode."""
        batch = self._kept if self.groups == 1 else None
        if batch is None:
            count = max(1, self.settings["instances"] // self.groups)
            form = {"observation": self.config.observation, "action": self.config.action}
            options |= form | {"scenario": scenario, "threads": self.settings["threads"]}
            self._kept = batch = Batch(self.config.problem, count, **options)
        batch.seed(int(random.integers(2**53)))
        batch.restart(batch.all_envs)
        return batch

    def _own_network(self) -> OwnNetwork:
        """Build the user's network, and try it on each size, so that a misfit fails at once."""
        network = None
        for scenario in [self.scenario, *self.scenarios_of(named_key("sample", 0), self.groups)]:
            data = self.problem.generate(1, dataclasses.replace(scenario, ranges={})).data
            episodes, observer = self.started(data, np.zeros(2, np.int64))
            offered = {"observation_space": observer.space, "action_space": episodes.action_space}
            kind = find_class(self.settings["network"])
            network = network or OwnNetwork(kind, offered | {"layout": observer.layout})
            if not any(weight.requires_grad for weight in network.parameters()):
                raise InputError(f"network: {kind.__name__} has no parameters to learn")
            played_logits(network, observer.layout, observer.observe(), episodes.board.mask)
        assert network is not None
        return network

    def build(self) -> CandidateNetwork | AxisNetwork | OwnNetwork:
        if "network" in self.settings:
            return self._own_network()
        if self.config.observation == "features":
            data = self.problem.generate(1, self.scenario).data
            rows = open_rollout_env(
                self.problem, data, 1, Form(action=self.config.action)
            ).episodes.layout
            sizes = len(rows.features), len(rows.context)
            return CandidateNetwork(*sizes, **self.config.network_settings())
        layout, sample = self.sample()
        network = AxisNetwork(layout, **self.config.network_settings())
        network.calibrate(sample)
        return network

    def policy(self) -> Policy:
        config = self.config
        return NetworkPolicy(self.network, config.problem, config.action, config.observation)
