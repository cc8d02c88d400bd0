"""How kernels are compiled and called. Fast-math stays off.

Numba's private names make compiling and calling quicker. They are used only with its tested
releases; any other gives the same results through its public interface.
"""

import contextlib
import functools
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.cache import announce_compiling, expect_writable, folder_of

Function = TypeVar("Function", bound=Callable[..., Any])

_TESTED = ("0.68.",)
GATE_OPEN = numba.__version__.startswith(_TESTED) and not numba.config.DISABLE_JIT

if GATE_OPEN:
    from mec_gym.kernels.private.compiler import KERNEL_OPTIONS, ROUTINE_OPTIONS
    from mec_gym.kernels.private.entries import entry_point
    from mec_gym.kernels.private.prefetch import prefetch
    from mec_gym.kernels.private.store import keep_on_disk
else:
    KERNEL_OPTIONS = ROUTINE_OPTIONS = {"error_model": "numpy"}

    class _Notice(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"].py_func.__module__.startswith("mec_gym."):
                announce_compiling()

        def on_end(self, ended: object) -> None:
            """Nothing is left to say."""

    event.register("numba:compile", _Notice())

    @register_jitable
    def prefetch(arrays: tuple[Array, ...], row: int) -> None:
        """A hint to the processor, which plain Numba cannot give."""


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled = numba.njit(nogil=True, **KERNEL_OPTIONS)(function)
    if GATE_OPEN:
        keep_on_disk(compiled)
    elif (folder := folder_of(function.__module__)) is not None:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder / "plain")
        with contextlib.suppress(OSError, RuntimeError):  # it is compiled each time then
            expect_writable()
            compiled = numba.njit(nogil=True, cache=True, **KERNEL_OPTIONS)(function)
        numba.config.CACHE_DIR = usual
    return cast(Function, compiled)


_allowance_s = [0.0, 0.3]  # what is left for interpreting, and what may still be granted
_INTERPRETED_VALUES = 4096


def start_quickly() -> None:
    """For a moment, once in a process, let `small_kernel`s run as plain Python if they would have
    to be compiled. A model in NumPy then takes its first steps without waiting for the compiler."""
    _allowance_s[:] = sum(_allowance_s), 0.0


def stop_interpreting() -> None:
    """Compile from now on, as before a timing."""
    _allowance_s[:] = 0.0, 0.0


def small_kernel(function: Function) -> Function:
    """A `kernel` that gives the same bits in plain Python, and so can serve `start_quickly`."""
    compiled, folder = kernel(function), folder_of(function.__module__)
    cold = functools.cache(
        lambda: folder is None or not any(folder.rglob(f"*.{function.__name__}-*"))
    )

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if _allowance_s[0] <= 0 or not cold() or max(map(np.size, arguments)) > _INTERPRETED_VALUES:
            return compiled(*arguments)
        began = time.perf_counter()
        with np.errstate(all="ignore"):
            result = function(*arguments)
        _allowance_s[0] -= time.perf_counter() - began
        return result

    return cast(Function, call)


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

    def __reduce__(self) -> tuple[object, ...]:
        return Shortcuts, ()

    def __call__(self, function: Any, *arguments: Any) -> None:
        fixed, numbers = arguments[:-1], np.ascontiguousarray(arguments[-1], np.int64)
        if numbers.ndim != 1:
            raise ValueError(f"expected a list of whole numbers, not shape {numbers.shape}")
        (self._entries.get(function) or self._enter(function, *fixed, numbers))(*fixed, numbers)

    def trusting(self, function: Callable[..., object], *arguments: object) -> Any:
        """The result of a kernel whose arguments never change their types."""
        return (self._entries.get(function) or self._enter(function, *arguments))(*arguments)

    def _enter(self, function: Any, *arguments: object) -> Callable[..., Any]:
        self._entries[function] = entry_point(function, arguments) if GATE_OPEN else function
        return self._entries[function]
