"""DROO (Huang, Bi and Zhang, 2020). The network's output is rounded to a choice in several ways,
and the network learns from the rounding that scores best."""

from typing import Any

import numpy as np
import torch

from mec_agents.learners.learner import TorchLearner
from mec_agents.networks.subset import SubsetNetwork
from mec_agents.players.actors import Policy
from mec_agents.players.rounding import RoundingPolicy, roundings, subset_logits
from mec_agents.records.config import RunConfig
from mec_agents.records.settings import DrooSettings
from mec_gym.core.choices import SUBSET
from mec_gym.core.scoring import as_losses
from mec_gym.envs.batch import Batch
from mec_gym.envs.observations import field_layout, pick
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array


class Droo(TorchLearner[SubsetNetwork]):
    """A step is one instance. Its label comes from `evaluate` alone: no solver takes part."""

    settings: DrooSettings

    def __init__(self, config: RunConfig, device: torch.device) -> None:
        super().__init__(config, device)
        self.batch = Batch(
            config.problem,
            self.settings["instances"],
            scenario=self.scenario,
            observation=config.observation,
            action=config.action,
        )
        size, shown = self.settings["memory"], self.batch.observer.observe(0)
        self.memory = {
            name: np.zeros((size, *shown[name].shape), np.float32)
            for name in self.network.own + self.network.shared
        }
        self.labels = np.zeros_like(self.memory[self.network.own[0]])
        self.seen = 0

    def build(self) -> SubsetNetwork:
        choices = self.problem.choices
        if choices is None or choices.kind != SUBSET:
            raise InputError(
                f"droo needs a choice that is a subset, which {self.problem.name} lacks"
            )
        axes = {name: scaling.axes for name, scaling in field_layout(self.problem).items()}
        if others := [name for name in axes if axes[name] not in ((), (choices.axis,))]:
            raise InputError(f"droo reads only fields by {choices.axis}, and {others[0]} is none")
        own, shared = ([n for n in axes if bool(axes[n]) == has_axis] for has_axis in (True, False))
        return SubsetNetwork(own, shared, self.settings["width"], self.settings["depth"])

    def policy(self) -> Policy:
        return RoundingPolicy(self.network, self.config.problem)

    def advance(self, progress: float) -> dict[str, float]:
        batch, random, most = self.batch, self.generator(), self.settings["roundings"]
        batch.seed(self.seed_now())
        batch.restart(batch.all_envs)
        observations = batch.observer.observe()
        self.steps += len(batch.all_envs)

        # Score the roundings of each instance, and remember the best.
        with torch.no_grad():
            logits = subset_logits(self.network, observations).cpu().numpy()
        candidates = roundings(logits)[:, :most]
        if self.settings["noise"]:  # or a wrong order of two items would never be questioned
            noisy = logits + random.normal(0, self.settings["noise"], logits.shape)
            candidates = np.concatenate([candidates, roundings(noisy)[:, :most]], axis=1)
        result = self.problem.evaluate(batch.instances(batch.all_envs), candidates)
        best = as_losses(self.problem, result.objective).argmin(axis=1)
        found = np.flatnonzero(result.feasible.any(axis=1))
        logged = self.learn_from(
            pick(observations, found), candidates[found, best[found]], progress, random
        )
        return logged | {"agreement": float((best == 0).mean())} if logged else {}

    def learn_from(
        self, observations: Any, labels: Array, progress: float, random: Any = None
    ) -> dict[str, float]:
        """Remember some choices, and fit the network to everything remembered."""
        places, random = (
            (self.seen + np.arange(len(labels))) % len(self.labels),
            random or self.generator(),
        )
        self.labels[places] = labels
        for name, kept in self.memory.items():
            kept[places] = observations[name]
        self.seen += len(labels)
        if self.seen == 0:
            return {}
        losses = []
        for _ in range(self.settings["updates"]):
            picks = random.integers(
                min(self.seen, len(self.labels)), size=self.settings["batch_size"]
            )
            loss = torch.nn.functional.binary_cross_entropy_with_logits(
                subset_logits(self.network, pick(self.memory, picks)),
                torch.tensor(self.labels[picks], device=self.device),
            )
            self.descend(loss, progress)
            losses.append(loss.item())
        return {"loss": float(np.mean(losses))}
