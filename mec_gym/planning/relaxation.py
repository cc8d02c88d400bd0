"""The Lagrangian relaxation of an instance: agents pay a price for the shared resources, so each
can be solved alone.

Their values, less the price of all that there is to share, are a bound for any prices (Hawkins,
2003; Adelman and Mersereau, 2008). Limits are priced in the same way, by tolls.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mec_gym.bounds import priced
from mec_gym.declared import pacing
from mec_gym.declared.dynamics import Dynamics
from mec_gym.declared.model import KEY, each, own_part, read_only, rows_of
from mec_gym.declared.search import count_of, grid_of, levels_by_entry
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.kernels.threads import shared_out
from mec_gym.planning.alone import Alone, Shape
from mec_gym.planning.grid import Grid
from mec_gym.planning.induction import Charges, Induction
from mec_gym.planning.quadrature import Quadrature, quadrature
from mec_gym.planning.refining import refined
from mec_gym.planning.slices import Slices
from mec_gym.planning.table import joined, tabulate

_FINENESS = ((17, 128, 8), (9, 64, 8), (9, 32, 4), (9, 16, 4), (5, 8, 4))
"""The levels of a continuous action, and the samples of seen and of hidden noise."""
_ROWS, _MOST_ROWS = 100_000, 200_000_000  # calls of `step`: usual for an agent, and most for all
_MOST_CELLS = 50_000_000  # over all slots
_STARTS = 64
_SEARCH_WORK = (
    1e6  # options that the inductions of a search for prices weigh, for each of ten agents
)


class Method(NamedTuple):
    """How the instances of a scenario are relaxed."""

    revealed: bool
    """Whether the agents know all of an episode's noise in advance."""
    free: bool
    """Whether a real field can be split in any way, and not only into equal parts."""
    budget: float
    levels: int
    seen: int
    hidden: int
    stride: int = 1


class Prices(NamedTuple):
    """For the shared fields by slot and entry, and for the limits by column of `pacing`."""

    shares: Array
    tolls: Array
    step: Array
    """By entry, about how large its prices are."""
    toll_step: Array

    def stretched(self, slots: int) -> "Prices":
        """The same for another horizon."""
        nearest = np.linspace(0, len(self.shares) - 1, slots).round().astype(np.int64)
        return self._replace(shares=self.shares[nearest])


def _noise(
    dynamics: Dynamics, data: NamedArrays, row: int, method: Method, shift: int | None
) -> Quadrature:
    if method.revealed:
        known = dynamics.all_noise(data, np.array([row]), int(data.horizon[row]))
        sure = np.ones((1, dynamics.agents))
        return Quadrature(each(lambda array: array[0], known), sure, sure, {}, True)
    many = 2 ** int(np.clip(17 - math.log2(dynamics.agents), 12, 15))
    own = own_part(dynamics.model, data, [row])
    return quadrature(dynamics, own, method.seen, method.hidden, shift, many)


def rows_of_table(dynamics: Dynamics, data: NamedArrays, method: Method) -> float:
    """How many rows of `step` the first instance's table takes at most, for one agent. Refuses one
    that is too large, and says what it is made of."""
    slots, own = int(data.horizon[0]), own_part(dynamics.model, data, [0])
    slices = Slices(dynamics.model, own, dynamics.agents, method.free)
    samples = slots
    if not method.revealed:
        noise = quadrature(dynamics, own, method.seen, method.hidden)
        samples = len(noise.seen_weights) * len(noise.hidden_weights)
    parts = {
        "points of `grid`": (points := Grid(dynamics).size),
        "actions": count_of(dynamics.codec, dynamics.columns, method.levels),
        "slices": math.prod(len(levels.got) for levels in slices.levels),
        "slots" if method.revealed else "samples of the noise": samples,
    }
    rows, cells = math.prod(parts.values()), points * dynamics.agents * max(slots, samples)
    if method[3:6] == _FINENESS[-1] and (
        rows * dynamics.agents > _MOST_ROWS or cells > _MOST_CELLS
    ):
        made = " x ".join(f"{size:,.0f} {name}" for name, size in parts.items())
        raise InputError(
            f"its table would be too large: {dynamics.agents:,} agents x {made}, over {slots:,} "
            "slots. Make `grid` coarser, or take fewer actions, agents or slots"
        )
    return float(rows)


def method_for(
    dynamics: Dynamics, data: NamedArrays, revealed: bool, free: bool, budget: float
) -> Method:
    """The finest that the budget pays for, or else the coarsest."""
    methods = [Method(revealed, free, budget, *fineness) for fineness in _FINENESS]
    fitting = methods.pop()
    rows_of_table(dynamics, data, fitting)
    while methods and rows_of_table(dynamics, data, methods[-1]) <= min(
        _ROWS * budget, _MOST_ROWS / dynamics.agents
    ):
        fitting = methods.pop()
    return fitting


class Relaxation:
    """One instance's table, and its solution under the last prices.

    Args:
        dynamics: The model's.
        data: Instances.
        row: The one that it is for.
        method: How.
        for_episode: Whether it is for that episode's own first state, with samples of the noise
            that differ between episodes. Otherwise it knows nothing of the episode's chance, unless
            the method reveals it.
    """

    def __init__(
        self, dynamics: Dynamics, data: NamedArrays, row: int, method: Method, for_episode: bool
    ) -> None:
        model, key = dynamics.model, getattr(data, KEY)[[row]].astype(np.uint64)
        self.dynamics, self.method, self.slots = dynamics, method, int(data.horizon[row])
        self.own, self.grid = own_part(model, data, [row]), Grid(dynamics, method.stride)
        shift = int(key[0] ^ named_key("bound")) if for_episode else None
        self.noise = _noise(dynamics, data, row, method, shift)
        samples = len(self.noise.seen_weights), len(self.noise.hidden_weights)
        stages = self.slots if method.revealed else 1
        self.shape = Shape(dynamics.agents, stages, self.grid.size, *samples)
        self.slices = Slices(model, self.own, dynamics.agents, method.free)
        given = self.own, self.noise.table, self.shape, self.slices
        self.alone = Alone(dynamics, self.grid, *given, model.shared is not None)
        actions = grid_of(dynamics.codec, dynamics.columns, method.levels)[:, 0]
        table = tabulate(self.alone, actions, self.noise.hidden_weights)
        self.solved = Induction(table, self.shape, self.noise.seen_weights, self.slots, True)
        keys = key if for_episode else subkeys(named_key("starts"), np.arange(_STARTS))
        own = read_only(rows_of(self.own, np.zeros(len(keys), np.int64)))
        self.start = dynamics.initial(own, keys)
        places = self.grid.coordinates(self.start, own, dynamics.agents, len(keys))
        points, weights = self.grid.around(np.concatenate(places))
        self._first = np.zeros((self.grid.size, dynamics.agents))
        agents = np.tile(np.arange(dynamics.agents), len(keys))[:, None]
        np.add.at(self._first, (points, agents), weights / len(keys))
        self._solved_at: object = None
        self._owners = pacing.owners(dynamics)
        self.allowed = self.slots * pacing.allowed(dynamics, self.own)[0]
        boxed = not dynamics.codec.options.all()
        self.is_searched = boxed or bool(self.slices.searched.any())
        """Whether an action or a slice may lie between the levels of the table."""

    def charges(self, shares: Array, tolls: Array) -> Charges:
        """Prices as the induction takes them."""
        assert shares.shape == (self.slots, len(self.slices.field))
        own = np.ascontiguousarray(tolls[self._owners])
        return Charges(np.ascontiguousarray(shares), self.slices.field, own)

    def cost(self, shares: Array, tolls: Array) -> float:
        """Solve each agent at these prices, and add up what they expect to lose and to pay."""
        if self._solved_at != (asked := (self.solved, shares.tobytes(), tolls.tobytes())):
            if not np.isfinite(self.solved.solve(self.charges(shares, tolls))).all():
                raise InputError("grid: at one of its points, no action has a finite objective")
            self._solved_at = asked
        return float((self.solved.values[0] * self._first).sum())

    def uses(self, shares: Array, tolls: Array) -> tuple[Array, Array]:
        """After `cost`: what they buy, and their use of each limit."""
        bought, spent = self.solved.uses(self.charges(shares, tolls), self._first)
        return bought, np.bincount(self._owners.ravel(), spent.ravel(), len(tolls))

    def bound(self, prices: Prices) -> float:
        """Solve each agent, and give the bound on the loss that follows."""
        whole = (prices.shares * self.slices.capacity).sum() + prices.tolls @ self.allowed
        return self.cost(prices.shares, prices.tolls) - float(whole)

    def refine(self, prices: Prices, rounds: int) -> None:
        """Add the actions that are best at these prices. Where one table serves all slots, they are
        sought for the first, a middle one and the last, which differ most."""
        self.cost(prices.shares, prices.tolls)
        table, shape, method, last = self.solved.table, self.shape, self.method, self.slots - 1
        if method.revealed:
            times = [table.cell // (shape.points * shape.seen) % shape.stages]
        else:
            slots = np.unique(np.clip([0, last // 2, last - 2, last], 0, last))
            times = [np.full(len(table.cell), slot) for slot in slots]
        options = self.dynamics.codec.options[self.dynamics.columns[0]]
        search = levels_by_entry(options, method.levels), 3 if method.revealed else 1, rounds
        given = self.alone, self.solved, self.charges(*prices[:2]), self.noise.hidden_weights
        table = joined([table, *(refined(*given, slots, *search) for slots in times)])
        self.solved = Induction(table, shape, self.noise.seen_weights, self.slots, True)

    def rounds(self, fewest: int) -> int:
        """How many sets of prices a search may try."""
        options = len(self.solved.table.loss) * (self.slots / self.shape.stages)
        usual = _SEARCH_WORK / (options / min(10, self.shape.agents))
        return int(np.clip(usual, fewest, 40) * self.method.budget)

    def settle(
        self, prices: Prices, reach: float, searches: int, fewest: int
    ) -> tuple[float, Prices]:
        """Search for this instance's own prices of the shared fields, from those of others and in
        at least `fewest` rounds, and refine its table `searches` times. It is left solved at the
        best prices."""
        prices = searched([self], [prices], reach, self.rounds(fewest))[0]
        for _ in range(searches * self.is_searched):
            self.refine(prices, 6 // self.method.stride)
            prices = searched([self], [prices], reach / 3, self.rounds(1) // 4)[0]
        return self.bound(prices), prices


def searched(
    relaxed: Sequence[Relaxation],
    prices: Sequence[Prices],
    reach: float,
    rounds: int,
    tolls_too: bool = False,
    threads: int = 1,
) -> list[Prices]:
    """The prices that give the highest sum of the bounds. Each instance has its own for the shared
    fields. All have the same tolls, since a limit holds only over all episodes together."""
    prices = [own.stretched(one.slots) for one, own in zip(relaxed, prices, strict=True)]
    tolls, ends = prices[0].tolls, np.cumsum([own.shares.size for own in prices])
    if rounds < 2 or not (ends[-1] or (tolls_too and len(tolls))):
        return list(prices)

    def split(flat: Array) -> list[Prices]:
        *parts, rest = np.split(flat, ends)
        return [
            own._replace(shares=part.reshape(own.shares.shape), tolls=rest)
            for own, part in zip(prices, parts, strict=True)
        ]

    def one(pair: tuple[Relaxation, Prices]) -> tuple[float, Array, Array]:
        own, asked = pair[0], pair[1][:2]
        return own.cost(*asked), *own.uses(*asked)

    def solve(flat: Array) -> tuple[float, Array]:
        pairs = list(zip(relaxed, split(flat), strict=True))
        costs, bought, spent = zip(*shared_out(one, pairs, threads), strict=True)
        return sum(costs), np.concatenate([*map(np.ravel, bought), sum(spent)])

    def flat(by_entry: Sequence[Array], by_limit: Array) -> Array:
        pairs = zip(by_entry, prices, strict=True)
        return np.concatenate(
            [*(np.broadcast_to(a, p.shares.shape).ravel() for a, p in pairs), by_limit]
        )

    capacity = flat(
        [own.slices.capacity for own in relaxed], np.sum([own.allowed for own in relaxed], axis=0)
    )
    steps = flat([own.step for own in prices], prices[0].toll_step * tolls_too / 2) * reach
    start = flat([own.shares for own in prices], tolls)
    return split(priced(solve, capacity, start, steps, rounds)[1])


def rough_prices(relaxed: Relaxation) -> Prices:
    """One price for each shared field, and tolls, at which the agents want about
    as much as there is. Nothing is known of their size, so they move by factors."""
    slices, columns = relaxed.slices, np.arange(len(relaxed.allowed))
    shares, tolls = np.zeros((relaxed.slots, len(slices.field))), np.zeros(len(columns))
    cost, fields = abs(relaxed.cost(shares, tolls)) or 1.0, len(slices.names)
    group = np.concatenate([slices.field, fields + columns])
    have = np.bincount(group, np.concatenate([slices.capacity * relaxed.slots, relaxed.allowed]))
    first = cost / np.where(have != 0, np.abs(have), 1) / 4
    first[fields:] /= max(1, len(columns))
    level, step, last = first, np.full(len(have), np.log(3)), np.zeros(len(have))
    for _ in range(12):
        if (step < 0.2).all():
            break
        shares[:], tolls = level[slices.field], level[fields:]
        relaxed.cost(shares, tolls)
        bought, spent = relaxed.uses(shares, tolls)
        sign = np.sign(np.bincount(group, np.concatenate([bought.sum(axis=0), spent])) - have)
        step = np.where((sign * last < 0) | (step < 1), step / 2, step)
        level, last = level * np.exp(sign * step), sign
    shares[:] = level[slices.field]
    size = np.maximum(level, first / 4)
    return Prices(shares, level[fields:], size[slices.field], size[fields:])
