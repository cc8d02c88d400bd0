"""The arguments that many calls share, checked."""

import numpy as np

from mec_gym.errors import InputError, brief, within
from mec_gym.kernels.threads import core_count
from mec_gym.schema.fields import Field


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """An argument that must be a whole number in a range."""
    with within(name):
        return int(Field(low=low, high=high, whole=True).read(value))


def read_seed(seed: object) -> int:
    """Check a seed, and return it as a whole number."""
    return whole_number("seed", seed, 0, 2**53)


def read_count(count: object) -> int:
    """A number of instances."""
    return whole_number("count", count, 1, 10**8)


def thread_count(threads: int | None) -> int:
    """The number of threads asked for, or else one for each core."""
    return core_count() if threads is None else whole_number("threads", threads, 1, 4096)


def read_flag(name: str, value: object) -> bool:
    """An argument that is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}: {brief(value)} is neither True nor False")
    return bool(value)
