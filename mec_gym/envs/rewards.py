"""Rewards. An episode's return is a linear function of its objective, paid out along the way."""

import math
from typing import Any

import numpy as np

from mec_gym.core.model import Model
from mec_gym.kernels.arrays import Array, record
from mec_gym.kernels.jit import Shortcuts, kernel

_ACCOUNT = record("origin", "slope", "paid", whole=("open",))
_INFEASIBLE_WITHOUT_LIMIT = -1e30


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


def bounded_returns(returns: Array, limit: float) -> Array:
    """Returns below -`limit` compressed into (-2 `limit`, -`limit`), and NaN as -2 `limit`."""
    if returns.min() >= -limit:
        return returns
    if math.isinf(limit):
        return np.where(np.isnan(returns), _INFEASIBLE_WITHOUT_LIMIT, returns)
    squeezed = limit * (1 / (1 + np.log(np.clip(-returns / limit, 1.0, 1e300))) - 2)
    return np.where(np.isnan(returns), -2 * limit, np.where(returns < -limit, squeezed, returns))


class Ledger:
    """What each slot has been paid. A dense reward is the change in the estimated return, and the
    last reward makes up the difference to the true one."""

    def __init__(self, problem: Model[Any], slots: int, dense: bool) -> None:
        self._sign = 1.0 if problem.maximise else -1.0
        self._limit = float(problem.loss_limit)
        self._dense = bool(dense)
        self.accounts = np.zeros(slots, _ACCOUNT)
        self._ended = np.zeros(slots, np.int64)
        self._run = Shortcuts()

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
        rewards[slots] = bounded_returns(returns, self._limit) - accounts["paid"]
        return False
