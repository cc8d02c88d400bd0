"""The policy network for raw observations. It knows the names of axes, and no problem."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from mec_agents.networks.grids import FARTHEST, LEGAL, Grid, Grids
from mec_gym.schema.scaling import RawLayout

MASKED = -1e9
_HEAD_SCALE = 4.0
_LOUDEST = 20.0  # of what is exponentiated

Cells = dict[Grid, Tensor]


class Marks(NamedTuple):
    """What picks the cells of a pool."""

    flags: dict[str, Tensor]
    links: tuple[Tensor, Tensor] | None


def _key(grid: Grid) -> str:
    return "g" + "".join(map(str, grid))


def _loud(values: Tensor) -> Tensor:
    """Pools add exponentials and take the logarithm. For large values that is a maximum, and for
    the logarithms of loads or powers it is the logarithm of their total."""
    return values.clamp(-_LOUDEST, _LOUDEST).exp()


def _along_edges(values: Tensor, axis: int, links: tuple[Tensor, Tensor]) -> Tensor:
    """For each item, the pools over its parents and over its children."""
    by_item = values.movedim((axis, -2), (0, 1))
    rows = by_item.reshape(by_item.shape[0] * by_item.shape[1], -1)
    sums = [
        torch.zeros_like(rows).index_add(0, to, rows.index_select(0, source)).view(by_item.shape)
        for source, to in (links, links[::-1])
    ]
    return torch.cat(sums, dim=-1).log1p().movedim((0, 1), (axis, -2))


class _Spread(nn.Module):
    """From few axes to many: each cell hears the cells that share its axes, and its neighbours."""

    def __init__(self, grids: Grids, widths: dict[Grid, int], serves: list[Grid]) -> None:
        super().__init__()
        self.serves = {grid: grids.below(grid) for grid in serves if grid}
        self.linked, self.layers = grids.linked, nn.ModuleDict()
        for grid, lower in self.serves.items():
            width = widths[grid]
            layers = {_key(other): nn.Linear(widths[other], width, bias=False) for other in lower}
            layers |= {"own": nn.Linear(width, width), "out": nn.Linear(width, width, bias=False)}
            if self.linked in grid:
                layers["send"] = nn.Linear(width, width // 2)
                layers["hear"] = nn.Linear(width // 2 * 2, width, bias=False)
            self.layers[_key(grid)] = nn.ModuleDict(layers)

    def forward(self, cells: Cells, marks: Marks) -> None:
        for grid, lower in self.serves.items():
            layers: Any = self.layers[_key(grid)]
            heard = layers["own"](cells[grid])
            for other in lower:
                heard = heard + layers[_key(other)](cells[other])
            if self.linked is not None and marks.links is not None and self.linked in grid:
                sent = _loud(layers["send"](cells[grid]))
                heard = heard + layers["hear"](_along_edges(sent, self.linked, marks.links))
            cells[grid] = cells[grid] + layers["out"](heard.relu())


class _Gather(nn.Module):
    """From many axes to few: pools along each axis, over all cells and over the flagged ones."""

    def __init__(self, grids: Grids, widths: dict[Grid, int]) -> None:
        super().__init__()
        self.layers = nn.ModuleDict()
        self.pools = {
            grid: [
                (upper, axis, grids.flags_along(upper, axis)) for upper, axis in grids.above(grid)
            ]
            for grid in reversed(grids.all)
        }
        for grid, pools in self.pools.items():
            width, layers = widths[grid], dict[str, nn.Module]()
            if pooled := sum(widths[upper] * (1 + len(flags)) for upper, _, flags in pools):
                layers["own"] = nn.Linear(width + pooled, width)
                layers["out"] = nn.Linear(width, width, bias=False)
            if grid:
                layers["send"] = nn.Linear(width, width)
            self.layers[_key(grid)] = nn.ModuleDict(layers)

    def forward(self, cells: Cells, marks: Marks) -> None:
        sent: Cells = {}
        picked: dict[tuple[Grid, str], Tensor] = {}
        for grid, pools in self.pools.items():
            layers: Any = self.layers[_key(grid)]
            parts = [cells[grid]]
            for upper, axis, flags in pools:
                parts.append((sent[upper].sum(axis, keepdim=True) / sent[upper].shape[axis]).log())
                for flag in flags:
                    if (upper, flag) not in picked:
                        picked[upper, flag] = sent[upper] * marks.flags[flag]
                    parts.append(picked[upper, flag].sum(axis, keepdim=True).log1p())
            if pools:
                cells[grid] = parts[0] + layers["out"](layers["own"](torch.cat(parts, -1)).relu())
            if grid:
                sent[grid] = _loud(layers["send"](cells[grid]))


class AxisNetwork(nn.Module):
    """A torch module that scores the actions of any problem from its raw observation.

    It keeps a grid of cells for each set of axes, such as users x servers. In each round the grids
    pass their state to those with more axes, and pool it back. No weight depends on an axis's
    length, nor on its order unless the problem says that this matters.

    Args:
        layout: `env.unwrapped.layout` of an environment with `observation="raw"`.
        width: The channels of a cell. A grid of k > 1 axes has `width` / k.
        depth: The number of rounds.
    """

    centres: Tensor
    spreads: Tensor

    def __init__(self, layout: RawLayout, width: int = 64, depth: int = 3) -> None:
        super().__init__()
        self.grids = grids = Grids(layout)
        self.widths = widths = {g: max(4, width // max(1, len(g)) // 4 * 4) for g in grids.all}
        self.inputs = [*grids.arrays, *grids.axes]  # an axis's length is an input too
        self.names = {g: grids.names_on(g) + list(grids.axes) * (not g) for g in grids.all}
        self.register_buffer("centres", torch.zeros(len(self.inputs)))
        self.register_buffer("spreads", torch.ones(len(self.inputs)))
        self.embed = nn.ModuleDict(
            {_key(g): nn.Linear(len(names), widths[g]) for g, names in self.names.items() if names}
        )
        self.rounds = nn.ModuleList()
        for _ in range(depth):
            self.rounds.extend([_Spread(grids, widths, grids.all), _Gather(grids, widths)])
        self.rounds.append(
            _Spread(grids, widths, [g for g in grids.all if {*g} <= {*grids.output}])
        )
        self.take = nn.Linear(widths[grids.output], 1)
        self.decline = nn.Linear(widths[grids.turn], 1) if grids.actions.declines else None
        for head in filter(None, (self.take, self.decline)):
            nn.init.zeros_(head.weight)
            nn.init.zeros_(head.bias)

    @torch.no_grad()
    def calibrate(self, batches: Sequence[Mapping[str, Tensor]]) -> None:
        """Centre and scale the inputs, before training. An input that is constant in the sample
        starts with no weight, so that it cannot disturb the policy if training never moves it.

        Args:
            batches: A sample of observations, each as `forward` takes it.
        """
        values = [{**batch, **self._implied(batch)} for batch in batches]
        for grid, names in self.names.items():
            for column, name in enumerate(names):
                if name == LEGAL or name in self.grids.flags:
                    continue
                k, sample = self.inputs.index(name), torch.cat([v[name].ravel() for v in values])
                if sample.max() > sample.min():
                    self.centres[k], self.spreads[k] = sample.mean(), sample.std().clamp(min=0.02)
                else:
                    self.centres[k] = sample.max()
                    self.embed[_key(grid)].get_parameter("weight")[:, column] = 0

    def _implied(self, observation: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """The axes' lengths, and each entry's place where the order of an axis matters."""
        sizes = dict(zip(self.grids.axes, self.grids.sizes(observation), strict=True))
        count, device = len(next(iter(observation.values()))), self.centres.device
        lengths = {axis: self.centres.new_full((count,), math.log(n)) for axis, n in sizes.items()}
        return lengths | {
            name: torch.linspace(0, 1, sizes[axis], device=device).expand(count, -1)
            for name, axis in self.grids.places.items()
        }

    def encode(self, observation: Mapping[str, Tensor], mask: Tensor) -> Cells:
        """The last state of every grid."""
        grids, sizes = self.grids, self.grids.sizes(observation)
        options = [sizes[grids.axes.index(axis)] for axis in grids.actions.options]
        legal = mask[:, grids.actions.declines :].reshape(-1, *options).float()
        values = {**observation, **self._implied(observation), LEGAL: legal}
        placed, cells = {}, {}
        for k, name in enumerate(self.inputs):
            scaled = values[name]
            if name != LEGAL and name not in grids.flags:
                scaled = FARTHEST * torch.tanh(
                    (scaled - self.centres[k]) / (FARTHEST * self.spreads[k])
                )
            placed[name] = (
                grids.placed(name, scaled, sizes)
                if name in grids.arrays
                else scaled.reshape(*[1] * len(sizes), -1, 1)
            )
        for grid, names in self.names.items():
            if names:
                cells[grid] = self.embed[_key(grid)](torch.cat([placed[n] for n in names], -1))
            else:
                shape = [length if axis in grid else 1 for axis, length in enumerate(sizes)]
                cells[grid] = legal.new_zeros(*shape, len(mask), self.widths[grid])
        links = None if grids.linked is None else grids.links(observation)
        marks = Marks({name: placed[name].contiguous() for name in grids.flags}, links)
        for sweep in self.rounds:
            sweep(cells, marks)
        return cells

    def tables(self, cells: Cells) -> Tensor:
        """Unmasked logits of shape (batch, items, actions): where items take turns, also those of
        the items whose turn it is not."""
        grids = self.grids
        parts = [self.take(cells[grids.output])]
        if self.decline is not None:
            parts.insert(0, self.decline(cells[grids.turn]))
        return _HEAD_SCALE * torch.cat([grids.by_item(part) for part in parts], dim=2)

    def deciding(self, tables: Tensor, observation: Mapping[str, Tensor], mask: Tensor) -> Tensor:
        """The logits of the turn at hand."""
        if self.grids.turn:
            tables = (tables * observation["deciding"][..., None]).sum(dim=1, keepdim=True)
        return tables[:, 0].masked_fill(~mask, MASKED)

    def forward(self, observation: Mapping[str, Tensor], mask: Tensor) -> Tensor:
        """Logits of shape (batch, actions).

        Args:
            observation: Float tensors of shape (batch, ...) by name.
            mask: Booleans of shape (batch, actions): which are legal.
        """
        return self.deciding(self.tables(self.encode(observation, mask)), observation, mask)
