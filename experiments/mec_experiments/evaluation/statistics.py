"""Means with 95% intervals."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from mec_gym.kernels.arrays import Array

_RESAMPLES = 2000


class Estimate(NamedTuple):
    """A value and its interval. The ends are NaN if there are too few samples to tell."""

    value: float
    low: float
    high: float


def over_instances(samples: Array, statistic: Callable[..., Any] = np.mean) -> Estimate:
    """A percentile bootstrap, which follows skewed gaps, widened as Student's t for few samples.

    NaN samples are left out; the caller shows how many there are.
    """
    samples = samples[~np.isnan(samples)]
    count = len(samples)
    value = float(statistic(samples)) if count else math.nan
    if count < 2:
        return Estimate(value, math.nan, math.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # constant samples are fine: their interval is a point
        interval = stats.bootstrap(
            (samples,),
            statistic,
            n_resamples=_RESAMPLES,
            batch=1 + 2**22 // count,
            method="percentile",
            random_state=np.random.default_rng(0),
        ).confidence_interval
    widen = stats.t.ppf(0.975, count - 1) / stats.norm.ppf(0.975) * math.sqrt(count / (count - 1))
    return Estimate(
        value,
        value - widen * max(0.0, value - interval.low),
        value + widen * max(0.0, interval.high - value),
    )


def over_runs(samples: Array) -> Estimate:
    """The mean of a table of runs by instances. The uncertainty over instances and that over runs
    (Student's t on the runs' means) add in quadrature."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a row or column may be all NaN
        by_instance, by_run = np.nanmean(samples, axis=0), np.nanmean(samples, axis=1)
    value, low, high = over_instances(by_instance)
    if len(by_run) < 2:
        return Estimate(value, low, high)
    spread = stats.t.ppf(0.975, len(by_run) - 1) * by_run.std(ddof=1) / math.sqrt(len(by_run))
    return Estimate(
        value, value - math.hypot(value - low, spread), value + math.hypot(high - value, spread)
    )
