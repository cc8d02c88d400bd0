"""What a row keeps of the logs of a declared model: its course over time, and its limits."""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import stats

from mec_gym.kernels.arrays import Array, Decision, stacked
from mec_gym.views.series import series_of

_SERIES_VALUES = 2**18  # for each quantity: the first episodes, which are as good a sample as any


class OverTime:
    """Gathered batch by batch."""

    def __init__(self) -> None:
        self._series: dict[str, list[Array]] = defaultdict(list)
        self._excess: dict[tuple[str, str], list[Array]] = defaultdict(list)
        self._slots: list[Array] = []
        self._limits: dict[str, float] = {}

    def add(self, problem: Any, data: Any, log: Decision) -> None:
        """Take in the logs of a batch."""
        for name, values in series_of(log).items():
            room = max(1, _SERIES_VALUES // values.shape[1]) - sum(map(len, self._series[name]))
            self._series[name] += [values[:room]] if room > 0 else []
        self._slots.append(log["slots"])
        for outcome, field in problem.limits.items():
            totals = np.nansum(log[outcome], axis=1).reshape(len(log["slots"]), -1)
            allowed = getattr(data, field).reshape(len(totals), -1) * log["slots"][:, None]
            self._excess[outcome, field].append(totals - allowed)
            self._limits[field] = float(np.abs(getattr(data, field)).max())

    def series(self) -> dict[str, Array]:
        """By quantity, an array of episodes by slots."""
        return {name: stacked(parts) for name, parts in self._series.items()}

    def largest_excess(self) -> float:
        """How far the worst agent's mean is above a limit, as a share of it; 0 if none is."""
        slots, largest = sum(part.sum() for part in self._slots), 0.0
        for (_, field), parts in self._excess.items():
            share = np.concatenate(parts).sum(axis=0).max() / slots / (self._limits[field] or 1)
            largest = max(largest, round(float(share), 9))
        return largest

    def passed_limits(self) -> str:
        """In words, the limits that some agent's mean passes by more than its sampling error. The
        chance of a false alarm, over all agents together, is at most 2.5% for a limit."""
        passed = []
        for (outcome, field), parts in self._excess.items():
            excess, slots = np.concatenate(parts), np.concatenate(self._slots)[:, None]
            (count, agents), mean = excess.shape, excess.sum(axis=0) / slots.sum()
            margin = np.full(agents, 1e-9 * self._limits[field])
            if count > 1:
                error = (excess - mean * slots).std(axis=0, ddof=1) / slots.mean() / count**0.5
                margin += stats.t.ppf(1 - 0.025 / agents, count - 1) * error
            if (mean > margin).any():
                passed.append(f"{outcome} is {mean[mean > margin].max():.3g} above {field}")
        return (
            f"passes a limit, and is not ranked: its mean {' and '.join(passed)}" if passed else ""
        )
