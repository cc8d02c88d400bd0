"""The policy network for every problem: it scores each candidate action from its feature row."""

import math

import torch
from torch import Tensor, nn

from mec_gym.core.layout import Layout

_MASKED = -1e9
_HEAD_SCALE = 4.0
_PRICE_SCALE = 16.0
_USUAL_ACTIONS = 20


class _Block(nn.Module):
    """Lets each candidate see the mean and the soft maximum of its competitors."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.own = nn.Linear(width, width)
        self.pooled = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, width))
        self.mix = nn.Linear(width, width)

    def forward(self, rows: Tensor, owner: Tensor, counts: Tensor) -> Tensor:
        zeros = rows.new_zeros(len(counts), rows.shape[1])
        mean = zeros.index_add(0, owner, rows) / counts
        peak = (zeros.index_add(0, owner, (3 * rows).clamp(-40, 40).exp()) / counts).log() / 3
        shared = self.pooled(torch.cat([mean, peak], dim=1)).index_select(0, owner)
        return rows + self.mix(torch.relu(self.own(rows) + shared))


class CandidateNetwork(nn.Module):
    """A torch module that scores any number of actions, each from its row of features.

    An action's logit is its first feature, the immediate gain, times a learned factor, plus a
    learned correction that starts at zero. So untrained, its best action is that of the rule
    "myopic".

    Args:
        features: The length of a row.
        context: The number of context features.
        width: The size of the hidden layers.
        depth: How often the rows are compared with each other.
        sharpness: The factor on the gain, before training.
        margin: An action whose gain is more than this below the best gets no correction, which
            saves most of the work.
        sized: Whether the number of actions, and of legal ones, are inputs too. They tell a policy
            that trains on several sizes which one it is playing.
    """

    sized = False  # of a network that an earlier release pickled

    def __init__(
        self,
        features: int,
        context: int,
        width: int = 48,
        depth: int = 2,
        sharpness: float = 3.0,
        margin: float = 100.0,
        sized: bool = False,
    ) -> None:
        super().__init__()
        self.margin, self.sized = margin, sized
        self.log_sharpness = nn.Parameter(torch.tensor(math.log(sharpness)))
        self.embed = nn.Linear(features + 2, width)
        self.situation = nn.Linear(context + 1 + 2 * sized, width)
        self.blocks = nn.ModuleList(_Block(width) for _ in range(depth))
        self.head = nn.Linear(width, 1)
        # Prices on the raw features: few weights, which a noisy gradient finds long before the
        # rest.
        self.prices = nn.Linear(features, 1, bias=False)
        for weights in (self.head.weight, self.head.bias, self.prices.weight):
            nn.init.zeros_(weights)

    def forward(self, candidates: Tensor, context: Tensor, mask: Tensor) -> Tensor:
        """Logits of shape (batch, actions).

        Args:
            candidates: The rows, of shape (batch, actions, features).
            context: Of shape (batch, context).
            mask: Booleans of shape (batch, actions): which are legal.
        """
        gain = candidates[..., 0]
        best = gain.masked_fill(~mask, _MASKED).amax(dim=1, keepdim=True)
        behind = gain - best
        scored = mask & (behind >= -self.margin)
        owner, action = scored.nonzero(as_tuple=True)
        own, lag = candidates[owner, action], behind[owner, action, None]
        inputs = torch.cat([2 * own, 10 * lag, 100 * lag], dim=1)
        situation = _soften(2 * torch.cat([context, best], dim=1))
        if self.sized:
            legal = mask.sum(dim=1, keepdim=True)
            sizes = torch.cat([legal, torch.full_like(legal, mask.shape[1])], dim=1)
            situation = torch.cat([situation, (sizes / _USUAL_ACTIONS).log()], dim=1)
        situation = self.situation(situation)
        rows = torch.relu(self.embed(_soften(inputs)) + situation.index_select(0, owner))
        counts = scored.sum(dim=1, keepdim=True)
        for block in self.blocks:
            rows = block(rows, owner, counts)
        logits = (self.log_sharpness.exp() * behind).masked_fill(~mask, _MASKED)
        correction = (_HEAD_SCALE * self.head(rows) + _PRICE_SCALE * self.prices(own))[:, 0]
        # Corrections are centred, so that they cannot lift an unscored candidate to the top.
        centre = correction.new_zeros(len(counts)).index_add(0, owner, correction) / counts[:, 0]
        return logits.index_put((owner, action), correction - centre[owner], accumulate=True)

    def logits(self, layout: Layout, observation: Tensor, mask: Tensor) -> Tensor:
        """`forward` on observations as the environment gives them.

        Args:
            layout: `env.unwrapped.layout`.
            observation: Of shape (batch, size).
            mask: Booleans of shape (batch, actions).
        """
        return self(layout.candidates(observation), layout.context_of(observation), mask)


def _soften(values: Tensor) -> Tensor:
    return values.sign() * values.abs().log1p()
