"""Imitation of the expert: cloning first, then DAgger."""

from collections import defaultdict, deque
from typing import Any, NamedTuple

import numpy as np
import torch

from mec_agents.learners.learner import NetworkLearner
from mec_agents.players.actors import look_of, network_logits, open_choices
from mec_agents.records.config import RunConfig
from mec_agents.records.settings import ImitationSettings
from mec_gym.core.layout import Layout
from mec_gym.envs.batch import Batch
from mec_gym.envs.observations import joined, pick
from mec_gym.kernels.arrays import Array
from mec_gym.schema.scaling import RawLayout


class Examples(NamedTuple):
    """States of one size, with the expert's actions there."""

    layout: Layout | RawLayout
    seen: Any
    masks: Array
    labels: Array


class Imitation(NetworkLearner):
    """While cloning, the expert plays. Then the policy plays, and the expert labels its states."""

    settings: ImitationSettings

    def __init__(self, config: RunConfig, device: torch.device) -> None:
        super().__init__(config, device)
        self._memory: deque[Examples] = deque()

    def advance(self, progress: float) -> dict[str, float]:
        settings, random, memory = self.settings, self.generator(), self._memory
        for scenario in self.scenarios_now():
            batch = self.batch_of(scenario, random, expert=settings.get("expert", "expert"))
            if (examples := self._play(batch, progress >= settings["cloning_share"])) is not None:
                memory.append(examples)
        while len(memory) > 1 and sum(len(own.labels) for own in memory) > settings["memory"]:
            memory.popleft()
        if not memory:  # every step so far was forced
            return {}
        by_size = defaultdict(list)
        for own in memory:
            arrays = own.seen.values() if isinstance(own.seen, dict) else [own.seen]
            by_size[tuple(array.shape[1:] for array in (*arrays, own.masks))].append(own)
        groups = list(by_size.values())
        counts = np.array([sum(len(own.labels) for own in group) for group in groups])
        picked = random.choice(len(groups), settings["updates"], p=counts / counts.sum())
        figures = [self._learn(groups[k], random, progress) for k in picked]
        return dict(zip(("loss", "agreement"), np.mean(figures, axis=0).tolist(), strict=True))

    def _play(self, batch: Batch, policy_plays: bool) -> Examples | None:
        """Play one episode in each environment, and note what the expert would have done."""
        board, layout, records = batch.episodes.board, batch.observer.layout, []
        look = look_of(self.network, batch.observer)
        while not board.done.all():
            actions = batch.expert_actions()
            if len(free := open_choices(board)):
                records.append((seen := look(free), board.mask[free], actions[free]))
                if policy_plays:
                    actions[free] = self.policy().act(layout, seen, board.mask[free], None)
            self.steps += int((~board.done).sum())
            batch.step(actions)
        return Examples(layout, *map(joined, zip(*records, strict=True))) if records else None

    def _learn(
        self, group: list[Examples], random: np.random.Generator, progress: float
    ) -> tuple[float, float]:
        """One step on a sample of the remembered states of one size."""
        counts = np.array([len(own.labels) for own in group])
        shares = random.multinomial(self.settings["batch_size"], counts / counts.sum())
        parts = [
            [pick(column, picks) for column in own[1:]]
            for own, share in zip(group, shares, strict=True)
            if len(picks := random.integers(len(own.labels), size=share))
        ]
        seen, masks, actions = map(joined, zip(*parts, strict=True))
        logits = network_logits(self.network, group[0].layout, seen, masks)
        labels = torch.tensor(actions, device=self.device)
        loss = torch.nn.functional.cross_entropy(logits, labels)
        self.descend(loss, progress)
        return loss.item(), (logits.argmax(dim=1) == labels).float().mean().item()
