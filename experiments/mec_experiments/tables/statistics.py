"""Means with 95% intervals."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from mec_gym.kernels.arrays import Array

_RESAMPLES = 2000
_ROUNDING = 1e-9
_MANY = 50_000  # samples, from which a mean is as good as normal, and resampling takes too long


class Estimate(NamedTuple):
    """A value and its interval. The ends are NaN if there are too few samples to tell."""

    value: float
    low: float
    high: float

    def at_least(self, floor: float) -> "Estimate":
        """The estimate of something that cannot lie below `floor`."""
        return Estimate(*(max(end, floor) for end in self))  # NaN stays NaN


def over_instances(samples: Array, statistic: Callable[..., Any] = np.mean) -> Estimate:
    """A percentile bootstrap, which follows skewed gaps, widened as Student's t for few samples.

    NaN samples are left out; the caller shows how many there are.
    """
    samples = samples[~np.isnan(samples)]
    count = len(samples)
    value = float(statistic(samples)) if count else math.nan
    if count < 2:
        return Estimate(value, math.nan, math.nan)
    if count > _MANY and statistic is np.mean:
        half = stats.norm.ppf(0.975) * float(stats.sem(samples))
        return Estimate(value, value - half, value + half)
    bootstrap = _bootstrap if count <= _MANY else _bootstrap.__wrapped__  # too large to keep
    low, high = bootstrap(samples.tobytes(), samples.dtype.str, statistic)
    widen = stats.t.ppf(0.975, count - 1) / stats.norm.ppf(0.975) * math.sqrt(count / (count - 1))
    return Estimate(
        value,
        value - widen * max(0.0, value - low),
        value + widen * max(0.0, high - value),
    )


@functools.lru_cache(64)  # a report asks for each interval in several tables and figures
def _bootstrap(content: bytes, dtype: str, statistic: Callable[..., object]) -> tuple[float, float]:
    samples = np.frombuffer(content, dtype)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # constant samples are fine: their interval is a point
        return stats.bootstrap(
            (samples,),
            statistic,
            n_resamples=_RESAMPLES,
            batch=1 + 2**22 // len(samples),
            method="percentile",
            random_state=np.random.default_rng(0),
        ).confidence_interval


def rests_on_few(samples: Array) -> bool:
    """Whether a table of runs by instances is too skewed for its interval to hold. By Cochran's
    rule (Sampling Techniques, 1977), a mean needs 25 samples for each unit of squared skewness.
    Samples that are all equal show nothing of rare exceptions either."""
    means = _mean(samples, 0)
    means = means[np.isfinite(means)]
    if len(means) < 2 or np.ptp(means) <= _ROUNDING * max(1.0, np.abs(means).max()):
        return len(means) > 0
    centred = (means - means.mean()) / np.ptp(means)
    return len(means) < 25 * np.mean(centred**3) ** 2 / np.mean(centred**2) ** 3


def _mean(samples: Array, axis: int) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a row or column may be all NaN
        return np.nanmean(samples, axis=axis)


def _spread_of_runs(samples: Array) -> float:
    """Half of Student's interval on the runs' means. NaN if a run has no sample at all."""
    by_run = _mean(samples, 1)
    if len(by_run) < 2:
        return 0.0
    with np.errstate(over="ignore"):
        return stats.t.ppf(0.975, len(by_run) - 1) * by_run.std(ddof=1) / math.sqrt(len(by_run))


def _widened(estimate: Estimate, *spreads: float) -> Estimate:
    value, low, high = estimate
    if not any(spreads):
        return estimate
    return Estimate(
        value, value - math.hypot(value - low, *spreads), value + math.hypot(high - value, *spreads)
    )


def over_runs(samples: Array) -> Estimate:
    """The mean of a table of runs by instances. The uncertainty over instances and that over runs
    (Student's t on the runs' means) add in quadrature."""
    return _widened(over_instances(_mean(samples, 0)), _spread_of_runs(samples))


def paired_difference(first: Array, second: Array) -> Estimate:
    """The mean of one table of runs by instances less another's. The runs of both count."""
    of_first, of_second = _mean(first, 0), _mean(second, 0)
    spreads = _spread_of_runs(first - of_second), _spread_of_runs(of_first - second)
    return _widened(over_instances(of_first - of_second), *spreads)
