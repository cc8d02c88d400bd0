"""DROO's network, for any problem whose choice is a subset."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn


class SubsetNetwork(nn.Module):
    """A logit for each item, from the raw fields of its instance.

    An item sees its own fields, those without an axis, and the mean and the maximum over all items.
    So it plays any number of items, whatever their order.
    """

    def __init__(self, own: list[str], shared: list[str], width: int, depth: int) -> None:
        super().__init__()
        self.own, self.shared = own, shared
        self.embed = nn.Linear(len(own) + len(shared), width)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.Linear(3 * width, width), nn.ReLU(), nn.Linear(width, width))
            for _ in range(depth)
        )
        self.head = nn.Linear(width, 1)

    def forward(self, observation: Mapping[str, Tensor]) -> Tensor:
        """Logits of shape (batch, items)."""
        columns = torch.broadcast_tensors(*(observation[name] for name in self.own + self.shared))
        rows = torch.relu(self.embed(torch.stack(columns, dim=2)))
        for block in self.blocks:
            pooled = rows.mean(dim=1, keepdim=True), rows.amax(dim=1, keepdim=True)
            rows = rows + block(torch.cat(torch.broadcast_tensors(rows, *pooled), dim=2))
        return self.head(rows)[..., 0]
