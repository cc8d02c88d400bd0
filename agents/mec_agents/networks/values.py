"""The networks of the off-policy learners over time. All agents share them, and each reads one
agent's row, with its mask."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from mec_agents.networks.shared import ViewShape
from mec_gym.kernels.arrays import Array

_BARRED = -1e9


def _mlp(inputs: int, width: int, outputs: int) -> nn.Sequential:
    layers = nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
    return nn.Sequential(*layers, nn.Linear(width, outputs))


class Actor(nn.Module):
    """What `TeamPolicy` can play."""

    def __init__(self, shape: ViewShape) -> None:
        super().__init__()
        self.shape, self.inputs = shape, shape.seen + sum(shape.options)

    def act(self, rows: Tensor, noise: float) -> Tensor:
        """An action for each row, with so much exploration."""
        raise NotImplementedError

    def predict(self, seen: Array, deterministic: bool, state: None) -> tuple[Array, None]:
        """The actions without exploration, as Stable-Baselines3 gives them."""
        rows = torch.tensor(seen, device=next(self.parameters()).device)
        return self.act(rows, 0.0).cpu().numpy(), None


class ActionValues(Actor):
    """The value of each of an agent's actions, which is very low for a masked one.

    Args:
        shape: That of a row.
        levels: Every action, with its options first.
        width: Of the layers.
        dueling: Whether it is the state's value plus an advantage (Wang et al., 2016).
    """

    needs: Tensor

    def __init__(self, shape: ViewShape, levels: Array, width: int, dueling: bool) -> None:
        super().__init__(shape)
        self.layers, self.dueling = _mlp(self.inputs, width, len(levels) + dueling), dueling
        firsts = shape.seen + np.cumsum([0, *shape.options])[:-1]
        needs = torch.tensor(firsts + levels[:, : len(firsts)], dtype=torch.long)
        self.register_buffer("needs", needs, persistent=False)  # the columns of the mask

    def legal(self, rows: Tensor) -> Tensor:
        """By row and action."""
        return (rows[..., self.needs] > 0).all(dim=-1)

    def forward(self, rows: Tensor) -> Tensor:
        values = self.layers(rows)
        if self.dueling:
            state, advantages = values[..., :1], values[..., 1:]
            values = state + advantages - advantages.mean(dim=-1, keepdim=True)
        return values.masked_fill(~self.legal(rows), _BARRED)

    def act(self, rows: Tensor, noise: float) -> Tensor:
        """The best action; or with the chance `noise`, any legal one."""
        best = self(rows).argmax(dim=-1)
        if not noise:
            return best
        legal = self.legal(rows)
        any_legal = (torch.rand(legal.shape, device=rows.device) + legal).argmax(dim=-1)
        return torch.where(torch.rand(best.shape, device=rows.device) < noise, any_legal, best)


class GumbelActor(Actor):
    """MADDPG's actor. Its output has a one-hot vector for each discrete entry, through which
    gradients pass as through a softmax (Jang, Gu and Poole, 2017), and then the ranges."""

    def __init__(self, shape: ViewShape, width: int) -> None:
        super().__init__(shape)
        self.outputs = sum(shape.options) + shape.continuous
        self.layers = _mlp(self.inputs, width, self.outputs)

    def _parts(self, rows: Tensor) -> tuple[list[Tensor], Tensor]:
        shape, raw = self.shape, self.layers(rows)
        if raw.requires_grad:  # a small weight on their squares, or the outputs would saturate
            pull = 2e-3 * raw.detach() / raw.numel()
            raw.register_hook(lambda gradient: gradient + pull)
        legal = functional.pad(rows[..., shape.seen :], (0, shape.continuous), value=1.0) > 0
        *logits, ranges = raw.masked_fill(~legal, _BARRED).split(
            [*shape.options, shape.continuous], dim=-1
        )
        return logits, ranges.tanh()

    def forward(self, rows: Tensor) -> Tensor:
        logits, ranges = self._parts(rows)
        drawn = [functional.gumbel_softmax(entry, hard=True) for entry in logits]
        return torch.cat([*drawn, ranges], dim=-1)

    def act(self, rows: Tensor, noise: float) -> Tensor:
        """Options by their numbers. With any `noise` they are drawn, and it is added to the
        ranges."""
        logits, ranges = self._parts(rows)
        if noise:
            logits = [entry - torch.empty_like(entry).exponential_().log() for entry in logits]
            ranges = (ranges + noise * torch.randn_like(ranges)).clamp(-1, 1)
        return torch.cat([*(entry.argmax(dim=-1, keepdim=True) for entry in logits), ranges], -1)

    def encoded(self, actions: Tensor) -> Tensor:
        """What `act` gave, in the form of `forward`."""
        options = self.shape.options
        flags = [functional.one_hot(actions[..., k].long(), n) for k, n in enumerate(options)]
        return torch.cat([*flags, actions[..., len(options) :]], dim=-1)


class JointCritic(nn.Module):
    """Each agent's value, from the views and actions of all. The others enter as the mean of their
    vectors, so that its inputs do not grow with the team."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.each, self.value = nn.Linear(inputs, width), _mlp(2 * width, width, 1)

    def forward(self, rows: Tensor, actions: Tensor) -> Tensor:
        """Of shape (slots, agents, 1)."""
        each = torch.relu(self.each(torch.cat([rows, actions], dim=-1)))
        return self.value(torch.cat([each, each.mean(-2, keepdim=True).expand_as(each)], dim=-1))
