"""Compiled kernels on disk: compiled by one process while the others wait."""

import contextlib
import gc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock

from mec_gym.kernels.cache import announce_compiling, cache_home, folder_of, say_once


class _Locator(caching._CacheLocator):
    """It ignores where the package lies and whether the folder is writable, so that a cache can be
    copied into an image."""

    def __init__(self, function: Any) -> None:
        self._function = function

    @classmethod
    def from_function(cls, function: Any, _: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return str(folder_of(self._function.__module__))

    def get_source_stamp(self) -> int:
        return 0  # the folder's name is the stamp

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)


class _Files(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]


class _Cache(caching.FunctionCache):
    _impl_class = _Files

    def __init__(self, function: Any, lock: Path) -> None:
        super().__init__(function)
        self._lock = lock
        self.held = contextlib.ExitStack()
        """From a miss until the kernel is compiled, this holds the lock."""

    def _load(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a crash or a full disk damaged a file, and unpickling raises anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := self._load(signature, context)) is None:
            self.held.enter_context(_alone(self._lock))
            if (found := self._load(signature, context)) is None:  # whoever waited may find it
                announce_compiling()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except OSError as error:
            say_once(
                f"The kernels cannot be kept in {cache_home()} ({error.strerror}), so each process "
                "compiles them again. Set NUMBA_CACHE_DIR to a writable folder."
            )


@contextlib.contextmanager
def _alone(path: Path) -> Iterator[None]:
    """Hold a lock that the system frees if the process dies, where the folder allows one."""
    import filelock

    lock = filelock.FileLock(path)
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True)
            # On Windows, a lock that cannot be written looks like one that is held.
            path.open("ab").close()
            try:
                held.enter_context(lock.acquire(timeout=1))
            except filelock.Timeout:
                say_once(
                    "Waiting for another process, which is compiling kernels. This happens once."
                )
                held.enter_context(lock.acquire())
        yield


@contextlib.contextmanager
def _without_collector() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for cycles is wasted time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def keep_on_disk(dispatcher: Any) -> None:
    """Make a Numba function use the cache."""
    function, compile_ = dispatcher.py_func, dispatcher.compile
    if (folder := folder_of(function.__module__)) is None:
        return
    cache = dispatcher._cache = _Cache(function, folder / f"{function.__name__}.lock")

    def compile_alone(kinds: Any) -> Any:
        if (known := dispatcher.overloads.get(tuple(kinds))) is not None:
            return known.entry_point
        with global_compiler_lock, cache.held, _without_collector():
            return compile_(kinds)

    dispatcher.compile = compile_alone
