"""Rewards. An episode's return is a linear function of its objective, paid out along the way."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from mec_gym.api.problem import Problem
from mec_gym.core.rollout import play, random_actions
from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.jit import Shortcuts, kernel
from mec_gym.kernels.rng import named_key, subkeys

_ACCOUNT = record("origin", "slope", "paid", whole=("open",))
_INFEASIBLE_WITHOUT_LIMIT = -1e30
_USUAL_LIMIT = 100.0
_PROBES, _PROBED_VALUES = 256, 2**18


@kernel
def _pay(
    value: Array,
    done: Array,
    ledger: Array,
    dense: bool,
    limit: float,
    rewards: Array,
    ended: Array,
) -> int:
    count = 0
    for e in range(len(rewards)):
        rewards[e] = 0.0
        if ledger[e].open and done[e]:
            ledger[e].open, ended[count] = 0, e
            count += 1
        elif ledger[e].open and dense:
            # A doomed episode's estimate can be so large that it would swallow the last reward.
            earned = max(-limit, (value[e] - ledger[e].origin) * ledger[e].slope)
            rewards[e], ledger[e].paid = earned - ledger[e].paid, earned
    return count


@kernel
def _open(ledger: Array, slots: Array, sign: float, scale: Array) -> None:
    for e in slots:
        account = ledger[e]
        account.origin, account.slope, account.paid, account.open = 0.0, sign / scale[e], 0.0, 1


@kernel
def _close(ledger: Array, slots: Array, objective: Array, limit: float, rewards: Array) -> bool:
    """Pay the last rewards. False if a return must be compressed, or is NaN."""
    usual = True
    for k in range(len(slots)):
        account = ledger[slots[k]]
        earned = (objective[k] - account.origin) * account.slope
        rewards[slots[k]], usual = earned - account.paid, usual and earned >= -limit
    return usual


class Floor(NamedTuple):
    """Returns below -`limit` are compressed into (-2 `limit`, -`limit`), and an infeasible ending
    has the return `infeasible`."""

    limit: float
    infeasible: float

    @staticmethod
    def at(limit: float) -> "Floor":
        """The floor of a stated `loss_limit`."""
        return Floor(float(limit), max(-2.0 * limit, _INFEASIBLE_WITHOUT_LIMIT))

    def bound(self, returns: Array) -> Array:
        """The returns that are paid for these, in which NaN marks an infeasible ending."""
        limit = self.limit
        if returns.min() >= -limit:
            return returns
        if math.isfinite(limit):
            squeezed = limit * (1 / (1 + np.log(np.clip(-returns / limit, 1.0, 1e300))) - 2)
            returns = np.where(returns < -limit, squeezed, returns)
        return np.where(np.isnan(returns), self.infeasible, returns)


@functools.lru_cache(maxsize=64)
def floor_of(problem: Problem[Any]) -> Floor:
    """A problem's floor. If it states none, random play on its presets shows if it needs one."""
    if problem.loss_limit is not None:
        return Floor.at(problem.loss_limit)
    worst, keys = -_USUAL_LIMIT, subkeys(named_key("floor"), np.arange(_PROBES))
    for preset in problem.presets:
        scenario = problem.settled(problem.scenario(preset), keys[:1])
        count = max(1, _PROBED_VALUES // problem.footprint(problem.drawn(scenario, keys[:1])))
        data, own = problem.drawn(scenario, keys[:count]), keys[:count]
        episodes = problem.open_episodes(data, len(own), trace=False)
        played = play(episodes, np.arange(len(own)), functools.partial(random_actions, keys=own))
        assert played.objective is not None
        if np.isnan(played.objective).any():
            return Floor.at(_USUAL_LIMIT)
        losses = problem.losses((played.objective - problem.offset(data)) / episodes.scale())
        worst = min(worst, -losses.max())
    return Floor(math.inf, 2 * worst)


class Ledger:
    """What each slot has been paid. A dense reward is the change in the estimated return, and the
    last reward makes up the difference to the true one."""

    def __init__(self, problem: Problem[Any], slots: int, dense: bool) -> None:
        self._sign = 1.0 if problem.maximise else -1.0
        self._floor = floor_of(problem)
        self._limit = self._floor.limit
        self._dense = bool(dense)
        self.accounts = np.zeros(slots, _ACCOUNT)
        self._ended = np.zeros(slots, np.int64)
        self._run = Shortcuts()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_floor": Floor.at(state["_limit"])} | state)  # older pickles have none

    def open_scaled(self, slots: Array, scale: Array) -> None:
        """Open accounts whose return is the objective over `scale`, which is by slot."""
        _open(self.accounts, slots, self._sign, scale)

    def open_gap(self, slots: Array, reference: Array) -> None:
        """Open accounts whose return is minus the gap. Without a feasible reference it is zero."""
        slope = self._sign / np.where(reference == 0, 1.0, np.abs(reference))
        accounts = self.accounts
        accounts["origin"][slots], accounts["slope"][slots] = (
            np.nan_to_num(reference),
            np.nan_to_num(slope),
        )
        accounts["paid"][slots], accounts["open"][slots] = 0.0, 1

    def drop(self, slots: Array) -> None:
        """Close the accounts of episodes that were cut off, with no last reward."""
        self.accounts["open"][slots] = 0

    def pay(self, value: Array, done: Array) -> tuple[Array, Array | None]:
        """The rewards of a step, and any slots that it ended, which `close` must still pay."""
        rewards, ended = np.empty(len(value)), self._ended
        count = self._run.trusting(
            _pay, value, done, self.accounts, self._dense, self._limit, rewards, ended
        )
        return rewards, ended[:count].copy() if count else None

    def close(self, slots: Array, objective: Array, rewards: Array) -> bool:
        """Write the last rewards of ended episodes. True only if all of them are feasible."""
        if _close(self.accounts, slots, objective, self._limit, rewards):
            return True
        accounts = self.accounts.take(slots)
        returns = (objective - accounts["origin"]) * accounts["slope"]
        rewards[slots] = self._floor.bound(returns) - accounts["paid"]
        return False
