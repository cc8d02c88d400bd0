"""How the shared network reads an agent's view: alone, or together with its team's."""

import math

import torch
from torch import Tensor, nn

_FIRST_WAVE, _WAVE_RATIO = 6.0, 7 / 3  # in radians for each standard deviation of an input
_RANKINGS, _MOST_PEERS, _STEEPNESS = 4, 64, 6.0


def _fourier(own: Tensor, count: int) -> list[Tensor]:
    """Periodic inputs let a network learn sharp thresholds (Gorishniy, Rubachev and Babenko,
    2022)."""
    phases = [own * (_FIRST_WAVE * _WAVE_RATIO**k) for k in range(count)]
    return [wave for phase in phases for wave in (phase.sin(), phase.cos())]


class Encoder(nn.Module):
    """An agent's own values, and those of its items, whatever their number and order."""

    def __init__(self, own: int, features: int, width: int, fourier: int) -> None:
        super().__init__()
        self.fourier = fourier
        narrow = width // 2 if features else 0
        if features:
            self.item = nn.Linear(features, narrow)
            self.context = nn.Linear(own, narrow, bias=False)
        self.trunk = nn.Sequential(
            nn.Linear(own * (1 + 2 * fourier) + narrow, width),
            nn.ReLU(),
            nn.Linear(width, width),
            nn.ReLU(),
        )

    def forward(self, own: Tensor, items: Tensor, team: int) -> tuple[Tensor, Tensor]:
        """A vector for each row, and one for each of its items."""
        inputs = [own]
        if items.shape[1]:
            items = torch.relu(self.item(items) + self.context(own)[:, None])
            inputs.append(items.mean(dim=1))
        return self.trunk(torch.cat([*inputs, *_fourier(own, self.fourier)], dim=1)), items


class CommNet(Encoder):
    """Each agent also hears the mean of its team's vectors (Sukhbaatar, Szlam and Fergus, 2016).
    A mean cannot say who should go first, so it also learns a few scores, and hears where it stands
    by each. The rows are whole teams, one after another."""

    def __init__(self, own: int, features: int, width: int, fourier: int) -> None:
        super().__init__(own, features, width, fourier)
        self.scores = nn.Linear(width, 2 * _RANKINGS)
        self.hear_mean = nn.Linear(width + 1, width, bias=False)
        self.hear_ranks = nn.Linear(3 * _RANKINGS, width, bias=False)
        self.own_layer, self.last_layer = nn.Linear(width, width), nn.Linear(width, width)
        if features:
            self.hear_items = nn.Linear(width // 2, width // 2, bias=False)

    def forward(self, own: Tensor, items: Tensor, team: int) -> tuple[Tensor, Tensor]:
        hidden, items = super().forward(own, items, team)
        hidden = hidden.unflatten(0, (-1, team))
        size = hidden.new_full((len(hidden), 1, 1), math.log(team) / 4)
        heard = self.hear_mean(torch.cat([hidden.mean(dim=1, keepdim=True), size], dim=2))
        heard = heard + self.hear_ranks(self._ranks(hidden))
        hidden = hidden + self.last_layer(torch.relu(self.own_layer(hidden) + heard))
        if items.shape[1]:
            items = items.unflatten(0, (-1, team))
            items = (items + self.hear_items(items.mean(dim=1, keepdim=True))).flatten(0, 1)
        return torch.relu(hidden).flatten(0, 1), items

    def _ranks(self, hidden: Tensor) -> Tensor:
        """By each score: the weight of the agents that are ahead, as a logarithm and as a share of
        the team; and the agent's share of the softmax."""
        team = hidden.shape[1]
        scores, weights = self.scores(hidden).mT.contiguous().chunk(2, dim=1)
        stride = math.ceil(team / _MOST_PEERS)  # or the work would grow with the square
        steep = _STEEPNESS * scores
        ahead = (steep[..., ::stride, None] - steep[:, :, None]).sigmoid_()
        ahead = (2 * stride * weights[:, :, None, ::stride].sigmoid() @ ahead)[:, :, 0]
        shares = (team * scores.softmax(dim=2)).log1p()
        return torch.cat([2 * ahead.log1p(), 4 * ahead / team, 2 * shares], dim=1).mT
