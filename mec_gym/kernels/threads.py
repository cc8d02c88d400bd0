"""Sharing short jobs among the processor's cores."""

import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from mec_gym.kernels.arrays import Array

Item = TypeVar("Item")
Result = TypeVar("Result")

_MARGIN = 16  # values


def core_count() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def private_copy(array: Array) -> Array:
    """A copy that shares no cache line with what another thread writes."""
    copy = np.empty(array.size + 2 * _MARGIN, array.dtype)[_MARGIN:-_MARGIN].reshape(array.shape)
    copy[...] = array
    return copy


@functools.cache
def _pool() -> ThreadPoolExecutor:
    """Kept between calls, since starting a thread can take as long as a step."""
    return ThreadPoolExecutor(thread_name_prefix="mec-gym")


# A forked child has none of the pool's threads, and would wait for them for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def side_by_side(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Run the first job here, and the others on other threads. All end before it returns."""
    futures = [_pool().submit(job) for job in jobs[1:]]
    try:
        return [jobs[0](), *(future.result() for future in futures)]
    except BaseException:
        wait(futures)
        raise


def on_another_thread(job: Callable[[], Result]) -> Result:
    """Run a job away from the caller's thread. HiGHS needs this: its first solve on a thread fixes
    its number of workers there, and it then refuses a user's solve that asks for another."""
    return _pool().submit(job).result()


def shared_out(
    job: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> Iterator[Result]:
    """A job's result for each item, in order. An interrupt cancels the jobs that have not begun."""
    if threads == 1 or len(items) == 1:
        yield from map(job, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(job, items)
    finally:
        pool.shutdown(cancel_futures=True)
