"""How kernels are compiled and called.

Kernels never allocate, so they are compiled without reference counting, which would otherwise
cost an atomic operation for each array of a named tuple at each call. Fast-math stays off.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from mec_gym.kernels.cache import keep_on_disk
from mec_gym.kernels.compiler import KERNELS, ROUTINES

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
ROUTINE_OPTIONS = _OPTIONS | {"pipeline_class": ROUTINES}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled = numba.njit(nogil=True, pipeline_class=KERNELS, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        keep_on_disk(compiled)
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Let kernels call a function. Called from Python, it stays plain Python."""
    return cast(Function, register_jitable(**ROUTINE_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A `routine` that is inlined, for short or hot functions."""
    return cast(Function, register_jitable(forceinline=True, **ROUTINE_OPTIONS)(function))


class Shortcuts:
    """Calls kernels without working out their arguments' types, which takes longer than a step.

    Between calls of one kernel, only the last argument may change its type: it is a list of whole
    numbers, and is converted. Nothing checks the others.
    """

    def __init__(self) -> None:
        self._entries: dict[Any, Callable[..., Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Shortcuts, ()

    def __call__(self, function: Any, *arguments: Any) -> None:
        fixed, numbers = arguments[:-1], np.ascontiguousarray(arguments[-1], np.int64)
        if numbers.ndim != 1:
            raise ValueError(f"expected a list of whole numbers, not shape {numbers.shape}")
        (self._entries.get(function) or self._enter(function, *fixed, numbers))(*fixed, numbers)

    def trusting(self, function: Any, *arguments: Any) -> Any:
        """The result of a kernel whose arguments never change their types."""
        return (self._entries.get(function) or self._enter(function, *arguments))(*arguments)

    def _enter(self, function: Any, *arguments: Any) -> Callable[..., Any]:
        kinds = tuple(map(numba.typeof, arguments))
        self._entries[function] = function if numba.config.DISABLE_JIT else function.compile(kinds)
        return self._entries[function]
