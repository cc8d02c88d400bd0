"""The network that the agents of a declared model share."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

FIRST_DEVIATION = 0.5  # of a range from -1 to 1
_BARRED = -1e9
_FIRST_WAVE, _WAVE_RATIO = 6.0, 7 / 3  # in radians for each standard deviation of an input


class _Encoder(nn.Module):
    """An agent's own values, and those of its items, whatever their number and order."""

    def __init__(self, own: int, features: int, width: int, waves: int) -> None:
        super().__init__()
        self.waves = waves
        narrow = width // 2 if features else 0
        if features:
            self.item, self.context = (
                nn.Linear(features, narrow),
                nn.Linear(own, narrow, bias=False),
            )
        self.trunk = nn.Sequential(
            nn.Linear(own * (1 + 2 * waves) + narrow, width),
            nn.ReLU(),
            nn.Linear(width, width),
            nn.ReLU(),
        )

    def forward(self, own: Tensor, items: Tensor) -> tuple[Tensor, Tensor]:
        inputs = [own]
        if items.shape[1]:
            items = torch.relu(self.item(items) + self.context(own)[:, None])
            inputs.append(items.mean(dim=1))
        # Periodic inputs let it learn sharp thresholds (Gorishniy, Rubachev and Babenko, 2022).
        for k in range(self.waves):
            phases = own * (_FIRST_WAVE * _WAVE_RATIO**k)
            inputs += [phases.sin(), phases.cos()]
        return self.trunk(torch.cat(inputs, dim=1)), items


class SharedNetwork(nn.Module):
    """A policy over discrete and continuous entries. Every item is scored by the same layers, so it
    plays any number of them. The continuous entries are Gaussian, and depend on the options taken.

    Args:
        shape: The `ViewShape` that it is trained on.
        width: Of its layers.
        waves: At so many frequencies, the agent's own values also enter as sines and cosines.
    """

    def __init__(self, shape: Any, width: int, waves: int = 0) -> None:
        super().__init__()
        options, narrow = sum(shape.options) - shape.picked, width // 2
        self.encoder = _Encoder(shape.own, shape.features, width, waves)
        heads = [nn.Linear(width, options)] if options else []
        self.scores = heads[0] if options else None
        if shape.picked:
            self.to_items = nn.Linear(width, narrow)
            self.item_layer, self.item_score = nn.Linear(narrow, narrow), nn.Linear(narrow, 1)
            heads.append(self.item_score)
        if shape.continuous:
            taken = options + (narrow if shape.picked else 0)
            self.given = nn.Linear(width + taken, width) if shape.options else None
            self.means = nn.Linear(width, shape.continuous)
            self.log_deviation = nn.Parameter(
                torch.full((shape.continuous,), math.log(FIRST_DEVIATION))
            )
            self.directions = nn.Linear(width, 2 * shape.angles) if shape.angles else None
            heads.append(self.means)
        with torch.no_grad():
            for head in heads:
                head.weight *= 0.05
                head.bias.zero_()

    def forward(
        self,
        shape: Any,
        observations: Tensor,
        actions: Tensor | None = None,
        noise: Sequence[Tensor] | None = None,
        ranks: Tensor | None = None,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, with their log-probabilities and the entropies. They are the given ones; or
        drawn by Gumbel noise for the options and normal noise for the rest; or else the likeliest.

        Many agents would all find the same item the likeliest. With `ranks`, between 0 and 1, the
        items count as one option, and a row takes the item at that quantile of their chances."""
        own, items = split(shape, observations)
        hidden, items = self.encoder(own, items)
        logits = hidden[:, :0] if self.scores is None else self.scores(hidden)
        first = shape.options[0] - shape.picked if shape.picked else 0
        if shape.picked:
            items = torch.relu(self.item_layer(items) + self.to_items(hidden)[:, None])
            # Together the items start as likely as one other option, however many they are.
            listed = self.item_score(items)[..., 0] - math.log(shape.picked)
            logits = torch.cat([logits[:, :first], listed, logits[:, first:]], dim=1)
        legal = observations[:, shape.seen : shape.seen + logits.shape[1]] > 0
        logits, columns, taken = torch.where(legal, logits, _BARRED), [], []
        log_chance = entropy = hidden.new_zeros(len(hidden))
        if ranks is not None:
            listed = logits[:, first : shape.options[0]]
            below = (listed.softmax(dim=1).cumsum(dim=1)[:, :-1] < ranks[:, None]).sum(dim=1)
            picked, together = (
                functional.one_hot(below, shape.picked) > 0,
                listed.logsumexp(dim=1, keepdim=True),
            )
            logits[:, first : shape.options[0]] = torch.where(picked, together, _BARRED)
        start = 0
        for k, count in enumerate(shape.options):
            part, start = slice(start, start + count), start + count
            logs = logits[:, part].log_softmax(dim=1)
            drawn = logs if noise is None else logs + noise[0][:, part]
            option = drawn.argmax(dim=1) if actions is None else actions[:, k].long()
            columns.append(option[:, None].float())
            log_chance = log_chance + logs.gather(1, option[:, None])[:, 0]
            entropy = entropy - (logs.exp() * logs).sum(dim=1)
            if shape.continuous:
                flags = functional.one_hot(option, count).float()
                if k == 0 and shape.picked:
                    flags = torch.cat(
                        [flags[:, :first], (flags[:, first:, None] * items).sum(dim=1)], dim=1
                    )
                taken.append(flags)
        if shape.continuous:
            if self.given is not None:
                hidden = torch.relu(self.given(torch.cat([hidden, *taken], dim=1)))
            mean, deviation = self.means(hidden), self.log_deviation.exp()
            if self.directions is not None:  # an angle is that of a vector, which has no seam
                x, y = self.directions(hidden).chunk(2, dim=1)
                mean = torch.cat([torch.atan2(y, x) / math.pi, mean[:, shape.angles :]], dim=1)
            if mean.requires_grad:
                # Past the end of its range, all draws are cut to the same action, and nothing
                # would bring a mean back. This is the gradient of half its squared excess.
                excess = (mean - mean.clamp(-1, 1)).detach() / len(mean)
                mean.register_hook(lambda gradient: gradient + excess)
            drawn = mean if noise is None else mean + deviation * noise[1]
            columns.append(drawn.detach() if actions is None else actions[:, len(shape.options) :])
            miss = columns[-1] - mean
            miss = torch.cat(
                [(miss[:, : shape.angles] + 1) % 2 - 1, miss[:, shape.angles :]], dim=1
            )
            log_chance = log_chance - ((miss / deviation) ** 2 / 2 + self.log_deviation).sum(dim=1)
            entropy = entropy + self.log_deviation.sum()
        return torch.cat(columns, dim=1), log_chance, entropy


class SharedCritic(nn.Module):
    """An agent's value, from its view and whatever more the critic is shown."""

    def __init__(self, shape: Any, width: int, waves: int = 0) -> None:
        super().__init__()
        self.encoder, self.value = (
            _Encoder(shape.own + shape.extra, shape.features, width, waves),
            nn.Linear(width, 1),
        )

    def forward(self, shape: Any, observations: Tensor) -> Tensor:
        """The critic's value of each row, of shape (rows, 1)."""
        own, items = split(shape, observations)
        own = torch.cat([own, observations[:, shape.seen + sum(shape.options) :]], dim=1)
        return self.value(self.encoder(own, items)[0])


def split(shape: Any, observations: Tensor) -> tuple[Tensor, Tensor]:
    """The agent's own values, and those of its items."""
    items = observations[:, shape.own : shape.seen].reshape(
        len(observations), shape.items, shape.features
    )
    return observations[:, : shape.own], items
