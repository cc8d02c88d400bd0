"""Policy iteration: learn the policy's own action values from paired rollouts."""

from collections import deque

import numpy as np
import torch

from mec_agents.learners.branches import ActionPairs, Branches
from mec_agents.learners.learner import NetworkLearner
from mec_agents.players.actors import network_logits, played_logits
from mec_agents.records.config import RunConfig
from mec_agents.records.settings import IterationSettings
from mec_gym.envs.observations import pick
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.rng import named_key

_ROUNDS_IN_A_BATCH = 4  # so that no gradient step serves one setting alone


class PolicyIteration(NetworkLearner):
    """The difference of two logits is fitted to the difference of the two actions' returns. The
    greedy policy then takes the better action, and plays the next rollouts."""

    settings: IterationSettings

    def __init__(self, config: RunConfig, device: torch.device) -> None:
        super().__init__(config, device)
        self.memory: deque[ActionPairs] = deque()
        self.rounds = 0

    def advance(self, progress: float) -> dict[str, float]:
        settings, random = self.settings, self.generator()
        if (fresh := self._play(random)) is None:
            return {}
        self.memory.append(fresh)
        self.rounds += 1
        # The early policies are poor, so their values are soon forgotten.
        while len(self.memory) > 1 and (
            len(self.memory) > self.rounds / 2
            or sum(len(kept.lost) for kept in self.memory) > settings["memory"]
        ):
            self.memory.popleft()
        counts = np.array([len(kept.lost) for kept in self.memory])
        size, losses = max(1, settings["batch_size"] // _ROUNDS_IN_A_BATCH), []
        for _ in range(max(1, round(settings["passes"] * counts[-1] / settings["batch_size"]))):
            rounds = random.choice(len(counts), _ROUNDS_IN_A_BATCH, p=counts / counts.sum())
            errors = [
                self._errors(self.memory[k], random.integers(counts[k], size=size)) for k in rounds
            ]
            loss = torch.cat(errors).square().mean()
            self.descend(loss, progress)
            losses.append(loss.item())
        return {"loss": float(np.mean(losses)), "branches": float(counts[-1])}

    def _play(self, random: np.random.Generator) -> ActionPairs | None:
        settings, count = self.settings, self.settings["instances"]
        (scenario,) = self.scenarios_of(named_key("settings", self.seed_now()), 1)
        instances = self.problem.generate(count, scenario, self.seed_now(), "train")
        rows = np.arange(count * (1 + settings["rollouts"])) % count
        episodes, observer = self.started(instances.data, rows)
        branches = Branches(episodes, observer, count, settings["span"])
        pairs = branches.play(
            lambda *shown: played_logits(self.network, observer.layout, *shown).cpu().numpy(),
            settings["doubt"],
            settings["round_steps"],
            random,
        )
        self.steps += branches.steps
        return pairs

    def _errors(self, pairs: ActionPairs, picks: Array) -> torch.Tensor:
        seen, masks, own, other, lost = (pick(column, picks) for column in pairs[1:])
        logits, each = (
            network_logits(self.network, pairs.layout, seen, masks),
            np.arange(len(picks)),
        )
        lead = logits.new_tensor(lost / self.settings["temperature"])
        squashed = self.settings["advantage"] == "squashed"
        return logits[each, own] - logits[each, other] - (lead.asinh() if squashed else lead)
