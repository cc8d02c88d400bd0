"""Timers, and ratios with their spread."""

import gc
import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

Result = TypeVar("Result")


def seconds(work: Callable[[], object]) -> float:
    """The wall time of a call."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def processor_seconds(
    work: Callable[..., Result], *arguments: object, **named: object
) -> tuple[float, Result]:
    """The processor time of a call, on all threads, and its result."""
    began = time.process_time()
    result = work(*arguments, **named)
    return time.process_time() - began, result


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


def peak_bytes(work: Callable[[], object]) -> int:
    """Kernels never allocate, so Python's tracer, which NumPy reports to, sees all the memory."""
    gc.collect()
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
