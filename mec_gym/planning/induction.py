"""Backward induction on a table, for agents that pay for their slices and for their limits."""

from typing import NamedTuple

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, kernel
from mec_gym.planning.alone import Shape
from mec_gym.planning.table import Table, by_cell, taken


class Charges(NamedTuple):
    """What the agents pay."""

    prices: Array  # by slot and entry of the shared fields, for a share of 1
    field: Array  # by entry
    tolls: Array  # by agent and limit, for a unit of its use


class Sorted(NamedTuple):
    """A table with its actions in the order of their cells, in the form that the kernels read."""

    action_ends: Array  # by cell
    branch_ends: Array
    pattern: Array  # by branch: which entries of the shared fields it needs
    option_ends: Array
    loss: Array  # with the tolls
    paid: Array  # by shared field and option; there is at least one
    corner_ends: Array
    point: Array
    weight: Array


Place = int | np.uint64  # unsigned, since a kernel need not test those for wrapping round
_ONE = np.uint64(1)
_RARE = 1e-5  # a state's chance, below which it does not steer the prices


@inline
def _cheapest(
    table: Sorted, branch: Place, rates: Array, later: Array, pays: bool
) -> tuple[float, Place]:
    """The least that a branch costs from now to the end, and the option that gives it; if it
    `pays`, among those that buy a slice. `rates` are by pattern and field. Each option has a
    corner."""
    least, pattern, fields = np.inf, table.pattern[branch], len(table.paid)
    option = best = np.uint64(table.option_ends[branch])
    last, corner = np.uint64(table.option_ends[branch + _ONE]), np.uint64(table.corner_ends[option])
    rate = rates[pattern, 0]
    while option < last:  # loops as short as these are quicker with `while`
        total, field = table.loss[option] + rate * table.paid[0, option], 1
        total += table.weight[corner] * later[table.point[corner]]
        corner += _ONE
        while corner < table.corner_ends[option + _ONE]:
            total += table.weight[corner] * later[table.point[corner]]
            corner += _ONE
        shares = table.paid[0, option]
        while field < fields:
            total += rates[pattern, field] * table.paid[field, option]
            shares += table.paid[field, option]
            field += 1
        if total < least and (shares > 0 or not pays):
            best, least = option, total
        option += _ONE
    return least, best


@inline
def _appraise(
    table: Sorted, first: Place, end: Place, rates: Array, later: Array, least: Array, totals: Array
) -> None:
    """What each of some actions costs. Plain passes are twice as quick as nested loops."""
    branch = np.uint64(table.branch_ends[first])
    for own in range(branch, np.uint64(table.branch_ends[end])):
        least[own] = _cheapest(table, own, rates, later, False)[0]
    for action in range(np.uint64(first), np.uint64(end)):
        total = 0.0
        while branch < table.branch_ends[action + _ONE]:
            total += least[branch]
            branch += _ONE
        totals[action] = total


@inline
def _first_least(totals: Array, first: int, end: int) -> np.uint64:
    best = action = np.uint64(first)
    least = np.inf
    while action < end:
        if totals[action] < least:
            best, least = action, totals[action]
        action += _ONE
    return best


@kernel
def _backward(
    table: Sorted,
    chances: Array,
    rates: Array,
    least: Array,
    totals: Array,
    values: Array,
    chosen: Array,
    minima: Array,
) -> None:
    """`chosen` and `minima` have a row for each slot, or one that all slots write. One agent's
    part of the table fits the cache."""
    (rows, agents, cells), seen = chosen.shape, chances.shape[1]
    stages = (len(table.action_ends) - 1) // (agents * cells)
    for agent in range(agents):
        for slot in range(len(rates) - 1, -1, -1):
            later, row = values[slot + 1], min(slot, rows - 1)
            ends = table.action_ends[(agent * stages + min(slot, stages - 1)) * cells :]
            first, end = np.uint64(ends[0]), np.uint64(ends[cells])
            _appraise(table, first, end, rates[slot], later, least, totals)
            for point in range(cells // seen):
                mean = 0.0
                for cell in range(point * seen, (point + 1) * seen):
                    best = _first_least(totals, ends[cell], ends[cell + 1])
                    lowest = totals[best]
                    chosen[row, agent, cell], minima[row, agent, cell] = best, lowest
                    chance = chances[agent, cell - point * seen]
                    if chance > 0:
                        mean += chance * lowest
                values[slot, point * agents + agent] = mean


@kernel
def _forward(
    table: Sorted,
    chances: Array,
    rates: Array,
    values: Array,
    chosen: Array,
    mass: Array,
    bought: Array,
    often: Array,
) -> None:
    """Follow the chosen actions from `mass[0]`. Add up what they buy by slot, pattern and field,
    and how often each option is taken."""
    (slots, agents, cells), seen = chosen.shape, chances.shape[1]
    for agent in range(agents):
        for slot in range(slots):
            later, own = values[slot + 1], rates[slot]
            for point in range(cells // seen):
                here = mass[slot, point * agents + agent]
                for sample in range(seen if abs(here) > _RARE else 0):
                    action, share = (
                        chosen[slot, agent, point * seen + sample],
                        here * chances[agent, sample],
                    )
                    branch = np.uint64(table.branch_ends[action])
                    while branch < table.branch_ends[action + 1]:
                        option = _cheapest(table, branch, own, later, False)[1]
                        often[option] += share
                        for k in range(len(table.paid)):
                            bought[slot, table.pattern[branch], k] += share * table.paid[k, option]
                        corner = table.corner_ends[option]
                        while corner < table.corner_ends[option + _ONE]:
                            mass[slot + 1, table.point[corner]] += share * table.weight[corner]
                            corner += np.uint32(1)
                        branch += _ONE


@kernel
def _best_options(
    table: Sorted,
    rates: Array,
    values: Array,
    slots: Array,
    pays: bool,
    totals: Array,
    options: Array,
) -> None:
    for action in range(len(slots)):
        slot, total = slots[action], 0.0
        for branch in range(
            np.uint64(table.branch_ends[action]), np.uint64(table.branch_ends[action + 1])
        ):
            least, options[branch] = _cheapest(table, branch, rates[slot], values[slot + 1], pays)
            total += least
        totals[action] = total


class Induction:
    """The solution of a table under the charges that it was last given.

    Args:
        table: Of all agents.
        shape: Of its cells.
        chances: Of the seen samples, by agent.
        slots: The horizon.
        keeps: Whether `chosen` and `minima` are kept for each slot, as `uses` needs.

    Attributes:
        values: The least expected cost from each slot on, by slot, point and agent.
        minima: The same once the seen noise is known: by slot, agent, and cell of a stage.
    """

    def __init__(self, table: Table, shape: Shape, chances: Array, slots: int, keeps: bool) -> None:
        self.table = table = by_cell(table)
        self._shape = shape
        self._chances, self._tolls = np.ascontiguousarray(chances.T), np.zeros(0)
        kinds = np.zeros(len(table.needs), np.int64)
        for column in table.needs.T:
            kinds = 2 * kinds + column
            kinds = (np.bincount(kinds) > 0).cumsum()[kinds] - 1
        self._patterns = np.zeros((kinds.max(initial=0) + 1, table.needs.shape[1]))
        self._patterns[kinds] = table.needs
        ends = np.append(0, np.bincount(table.cell, minlength=shape.cells).cumsum())
        if not np.diff(ends).all():
            raise InputError("grid: at one of its points, `mask` leaves no action legal")
        self.sorted = Sorted(
            ends.astype(np.uint32),
            table.branch_ends.view(np.uint32),
            kinds.astype(np.uint32),
            table.option_ends.view(np.uint32),
            table.loss.copy() if table.spent.size else table.loss,
            np.ascontiguousarray(table.paid.T)
            if table.paid.size
            else np.zeros((1, len(table.loss))),
            table.corner_ends.view(np.uint32),
            table.point.view(np.uint32),
            table.weight,
        )
        by_agent = ends[:: shape.cells // shape.agents]
        self._owned = np.diff(table.option_ends[table.branch_ends[by_agent]])
        self.values = np.zeros((slots + 1, shape.points, shape.agents))
        self._flat = self.values.reshape(slots + 1, -1)
        self._chosen = np.zeros(
            (slots if keeps else 1, shape.agents, shape.points * shape.seen), np.int32
        )
        self.minima = np.zeros(self._chosen.shape)

    def _rates(self, charges: Charges) -> Array:
        """The price of a share of 1, by slot, pattern and field."""
        fields = charges.field[:, None] == np.arange(len(self.sorted.paid))
        return np.ascontiguousarray(
            np.einsum("se,pe,ef->spf", charges.prices, self._patterns, fields)
        )

    def solve(self, charges: Charges, last: Array | float = 0.0) -> Array:
        """Find `values`, from the `last`: those after the horizon."""
        table, slots = self.table, len(self.values) - 1
        assert len(charges.prices) == slots
        if table.spent.size and not np.array_equal(self._tolls, charges.tolls):
            self._tolls, tolls = charges.tolls, charges.tolls.repeat(self._owned, axis=0)
            self.sorted.loss[:] = table.loss + np.einsum("ok,ok->o", tolls, table.spent)
        self.values[-1] = last
        given = self.sorted, self._chances, self._rates(charges)
        scratch = np.empty(len(table.needs)), np.empty(len(table.cell))
        _backward(*given, *scratch, self._flat, self._chosen, self.minima)
        return self.values

    def held(self, slots: int) -> "Induction":
        """An induction over so many slots, whose only actions are the best ones of the first."""
        table = taken(self.table, self._chosen[0].ravel())
        return Induction(table, self._shape, self._chances.T, slots, False)

    def uses(self, charges: Charges, first: Array) -> tuple[Array, Array]:
        """From the chance of each first point by agent: the shares that are bought, by slot and
        entry, and each agent's whole use of each limit."""
        rates, table = self._rates(charges), self.table
        mass, bought, often = map(np.zeros_like, (self._flat, rates, table.loss))
        mass[0] = first.ravel()
        _forward(self.sorted, self._chances, rates, self._flat, self._chosen, mass, bought, often)
        spent = np.add.reduceat(table.spent * often[:, None], self._owned.cumsum() - self._owned)
        return np.einsum("spe,pe->se", bought[..., charges.field], self._patterns), spent

    def actions(self, slot: int, cells: Array) -> Array:
        """The best actions in cells of a stage, which are given by row and agent."""
        return self.table.action[self._chosen[slot, np.arange(cells.shape[1]), cells]]

    def appraise(self, charges: Charges, slots: Array, must_pay: bool) -> tuple[Array, Array]:
        """What each action costs to the end if it is taken in its slot, and each branch's best
        option; perhaps among those that buy a slice."""
        totals, options = np.empty(len(slots)), np.empty(len(self.table.needs), np.int64)
        _best_options(
            self.sorted, self._rates(charges), self._flat, slots, must_pay, totals, options
        )
        return totals, options
