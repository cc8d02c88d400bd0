"""A tight bound, by column generation over the sub-bands' patterns.

A linear program mixes the patterns found so far, and its duals are the next prices. The bound is
computed from the prices and from exact searches alone, so it does not rest on the program's
accuracy.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.threads import on_another_thread
from mec_gym.problems.multicell.network import EMPTY, Network
from mec_gym.problems.multicell.patterns import (
    Patterns,
    combine,
    find,
    new_patterns,
    new_table,
    new_walk,
)

_SMOOTHING = 0.7  # the share of the best prices so far in the next ones
_CONVERGED = 1e-5
_ROUND_WORK = 20_000  # what solving the linear program costs, in overheads
_FINDS = 64
_COLUMNS = 8  # the last finds of a sub-band that enter the program
_MOST_SEATS = 2**22
_MARGINS = (1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)


class Prices(NamedTuple):
    """A server's CPU term is L^2, where L is the sum of its users' loads l. For any `linear` a and
    `square` b < 1, it is at least a L + b (the sum of l^2) - a^2 / (4 (1 - b))."""

    user: Array
    linear: Array
    square: Array

    def of_seats(self, load: Array) -> Array:
        """What each user pays at each server: shape (servers, users)."""
        return self.user + self.linear[:, None] * load + self.square[:, None] * load**2

    def rebate(self) -> float:
        """What the bound adds to the sub-bands' optima."""
        return float(self.user.sum() + (self.linear**2 / (4 * (1 - self.square))).sum())


class Mixture:
    """The linear program. Its rows are the users, the sub-bands, each server's two sums, and
    tangents of L^2. It starts each solve from the last basis."""

    def __init__(self, load: Array, quota: Array, unit: float) -> None:
        import highspy

        self._load, self._unit = load / math.sqrt(unit), unit
        self._servers, self._users = servers, users = load.shape
        self._sums = users + len(quota)
        self._highs: Any = highspy.Highs()
        for name, value in {"output_flag": False, "presolve": "off", "simplex_strategy": 4}.items():
            self._highs.setOptionValue(name, value)
        upper = np.concatenate([np.ones(users), quota, np.zeros(2 * servers)])
        self._highs.addRows(len(upper), np.full(len(upper), -np.inf), upper, 0, [], [], [])
        # The first columns are each server's L, and then its CPU term.
        rows = self._sums + np.arange(2 * servers)[:, None]
        self._add(np.repeat([0.0, 1.0], servers), rows, -np.ones(rows.shape))
        for share in (0.5, 1.0, 2.0):
            self._touch(np.arange(servers), share * quota.sum() * self._load.mean(axis=1))

    def _add(self, costs: Array, rows: Array, values: Array) -> None:
        real, count = values != 0, len(costs)
        starts = real.sum(axis=1).cumsum() - real.sum(axis=1)
        bounds = np.zeros(count), np.full(count, np.inf)
        self._highs.addCols(count, costs, *bounds, real.sum(), starts, rows[real], values[real])

    def _touch(self, servers: Array, loads: Array) -> None:
        count = len(servers)
        columns = np.column_stack([servers, self._servers + servers]).ravel()
        values = np.column_stack([2 * loads, -np.ones(count)]).ravel()
        self._highs.addRows(
            count,
            np.full(count, -np.inf),
            loads**2,
            2 * count,
            2 * np.arange(count),
            columns,
            values,
        )

    def add(self, patterns: Patterns) -> None:
        """Let the program use these patterns."""
        seats, servers = patterns.seats, np.arange(self._servers)
        load = self._load[servers, seats] * (seats != EMPTY)
        sums = np.broadcast_to(
            self._sums + np.arange(2 * self._servers), (len(seats), 2 * self._servers)
        )
        rows = np.column_stack([seats, self._users + patterns.facts["band"], sums])
        values = np.column_stack([seats != EMPTY, np.ones(len(seats)), load, load**2])
        self._add(-patterns.facts["value"] / self._unit, rows, values)

    def solve(self) -> tuple[float, Prices] | None:
        """The utility of the best mixture, and its prices; nothing if HiGHS fails."""
        self._highs.run()
        solution, servers = self._highs.getSolution(), self._servers
        if not solution.dual_valid:
            return None
        duals = np.maximum(0, -np.array(solution.row_dual))
        loads, terms = np.array(solution.col_value[: 2 * servers]).reshape(2, servers)
        hidden = np.maximum(0, loads**2 - terms)
        utility = -self._highs.getObjectiveValue() - hidden.sum()
        if (loose := np.flatnonzero(hidden > 1e-7)).size:
            self._touch(loose, loads[loose])
        linear, square = duals[self._sums : self._sums + 2 * servers].reshape(2, servers)
        user = duals[: self._users] * self._unit
        return utility * self._unit, Prices(
            user, linear * math.sqrt(self._unit), np.minimum(square, 1 - 1e-9)
        )


class ColumnGeneration:
    """Bounds one instance, and improves its best choice, within an amount of work. `net` holds that
    choice."""

    def __init__(self, net: Network, alike: bool, best: Array, utility: float, work: int) -> None:
        self.best, self.utility, self.bound = best, utility, math.inf
        self._net, self._work = net, work
        users, self._servers, subbands = net.gain.shape
        self._quota = np.array([subbands]) if alike else np.ones(subbands, np.int64)
        self._load = np.sqrt(net.per_hz)[:, None] * net.terms["root"]
        self._dfs = new_walk(users, self._servers)
        self._prices = Prices(np.zeros(users), np.zeros(self._servers), np.zeros(self._servers))
        self._optima = np.zeros(len(self._quota))

    @property
    def proven(self) -> bool:
        """Whether the best choice is known to be optimal."""
        return self.bound - self.utility <= 1e-10 * self.utility

    def run(self) -> None:
        """Find prices, then search ever further below their bound."""
        on_another_thread(self._generate_columns)
        bound, gap = self.bound, self.bound - self.utility
        for share in _MARGINS:
            margin = min(share * gap, bound - self.utility)
            if (
                self.proven
                or not math.isfinite(gap)
                or not self._search_within(bound, margin * (1 + 1e-9))
            ):
                break
            self.bound = max(self.utility, bound - margin)

    def _own_patterns(self) -> Patterns:
        net = self._net
        patterns = new_patterns(net.occupant.shape[1], self._servers)
        patterns.seats[:] = net.occupant.T
        weights = net.terms["weight"][patterns.seats] * (patterns.seats != EMPTY)
        patterns.facts["value"] = (weights - net.overhead.T).sum(axis=1)
        patterns.facts["band"] = np.arange(len(weights)) % len(self._quota)
        return patterns

    def _price(self, prices: Prices, mixture: Mixture) -> bool:
        """Solve each sub-band under these prices, and keep them if their bound is the best. False
        if the work runs out."""
        found, seats = new_patterns(_FINDS, self._servers), prices.of_seats(self._load)
        optima, picks = np.zeros(len(self._quota)), []
        for j in range(len(optima)):
            count, optima[j], self._work = find(
                self._net, j, seats, 0.0, 0.0, self._work, self._dfs, found, 0
            )
            if self._work == 0:
                return False
            picks.append([part[max(0, count - _COLUMNS) : count].copy() for part in found])
        mixture.add(Patterns(*map(np.concatenate, zip(*picks, strict=True))))
        if (bound := prices.rebate() + float(self._quota @ optima)) < self.bound:
            self.bound, self._prices, self._optima = bound, prices, optima
        return True

    def _generate_columns(self) -> None:
        mixture = Mixture(self._load, self._quota, self._net.terms["weight"].mean())
        mixture.add(self._own_patterns())
        prices, last, reserve = self._prices, -math.inf, self._work // 4
        for _ in range(1000):
            self._work -= _ROUND_WORK
            if (
                self._work <= reserve
                or not self._price(prices, mixture)
                or (solved := mixture.solve()) is None
            ):
                break
            utility, duals = solved
            if self.bound - max(utility, self.utility) <= _CONVERGED * self.bound:
                break
            kept = _SMOOTHING if utility > last * (1 + 1e-9) or prices is self._prices else 0.0
            prices = Prices(
                *(kept * a + (1 - kept) * b for a, b in zip(self._prices, duals, strict=True))
            )
            last = utility

    def _search_within(self, bound: float, margin: float) -> bool:
        room = new_patterns(
            _MOST_SEATS // max(self._servers, self._quota.sum()) // 4, self._servers
        )
        seats, count = self._prices.of_seats(self._load), 0
        for j, optimum in enumerate(self._optima):
            count, _, self._work = find(
                self._net, j, seats, optimum - margin, margin, self._work, self._dfs, room, count
            )
            if self._work == 0:
                return False
        facts = room.facts[:count]
        facts["lack"] = np.maximum(0, self._optima[facts["band"]] - facts["priced"])
        order = facts["lack"].argsort(kind="stable")
        patterns, table = (
            Patterns(room.seats[order], facts[order]),
            new_table(len(self.best), self._quota, count),
        )
        self.utility, self._work = combine(
            self._net,
            patterns,
            self._prices.user,
            bound,
            margin,
            self._work,
            table,
            self.best,
            self.utility,
        )
        return self._work > 0
