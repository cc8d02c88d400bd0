"""The network that the agents of a declared model share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from mec_agents.networks.encoders import CommNet, Encoder

FIRST_DEVIATION = 0.5  # of a range from -1 to 1
_BARRED = -1e9
_NEARLY_AS_LIKELY = math.log(0.3)
_RANGE_WEIGHT = 4.0  # of a continuous entry's error, beside a cross-entropy


class ViewShape(NamedTuple):
    """A row of observations: `own` values, then `features` for each of `items`, then the mask, and
    then `extra` values that only a critic reads.

    Items are what a discrete action picks from, such as servers. `options` gives each discrete
    entry's number of options. If there are items, they are the last options of the first entry."""

    own: int
    items: int
    features: int
    options: tuple[int, ...]
    continuous: int
    extra: int = 0
    angles: int = 0
    """So many of the continuous entries, from the first on, go round in a circle."""
    peers: bool = False
    """Whether the items are the agents' own views, which are seen and not picked."""
    team: int = 1
    """The number of rows in a row that belong to one environment."""

    @property
    def picked(self) -> int:
        """The number of items that are options."""
        return 0 if self.peers else self.items

    @property
    def seen(self) -> int:
        """The number of values before the mask."""
        return self.own + self.items * self.features

    def of_any_size(self) -> tuple[object, ...]:
        """What must stay the same for the shared network to play."""
        options = (
            (self.options[0] - self.picked, *self.options[1:]) if self.picked else self.options
        )
        return self.own, self.features, options, self.continuous

    def split(self, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The agent's own values, those of its items, and its legal options."""
        items = rows[:, self.own : self.seen].reshape(len(rows), self.items, self.features)
        return rows[:, : self.own], items, rows[:, self.seen : self.seen + sum(self.options)] > 0


def range_misfit(means: Tensor, labels: Tensor, angles: int = 0) -> Tensor:
    """By row, the loss of continuous entries against a teacher's. It is the absolute error, so a
    teacher's rare jumps do not shift the rest. Past an end of the range is as good as that end."""
    miss = _wrapped(labels - means, angles)
    beyond = (labels.abs() >= 1) & (miss * labels < 0)
    beyond[:, :angles] = False
    return _RANGE_WEIGHT * miss.abs().masked_fill(beyond, 0).sum(dim=1)


def _entries(shape: ViewShape, logits: Tensor) -> Sequence[Tensor]:
    return logits.split(list(shape.options), dim=1) if shape.options else ()


def _wrapped(miss: Tensor, angles: int) -> Tensor:
    return torch.cat([(miss[:, :angles] + 1) % 2 - 1, miss[:, angles:]], dim=1) if angles else miss


class SharedNetwork(nn.Module):
    """A policy over discrete and continuous entries. Every item is scored by the same layers, so it
    plays any number of them. The continuous entries are Gaussian, and depend on the options taken.

    Args:
        shape: That of the rows which it is trained on.
        width: Of its layers.
        fourier: At so many frequencies, the agent's own values also enter as sines and cosines.
        commnet: Whether the agents of a team hear each other.
    """

    def __init__(
        self, shape: ViewShape, width: int, fourier: int = 0, commnet: bool = False
    ) -> None:
        super().__init__()
        options, narrow, self.commnet = sum(shape.options) - shape.picked, width // 2, commnet
        self.encoder = (CommNet if commnet else Encoder)(shape.own, shape.features, width, fourier)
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

    def _read(self, shape: ViewShape, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """A vector for each row and for each of its items, and the logits of all options."""
        own, items, legal = shape.split(rows)
        hidden, items = self.encoder(own, items, shape.team)
        logits = hidden[:, :0] if self.scores is None else self.scores(hidden)
        if shape.picked:
            first = shape.options[0] - shape.picked
            items = torch.relu(self.item_layer(items) + self.to_items(hidden)[:, None])
            # Together the items start as likely as one other option, however many they are.
            listed = self.item_score(items)[..., 0] - math.log(shape.picked)
            logits = torch.cat([logits[:, :first], listed, logits[:, first:]], dim=1)
        return hidden, items, torch.where(legal, logits, _BARRED)

    def _means(self, shape: ViewShape, hidden: Tensor, items: Tensor, taken: Tensor) -> Tensor:
        """The means of the continuous entries, given the options that are taken."""
        if self.given is not None:
            flags = [
                functional.one_hot(taken[:, k].long(), n).float()
                for k, n in enumerate(shape.options)
            ]
            if shape.picked:
                others, picked = flags[0].split([shape.options[0] - shape.picked, shape.picked], 1)
                flags[:1] = others, (picked[..., None] * items).sum(dim=1)
            hidden = torch.relu(self.given(torch.cat([hidden, *flags], dim=1)))
        mean = self.means(hidden)
        if self.directions is not None:  # an angle is that of a vector, which has no seam
            x, y = self.directions(hidden).chunk(2, dim=1)
            mean = torch.cat([torch.atan2(y, x) / math.pi, mean[:, shape.angles :]], dim=1)
        if mean.requires_grad:
            # Past the end of its range, all draws are cut to the same action, and nothing would
            # bring a mean back. This is the gradient of half its squared excess.
            excess = (mean - mean.clamp(-1, 1)).detach() / len(mean)
            mean.register_hook(lambda gradient: gradient + excess)
        return mean

    def forward(
        self,
        shape: ViewShape,
        rows: Tensor,
        actions: Tensor | None = None,
        noise: Sequence[Tensor] | None = None,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, with their log-probabilities and the entropies. They are the given ones; or
        drawn by Gumbel noise for options and normal noise for the rest; or else the likeliest."""
        hidden, items, logits = self._read(shape, rows)
        if actions is None and noise is None and shape.picked and shape.team > 1:
            self._spread(shape, logits)
        drawn = _entries(shape, logits if noise is None else logits + noise[0])
        log_chance = entropy = hidden.new_zeros(len(hidden))
        taken = hidden.new_zeros(len(hidden), len(shape.options))
        for k, part in enumerate(_entries(shape, logits)):
            logs = part.log_softmax(dim=1)
            taken[:, k] = option = drawn[k].argmax(1) if actions is None else actions[:, k].long()
            log_chance = log_chance + logs.gather(1, option[:, None])[:, 0]
            entropy = entropy - (logs.exp() * logs).sum(dim=1)
        if not shape.continuous:
            return taken, log_chance, entropy
        mean, deviation = self._means(shape, hidden, items, taken), self.log_deviation.exp()
        if actions is None:
            ranges = mean if noise is None else mean + deviation * noise[1]
            actions = torch.cat([taken, ranges.detach()], dim=1)
        miss = _wrapped(actions[:, len(shape.options) :] - mean, shape.angles)
        log_chance = log_chance - ((miss / deviation) ** 2 / 2 + self.log_deviation).sum(dim=1)
        return actions, log_chance, entropy + self.log_deviation.sum()

    def _spread(self, shape: ViewShape, logits: Tensor) -> None:
        """Many agents would all find the same item the likeliest. So the items count as one option,
        and agent k of n takes the item at the quantile (k + 1/2) / n of its chances. In a CommNet
        only those count that are nearly as likely as the first."""
        listed = logits[:, shape.options[0] - shape.picked : shape.options[0]]
        if self.commnet:
            listed[listed < listed.amax(dim=1, keepdim=True) + _NEARLY_AS_LIKELY] = _BARRED
        ranks = (torch.arange(len(logits), device=logits.device) % shape.team + 0.5) / shape.team
        below = (listed.softmax(dim=1).cumsum(dim=1)[:, :-1] < ranks[:, None]).sum(dim=1)
        picked = functional.one_hot(below, shape.picked) > 0
        listed[:] = torch.where(picked, listed.logsumexp(dim=1, keepdim=True), _BARRED)

    def misfit(self, shape: ViewShape, rows: Tensor, labels: Tensor, doubt: float) -> Tensor:
        """By row, the loss against a teacher's actions. The share `doubt` of each label goes to all
        legal options alike, so that the policy goes on trying them."""
        hidden, items, logits = self._read(shape, rows)
        loss, count = hidden.new_zeros(len(hidden)), len(shape.options)
        for k, part in enumerate(_entries(shape, logits)):
            logs, legal = part.log_softmax(dim=1), part > _BARRED
            loss = loss - (1 - doubt) * logs.gather(1, labels[:, k, None].long())[:, 0]
            loss = loss - doubt * (logs * legal).sum(dim=1) / legal.sum(dim=1).clamp(min=1)
        if shape.continuous:
            means = self._means(shape, hidden, items, labels)
            loss = loss + range_misfit(means, labels[:, count:], shape.angles)
        return loss


class SharedCritic(nn.Module):
    """An agent's value, from its view and whatever more the critic is shown."""

    def __init__(
        self, shape: ViewShape, width: int, fourier: int = 0, commnet: bool = False
    ) -> None:
        super().__init__()
        kind = CommNet if commnet else Encoder
        self.encoder = kind(shape.own + shape.extra, shape.features, width, fourier)
        self.value = nn.Linear(width, 1)

    def forward(self, shape: ViewShape, rows: Tensor) -> Tensor:
        """The critic's value of each row, of shape (rows, 1)."""
        own, items, _ = shape.split(rows)
        own = torch.cat([own, rows[:, shape.seen + sum(shape.options) :]], dim=1)
        return self.value(self.encoder(own, items, shape.team)[0])
