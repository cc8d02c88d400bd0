"""How kernels are compiled and cached.

Kernels never allocate, so they are compiled without reference counting, which would otherwise
cost an atomic operation for each array of a named tuple at each call. Fast-math stays off.
"""

import contextlib
import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (mec_gym\.[\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    folder = _cache_folder(function.__module__)
    if folder is not None and not numba.config.DISABLE_JIT:
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = previous
        _survive_damage(compiled._cache)
    return cast(Function, compiled)


def _survive_damage(cache: Any) -> None:
    """Take a damaged cache file, as a crash or a full disk leaves one, for a missing one."""
    load = cache.load_overload

    def load_or_forget(signature: Any, context: Any) -> Any:
        try:
            return load(signature, context)
        except Exception:  # unpickling can raise anything
            with contextlib.suppress(OSError):
                cache.flush()
            return None

    cache.load_overload = load_or_forget


def routine(function: Function) -> Function:
    """Let kernels call a function. Called from Python, it stays plain Python."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A `routine` that is inlined, for short or hot functions."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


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


@functools.cache
def _source(module: str) -> bytes:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _cache_folder(module: str) -> Path | None:
    """A writable folder named after the source of `module` and of all that it imports.

    Numba watches only the file that defines a kernel, so alone it would go on serving a caller
    after an edit to a callee in another file.
    """
    modules = [module]
    for name in modules:
        imported = {match.decode() for match in _IMPORT.findall(_source(name))}
        modules.extend(sorted(imported - set(modules)))
    digest = hashlib.sha256(b"".join(map(_source, modules))).hexdigest()[:16]
    checked = "-checked" if numba.config.BOUNDSCHECK else ""  # Numba would serve either for both
    base = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("mec-gym")
    folder = Path(base, f"{module}-{digest}{checked}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder
