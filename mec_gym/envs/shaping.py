"""Rewards. An episode's return is a linear function of its objective, paid out along the way."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from mec_gym.api.problem import Problem
from mec_gym.core.episodes import open_episodes
from mec_gym.core.generation import draw_batch, sample_ranges
from mec_gym.core.rollout import play, random_actions
from mec_gym.core.scoring import as_losses
from mec_gym.kernels.arrays import Array, Data, record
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
    shaper: Array,
    dense: bool,
    limit: float,
    rewards: Array,
    ended: Array,
) -> int:
    count = 0
    for e in range(len(rewards)):
        rewards[e] = 0.0
        if shaper[e].open and done[e]:
            shaper[e].open, ended[count] = 0, e
            count += 1
        elif shaper[e].open and dense:
            # A doomed episode's estimate can be so large that it would swallow the last reward.
            earned = max(-limit, (value[e] - shaper[e].origin) * shaper[e].slope)
            rewards[e], shaper[e].paid = earned - shaper[e].paid, earned
    return count


@kernel
def _open(shaper: Array, envs: Array, sign: float, scale: Array) -> None:
    for e in envs:
        account = shaper[e]
        account.origin, account.slope, account.paid, account.open = 0.0, sign / scale[e], 0.0, 1


@kernel
def _close(shaper: Array, envs: Array, objective: Array, limit: float, rewards: Array) -> bool:
    """Pay the last rewards. False if a return must be compressed, or is NaN."""
    usual = True
    for k in range(len(envs)):
        account = shaper[envs[k]]
        earned = (objective[k] - account.origin) * account.slope
        rewards[envs[k]], usual = earned - account.paid, usual and earned >= -limit
    return usual


def compressed(rewards: Array) -> Array:
    """Rewards in which a loss x counts as ln(1 + x)."""
    if len(rewards) == 1:  # the general form would add a quarter to a single environment's step
        return np.array([-np.log1p(-reward)]) if (reward := rewards.item()) < 0 else rewards
    return np.where(rewards < 0, -np.log1p(np.abs(rewards)), rewards)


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
def floor_of(problem: Problem[Data]) -> Floor:
    """A problem's floor. If it states none, random play on its presets shows if it needs one."""
    if problem.loss_limit is not None:
        return Floor.at(problem.loss_limit)
    worst, keys = -_USUAL_LIMIT, subkeys(named_key("floor"), np.arange(_PROBES))
    for preset in problem.presets:
        scenario = sample_ranges(problem, problem.scenario(preset), keys[:1])
        count = max(1, _PROBED_VALUES // problem.footprint(draw_batch(problem, scenario, keys[:1])))
        data, own = draw_batch(problem, scenario, keys[:count]), keys[:count]
        episodes = open_episodes(problem, data, len(own), trace=False)
        played = play(episodes, np.arange(len(own)), functools.partial(random_actions, keys=own))
        assert played.objective is not None
        if np.isnan(played.objective).any():
            return Floor.at(_USUAL_LIMIT)
        losses = as_losses(problem, (played.objective - problem.offset(data)) / episodes.scale())
        worst = min(worst, -losses.max())
    return Floor(math.inf, 2 * worst)


class RewardShaper:
    """What each environment has been paid. A dense reward is the change in the estimated return,
    and the last reward makes up the difference to the true one."""

    def __init__(self, problem: Problem[Data], envs: int, dense: bool) -> None:
        self._sign = 1.0 if problem.maximise else -1.0
        self._floor = floor_of(problem)
        self._limit = self._floor.limit
        self._dense = bool(dense)
        self.accounts = np.zeros(envs, _ACCOUNT)
        self._ended = np.zeros(envs, np.int64)
        self._run = Shortcuts()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_floor": Floor.at(state["_limit"])} | state)  # older pickles have none

    def open_scaled(self, envs: Array, scale: Array) -> None:
        """Open accounts whose return is the objective over `scale`, which is by environment."""
        _open(self.accounts, envs, self._sign, scale)

    def open_gap(self, envs: Array, reference: Array) -> None:
        """Open accounts whose return is minus the gap. Without a feasible reference it is zero."""
        slope = self._sign / np.where(reference == 0, 1.0, np.abs(reference))
        accounts = self.accounts
        accounts["origin"][envs], accounts["slope"][envs] = (
            np.nan_to_num(reference),
            np.nan_to_num(slope),
        )
        accounts["paid"][envs], accounts["open"][envs] = 0.0, 1

    def drop(self, envs: Array) -> None:
        """Close the accounts of episodes that were cut off, with no last reward."""
        self.accounts["open"][envs] = 0

    def pay(self, value: Array, done: Array) -> tuple[Array, Array | None]:
        """The rewards of a step, and any environments that it ended, which `close` must still
        pay."""
        rewards, ended = np.empty(len(value)), self._ended
        count = self._run.trusting(
            _pay, value, done, self.accounts, self._dense, self._limit, rewards, ended
        )
        return rewards, ended[:count].copy() if count else None

    def close(self, envs: Array, objective: Array, rewards: Array) -> bool:
        """Write the last rewards of ended episodes. True only if all of them are feasible."""
        if _close(self.accounts, envs, objective, self._limit, rewards):
            return True
        accounts = self.accounts.take(envs)
        returns = (objective - accounts["origin"]) * accounts["slope"]
        rewards[envs] = self._floor.bound(returns) - accounts["paid"]
        return False


class RegretShaper:
    """Pays minus the regret of each action. As with the other rewards, an episode that is lost has
    the worst return, and is paid that as soon as it is lost."""

    def __init__(self, problem: Problem[Data], envs: int, dense: bool) -> None:
        self._floor, self._dense = floor_of(problem), bool(dense)
        self._lost, self._paid, self._last = np.zeros((3, envs))

    def forget(self, envs: Array) -> None:
        """Take note that these environments begin new episodes."""
        self._lost[envs] = self._paid[envs] = 0.0

    def add(self, regrets: Array) -> None:
        """Take note of the regrets of a step."""
        self._lost, self._last = self._lost + regrets, regrets

    def pay(self, done: Array) -> Array:
        """The rewards of that step."""
        earned = self._floor.bound(np.where(np.isinf(self._lost), np.nan, -self._lost))
        earned = earned if self._dense else np.where(done, earned, self._paid)
        rewards, self._paid = earned - self._paid, earned
        # The regret itself where nothing was compressed, since a difference of sums is rounded.
        return np.where(self._dense & (earned == -self._lost), 0.0 - self._last, rewards)
