"""The part of the relaxation that is fitted once for a scenario: how fine its tables are, the
prices of the limits, and the first prices of the shared resources."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mec_gym.declared.dynamics import Dynamics
from mec_gym.declared.model import declares, own_part
from mec_gym.declared.structure import structure_of
from mec_gym.errors import InputError, NoBoundError
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.kernels.threads import shared_out
from mec_gym.planning.alone import of_one
from mec_gym.planning.inequality import shortfall
from mec_gym.planning.quadrature import has_memory, hidden_is_independent
from mec_gym.planning.relaxation import (
    Method,
    Prices,
    Relaxation,
    method_for,
    rough_prices,
    rows_of_table,
    searched,
)
from mec_gym.planning.samples import Samples, is_traced
from mec_gym.planning.splits import splits_equally
from mec_gym.planning.values import FittedValues

MOST_SHORT = 0.1
"""A bound whose test takes more than this share off it is not given."""
_TRAINING_ROWS, _OWN_TABLE_ROWS = 8e6, 1e6
_TRAINING_AGENTS = 60
_FAR, _NEAR = 0.3, 0.06  # the first step of a search, as a share of the prices


def must_reveal(dynamics: Dynamics, data: NamedArrays, row: int = 0) -> bool:
    """Whether an instance's noise tells something of the noise of later slots."""
    return is_traced(data) or has_memory(dynamics, own_part(dynamics.model, data, [row]))


def why_no_values(dynamics: Dynamics, data: NamedArrays) -> str | None:
    """Why the agents cannot each be solved on a grid."""
    model = dynamics.model
    if not declares(model, "grid"):
        return "it has no `grid`"
    if model.shared is None and dynamics.agents > 1 and not structure_of(dynamics, data).apart:
        return "its agents interact, and it does not declare what they share in `shared`"
    try:
        if model.shared is not None and dynamics.agents > 1:
            of_one(dynamics)
        method_for(dynamics, data, must_reveal(dynamics, data), False, 0)
    except InputError as error:
        return str(error)
    return None


class Bounded(NamedTuple):
    """An instance's bound on the loss, before and after its test."""

    untested: float
    short: float
    case: str
    exact: bool
    """Whether its table lists every state, action and value of the noise, and passed the test."""

    @property
    def value(self) -> float:
        """The bound."""
        return self.untested - self.short


def _tested(relaxed: Relaxation, prices: Prices, reach: float) -> tuple[Bounded, Prices]:
    value, prices = relaxed.settle(prices, reach, 1 + relaxed.method.revealed, 2)
    short, case = shortfall(relaxed, prices)
    listed = relaxed.grid.exact and relaxed.noise.exact and not relaxed.is_searched
    return Bounded(value, float(short.sum()), case, listed and not short.any()), prices


def share_short(found: Sequence[Bounded]) -> float:
    """What the test takes off some bounds, as a share of them."""
    short = sum(own.short for own in found)
    return short and short / max(1e-300, sum(abs(own.untested) for own in found))


def expect_true(found: Sequence[Bounded]) -> None:
    """Refuse bounds that fail their test by much."""
    if (share := share_short(found)) > MOST_SHORT:
        raise NoBoundError(
            f"the bound fails its test by {min(share, 9.99):.0%}. "
            f"{max(found, key=lambda own: own.short).case}. `shared` claims that this cannot be. "
            "The usual causes: agents help each other; the objective is divided by their number "
            "(keep 1/n in a field of the instance); it has a term that is no agent's; or `grid` is "
            "too coarse, or too short"
        )


class _Attempt(NamedTuple):
    relaxed: Relaxation
    bounded: Bounded
    prices: Prices


class Pricing:
    """Fitted on training instances. Each part is worked out when it is first needed."""

    def __init__(self, dynamics: Dynamics, samples: Samples, budget: float, threads: int) -> None:
        self.dynamics, self._samples, self._budget = dynamics, samples, budget
        self._data, self.threads = samples.draw("train", 3), threads
        self.revealed = samples.traced or any(
            must_reveal(dynamics, self._data, row)
            or (dynamics.hidden and not hidden_is_independent(dynamics, own))
            for row in range(3)
            for own in [own_part(dynamics.model, self._data, [row])]
        )
        first = self._attempt(False, budget)
        if first.bounded.short and not (
            first.relaxed.method.free or first.relaxed.slices.whole.all()
        ):
            other = self._attempt(True, budget)
            first = other if other.bounded.short < first.bounded.short / 2 else first
        method = first.relaxed.method
        finer = self._method(method.free, 4 * budget)
        if share_short([first.bounded]) > MOST_SHORT and finer[3:] != method[3:]:
            other = self._attempt(method.free, 4 * budget)
            first = other if other.bounded.short < first.bounded.short else first
        self.method, self.first = first.relaxed.method, first.bounded
        self.lists_noise = first.relaxed.noise.exact and not self.revealed
        self.prices, self.values = self._fit(first)

    def _method(self, free: bool, budget: float) -> Method:
        return method_for(self.dynamics, self._data, self.revealed, free, budget)

    def _attempt(self, free: bool, budget: float) -> _Attempt:
        relaxed = Relaxation(self.dynamics, self._data, 0, self._method(free, budget), True)
        prices = rough_prices(relaxed)
        relaxed.cost(prices.shares, prices.tolls)
        if not (free or relaxed.slices.whole.all() or splits_equally(relaxed, prices)):
            relaxed = Relaxation(self.dynamics, self._data, 0, self._method(True, budget), True)
        prices = searched([relaxed], [prices], _FAR, relaxed.rounds(12), True)[0]
        return _Attempt(relaxed, *_tested(relaxed, prices, _NEAR))

    def _fit(self, first: _Attempt) -> tuple[Prices, FittedValues | None]:
        """Tolls need several instances, and so do values that are fitted. Those also serve where a
        table for each instance would take too long."""
        dynamics, method, start = self.dynamics, self.method, self._for_others([first.prices])
        rows = rows_of_table(dynamics, self._data, method) * dynamics.agents
        fits = self.revealed or rows > _OWN_TABLE_ROWS * self._budget
        if not (fits or len(start.tolls)):
            return start, None
        fewest = 12 if self.revealed else int(np.clip(_TRAINING_AGENTS / dynamics.agents, 3, 12))
        count = int(np.clip(_TRAINING_ROWS * self._budget / rows, fewest, 2 * fewest))
        data = self._samples.draw("train", count)

        def relax(row: int) -> Relaxation:
            return Relaxation(dynamics, data, row, method, self.revealed)

        relaxed = list(shared_out(relax, range(count), self.threads))
        reach, rounds = (_FAR, 16) if self.revealed or len(start.tolls) else (_NEAR, 3)
        rounds = relaxed[0].rounds(rounds)
        prices = searched(relaxed, [start] * count, reach, rounds, True, self.threads)

        def finish(row: int) -> None:
            if relaxed[row].is_searched and self.revealed:
                relaxed[row].refine(prices[row], 3)
            relaxed[row].bound(prices[row])

        list(shared_out(finish, range(count), self.threads))
        return self._for_others(prices), FittedValues(relaxed) if fits else None

    def _for_others(self, prices: Sequence[Prices]) -> Prices:
        """Where another instance starts. The prices of a known future say nothing of another's."""
        shares = np.mean([own.shares for own in prices], axis=0)
        return prices[0]._replace(shares=shares.mean(0, keepdims=True) if self.revealed else shares)

    def bound(self, data: NamedArrays, row: int, stride: int = 1) -> Bounded:
        """One episode's, tested."""
        method: Method = self.method._replace(stride=stride)
        if not self.revealed and must_reveal(self.dynamics, data, row):
            method = method._replace(revealed=True)
        if stride > 1:
            method = method._replace(levels=max(3, (method.levels + 1) // 2))
        relaxed = Relaxation(self.dynamics, data, row, method, True)
        return _tested(relaxed, self.prices, self._reach(relaxed))[0]

    def _reach(self, relaxed: Relaxation) -> float:
        return _FAR if relaxed.rounds(1) >= 15 else _NEAR

    @functools.cached_property
    def coarser(self) -> float:
        """How far the first instance's bound moves with half the points and levels, as a share."""
        fine, coarse = (self.bound(self._data, 0, stride).value for stride in (1, 2))
        return abs(coarse - fine) / max(1e-300, abs(fine))

    def plan(self, data: NamedArrays, row: int) -> Array:
        """An instance's values by slot, point and agent, where its noise has no memory. A planner
        needs no refined table, since it searches the real actions itself."""
        relaxed = Relaxation(self.dynamics, data, row, self.method, False)
        relaxed.settle(self.prices, self._reach(relaxed), 0, 1)
        return relaxed.solved.values
