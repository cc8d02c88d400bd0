"""Timers, and ratios with their spread."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def seconds(work: Callable[[], Any]) -> float:
    """The wall time of a call."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def figure(value: float) -> str:
    """A number to three digits, without an exponent."""
    return f"{float(f'{value:.3g}'):,.12g}"


def spread(values: Sequence[float] | np.ndarray) -> str:
    """The median, with the least and the largest."""
    return f"{figure(float(np.median(values)))} ({figure(min(values))} to {figure(max(values))})"


def verdict(values: Sequence[float] | np.ndarray, target: float, at_most: bool = False) -> str:
    """Whether the median meets a target."""
    met = np.median(values) <= target if at_most else np.median(values) >= target
    return f"{figure(target)}: {'met' if met else 'missed'}"
