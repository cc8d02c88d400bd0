"""How far play exceeds a model's limits. Training, tuning and tables all take it from here.

A limit holds for each agent, on its mean over the slots of all episodes in which that agent has
the same limit. So bad luck in one episode may be made up in another, but slack under one limit
never pays for excess under another. The excess is a share of the limit.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Arrays, Decision

WIDEST_MARGIN = 0.01
"""However erratic a policy is, no larger excess is put down to sampling error."""
_FALSE_ALARMS = 0.025  # for a limit, over all agents together
_ROUNDING = 1e-9


def share_over(used: Array, limit: Array) -> Array:
    """How far `used` is above `limit`, as a share of it. Above a limit of zero, any use counts in
    full."""
    size = np.where(limit != 0, np.abs(limit), np.abs(used))
    return (used - limit) / np.where(size != 0, size, 1)


def tightest_mean(shares: Array, limits: Array) -> Array:
    """For a learner's multipliers: the mean excess of one slot over the episodes of a batch, which
    are the first axis. Where their limits differ, it is that of the tightest quarter, so that the
    slack of the others hides nothing."""
    bound = np.sort(limits, axis=0)[(len(limits) - 1) // 4]
    return np.asarray(shares.mean(axis=0, where=limits <= bound))


class Excess(NamedTuple):
    """The worst case of one limit."""

    outcome: str
    field: str
    share: float
    """Of the limit; negative if every agent keeps it."""
    beyond_error: bool
    """Whether some agent's excess is more than sampling error explains."""

    def __str__(self) -> str:
        return f"{self.outcome} is up to {self.share:.1%} above {self.field}"


class Usage:
    """What episodes have used of each limit, gathered batch by batch."""

    def __init__(self) -> None:
        self._parts: dict[tuple[str, str], list[Array]] = defaultdict(list)

    def add(self, problem: object, data: Arrays, log: Decision) -> "Usage":
        """Take in the logs of a batch."""
        for outcome, field in getattr(problem, "limits", {}).items():
            slots = log["slots"][:, None]
            totals = np.nansum(log[outcome], axis=1).reshape(len(slots), -1)
            limits = getattr(data, field).reshape(len(slots), -1)
            entries = np.arange(totals.shape[1])
            columns = np.broadcast_arrays(entries, limits, totals, slots)
            self._parts[outcome, field].append(np.stack(columns, axis=-1).reshape(-1, 4))
        return self

    def excesses(self) -> list[Excess]:
        """One for each limit of the model."""
        return [Excess(*key, *_worst(np.concatenate(parts))) for key, parts in self._parts.items()]

    def mean_limits(self) -> dict[str, float]:
        """The mean limit on each outcome."""
        return {key[0]: float(np.concatenate(own)[:, 1].mean()) for key, own in self._parts.items()}

    def largest(self) -> float:
        """The largest excess; 0 if every limit is kept."""
        return round(max([0.0, *(excess.share for excess in self.excesses())]), 9)


def _worst(lines: Array) -> tuple[float, bool]:
    """From a line for each episode and agent: the agent, its limit, its total use, and the
    slots."""
    from scipy import stats

    groups, group = np.unique(lines[:, :2], axis=0, return_inverse=True)
    limit, totals, slots = groups[:, 1], lines[:, 2], lines[:, 3]
    episodes, all_slots = np.bincount(group), np.bincount(group, slots)
    mean = np.bincount(group, totals) / all_slots
    squares = np.bincount(group, (totals - mean[group] * slots) ** 2)
    freedom = np.maximum(1, episodes - 1)
    error = np.sqrt(squares * episodes / freedom) / all_slots
    margin = stats.t.ppf(1 - _FALSE_ALARMS / len(groups), freedom) * error
    margin = np.where(episodes > 1, margin / np.where(limit != 0, np.abs(limit), np.inf), np.inf)
    share = share_over(mean, limit)
    return float(share.max()), bool((share > margin.clip(_ROUNDING, WIDEST_MARGIN)).any())
