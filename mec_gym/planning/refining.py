"""A search between the levels of a table, for continuous actions and freely chosen slices.

A grid that is fine enough for them would be far too large. So each cell's best actions are moved,
one entry at a time and by ever smaller steps, and the results join the table.
"""

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.planning.alone import Alone
from mec_gym.planning.induction import Charges, Induction
from mec_gym.planning.table import Table, Tried, are_finite, stored

_FIRST_STEP, _SHRINKING = 0.5, 0.55  # of the distance between two levels


def _starts(
    solved: Induction, charges: Charges, slots: Array, draws: int, most: int
) -> tuple[Array, Array, Array]:
    """The `most` best actions of each cell, and the best that buys a slice where those buy none.
    Returns them with their branches and options, by draw."""
    table, ends, found = solved.table, solved.sorted.action_ends.astype(np.int64), []
    lengths = np.diff(ends)
    padded = ends[:-1, None] + np.arange(lengths.max()).clip(0, lengths[:, None] - 1)
    real, cells = np.arange(lengths.max()) < lengths[:, None], np.arange(len(lengths))
    for must_pay in (False, True)[: 2 if len(charges.field) else 1]:
        totals, options = solved.appraise(charges, slots, must_pay)
        totals = np.where(real, totals[padded], np.inf)[cells]
        best = totals.argsort(axis=1, kind="stable")[:, : 1 if must_pay else most]
        actions = np.take_along_axis(padded[cells], best, axis=1)
        first, end = table.branch_ends[actions, None], table.branch_ends[actions + 1, None]
        branches = np.minimum(first + np.arange(draws), end - 1)
        finite = np.isfinite(np.take_along_axis(totals, best, axis=1))
        found.append((actions[finite], branches[finite], options[branches[finite]]))
        cells = cells[
            ~table.paid[options[branches].clip(0, len(table.paid) - 1)].any(axis=(1, 2, 3))
        ]
    actions, branches, options = map(np.concatenate, zip(*found, strict=True))
    return actions, branches, options


class _Search:
    """The actions that are being moved, with their slices, results and costs by draw."""

    def __init__(
        self,
        alone: Alone,
        solved: Induction,
        charges: Charges,
        chances: Array,
        slots: Array,
        most: int,
    ) -> None:
        table, shape, slices = solved.table, alone.shape, alone.slices
        picked, branches, options = _starts(solved, charges, slots, shape.draws, most)
        self._alone, self._values, self._slices = alone, solved.values, slices
        self._cells, self.actions = table.cell[picked], table.action[picked]
        agents = shape.agent_of(self._cells)
        self._chances, self._needs = chances.T[agents], table.needs[branches]
        self.got = table.got[options].astype(np.float64)
        self._paid = table.paid[options] / self._chances.clip(1e-300)[..., None]
        priced = self._needs * charges.prices[slots[picked], None]
        self._rates = priced @ (slices.field[:, None] == np.arange(len(slices.names)))
        self._rows = (
            self._cells.repeat(shape.draws),
            np.tile(np.arange(shape.draws), len(picked)),
        )
        self._later = (slots[picked] + 1).repeat(shape.draws), agents.repeat(shape.draws)
        self._tolls = charges.tolls[self._later[1]]
        self._results, self._costs = self._play(self.actions, self.got, self._paid)

    def _play(self, actions: Array, got: Array, paid: Array) -> tuple[Array, Array]:
        alone, slices, limits = self._alone, self._slices, self._tolls.shape[1]
        shares = np.where(self._needs, got[..., slices.field], slices.least[slices.field])
        results = alone.play(
            *self._rows,
            actions.repeat(alone.shape.draws, axis=0),
            shares.reshape(len(self._tolls), len(slices.field)),
        )
        places = np.ascontiguousarray(results[:, 1 + limits : -1])
        with np.errstate(all="ignore"):
            costs = results[:, 0] + results[:, -1] * alone.grid.at(
                self._values, *self._later, places
            )
            costs += np.einsum("rk,rk->r", self._tolls, results[:, 1 : 1 + limits])
            costs = costs.reshape(self._chances.shape) + np.einsum("adf,adf->ad", self._rates, paid)
        costs[~np.isfinite(costs)] = 1e300
        return results.reshape(*costs.shape, -1), costs

    def move_action(self, column: int, step: float, low: float, high: float) -> None:
        """Try a step down and a step up for one continuous entry."""
        for values in [(self.actions[:, column] + move).clip(low, high) for move in (-step, step)]:
            actions = self.actions.copy()
            actions[:, column] = values
            results, costs = self._play(actions, self.got, self._paid)
            better = np.einsum("ad,ad->a", costs - self._costs, self._chances) < 0
            for kept, new in (
                (self.actions, actions),
                (self._results, results),
                (self._costs, costs),
            ):
                kept[better] = new[better]

    def move_slice(self, field: int, factor: float) -> None:
        """Try a smaller and a larger slice of one field, for each draw by itself."""
        bought = self._paid[..., field] > 0
        for shares in [np.minimum(1, self.got[..., field] * by) for by in (1 / factor, factor)]:
            got, paid = self.got.copy(), self._paid.copy()
            got[..., field][bought] = paid[..., field][bought] = shares[bought]
            results, costs = self._play(self.actions, got, paid)
            better = costs < self._costs
            pairs = (
                (self.got, got),
                (self._paid, paid),
                (self._results, results),
                (self._costs, costs),
            )
            for kept, new in pairs:
                kept[better] = new[better]

    def tried(self) -> Tried:
        """The actions as they are now."""
        results, got, paid = (a[:, :, None] for a in (self._results, self.got, self._paid))
        kept = are_finite(results)
        return Tried(self._cells, self.actions, self._needs, results, kept, got, paid)


def refined(
    alone: Alone,
    solved: Induction,
    charges: Charges,
    chances: Array,
    slots: Array,
    levels: int,
    starts: int,
    rounds: int,
) -> Table:
    """Better actions for each cell.

    Args:
        alone: The agents.
        solved: Their table, solved under the charges.
        charges: What they pay.
        chances: Of the draws, by agent.
        slots: For each action of the table, the slot in which it is to be good.
        levels: How many the table has of each continuous entry.
        starts: How many actions of each cell are moved.
        rounds: How often each entry is.
    """
    search, slices = _Search(alone, solved, charges, chances, slots, starts), alone.slices
    codec, columns = alone.dynamics.codec, alone.dynamics.columns[0]
    for step in _FIRST_STEP * _SHRINKING ** np.arange(rounds):
        for k in np.flatnonzero(slices.searched).tolist():
            search.move_slice(k, (1 / slices.levels[k].got[-2]) ** step)
        for k in np.flatnonzero(codec.options[columns] == 0).tolist():
            low, high = codec.low[columns[k]], codec.high[columns[k]]
            search.move_action(k, step * (high - low) / (levels - 1), low, high)
    return stored(alone, search.tried(), chances)
