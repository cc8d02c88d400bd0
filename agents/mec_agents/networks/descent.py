"""Gradient steps by Muon for a network's matrices, and by Adam for the rest."""

import functools
import math
from collections.abc import Mapping

import torch

from mec_agents.networks.muon import StackedMuon


class Descent:
    """Muon learns in far fewer steps than Adam, but serves only matrices."""

    def __init__(self, network: torch.nn.Module) -> None:
        self._network = network

    @functools.cached_property
    def optimizers(self) -> dict[str, torch.optim.Optimizer]:
        """By the name of the setting that is its rate. Torch takes a second to make its first, so
        a policy that only plays makes none."""
        weights = [w for w in self._network.parameters() if w.requires_grad]
        made: dict[str, torch.optim.Optimizer] = {}
        if others := [w for w in weights if w.squeeze().ndim != 2]:
            made["learning_rate"] = torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)
        if matrices := [w for w in weights if w.squeeze().ndim == 2]:
            made["matrix_rate"] = StackedMuon(matrices)
        return made

    def step(self, loss: torch.Tensor, rates: Mapping[str, float], progress: float) -> None:
        """One gradient step, at rates that fall to zero along a cosine."""
        self._network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._network.parameters(), 1.0)
        share = (1 + math.cos(math.pi * progress)) / 2
        for rate, optimizer in self.optimizers.items():
            optimizer.param_groups[0]["lr"] = share * rates[rate]
            optimizer.step()
