"""Imitation of the expert: cloning first, then DAgger."""

import numpy as np
import torch

from mec_agents.learners.learner import NetworkLearner
from mec_agents.players.actors import network_logits, open_choices
from mec_agents.records.config import RunConfig
from mec_gym.envs.batch import Batch
from mec_gym.envs.observations import pick


class Imitation(NetworkLearner):
    """While cloning, the expert plays. Then the policy plays, and the expert labels its states."""

    def __init__(self, config: RunConfig, device: torch.device) -> None:
        super().__init__(config, device)
        self.batch = Batch(
            config.problem,
            self.settings["instances"],
            scenario=self.scenario,
            observation=config.observation,
            action=config.action,
            expert=self.settings.get("expert", "expert"),
        )
        layout, size = self.batch.episodes.layout, self.settings["memory"]
        self.observations = pick(
            self.batch.observer.observe_features(slice(1)), np.zeros(size, np.int64)
        )
        self.masks = np.zeros((size, layout.actions), np.int8)
        self.labels = np.zeros(size, np.int64)
        self.seen = 0

    def advance(self, progress: float) -> dict[str, float]:
        batch, random = self.batch, self.generator()
        board, layout = batch.episodes.board, batch.episodes.layout
        batch.seed(self.seed_now())
        batch.restart(batch.all_envs)

        # Play one episode in each environment, and remember what the expert would have done.
        while not board.done.all():
            actions, free = batch.expert_actions(), open_choices(board)
            places = (self.seen + np.arange(len(free))) % len(self.labels)
            seen = batch.observer.observe_features(free)
            for name in seen if isinstance(seen, dict) else (...,):
                self.observations[name][places] = seen[name]
            self.masks[places], self.labels[places] = board.mask[free], actions[free]
            self.seen += len(free)
            if progress >= self.settings["cloning_share"] and len(free):
                actions[free] = self.policy().act(layout, seen, board.mask[free], None)
            self.steps += int((~board.done).sum())
            batch.step(actions)

        if self.seen == 0:  # every step so far was forced
            return {}

        # Fit the network to everything remembered.
        losses, agreements = [], []
        for _ in range(self.settings["updates"]):
            picks = random.integers(
                min(self.seen, len(self.labels)), size=self.settings["batch_size"]
            )
            logits = network_logits(
                self.network, layout, pick(self.observations, picks), self.masks[picks]
            )
            labels = torch.tensor(self.labels[picks], device=self.device)
            loss = torch.nn.functional.cross_entropy(logits, labels)
            self.descend(loss, progress)
            losses.append(loss.item())
            agreements.append((logits.argmax(dim=1) == labels).float().mean().item())
        return {"loss": float(np.mean(losses)), "agreement": float(np.mean(agreements))}
