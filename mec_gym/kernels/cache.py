"""Compiled kernels on disk: never stale, and compiled by one process while the others wait."""

import contextlib
import functools
import gc
import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock

from mec_gym.errors import notice

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (mec_gym\.[\w.]+) import", re.MULTILINE)


def cache_home() -> Path:
    """The folder of all compiled kernels."""
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("mec-gym"))


def expect_writable() -> None:
    """Raise OSError unless kernels can be kept."""
    cache_home().mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=cache_home()).close()


@functools.cache
def _source(module: str) -> bytes:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _folder(module: str) -> Path:
    """Named after the source of `module` and of all that it imports.

    Numba watches only the file that defines a kernel, so alone it would go on serving a caller
    after an edit to a callee in another file.
    """
    modules = [module]
    for name in modules:
        imported = {match.decode() for match in _IMPORT.findall(_source(name))}
        modules.extend(sorted(imported - set(modules)))
    digest = hashlib.sha256(b"".join(map(_source, modules))).hexdigest()[:16]
    checked = "-checked" if numba.config.BOUNDSCHECK else ""  # Numba would serve either for both
    return cache_home() / f"{module}-{digest}{checked}"


class _Locator(caching._CacheLocator):
    """It ignores where the package lies and whether the folder is writable, so that a cache can be
    copied into an image."""

    def __init__(self, function: Any) -> None:
        self._function = function

    @classmethod
    def from_function(cls, function: Any, _: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return str(_folder(self._function.__module__))

    def get_source_stamp(self) -> int:
        return 0  # the folder's name is the stamp

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)


class _Files(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]


class _Cache(caching.FunctionCache):
    _impl_class = _Files

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # a crash or a full disk damaged a file, and unpickling raises anything
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            _say(f"Compiling kernels, for some seconds. This happens once; see {cache_home()}.")
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except OSError as error:
            _say(
                f"The kernels cannot be kept in {cache_home()} ({error.strerror}), so each process "
                "compiles them again. Set NUMBA_CACHE_DIR to a writable folder."
            )


@functools.cache
def _say(message: str) -> None:
    if not os.environ.get("MEC_GYM_QUIET"):
        notice(message)


@contextlib.contextmanager
def _alone(path: Path) -> Iterator[None]:
    """Hold a lock that the system frees if the process dies, where the folder allows one."""
    import filelock

    lock = filelock.FileLock(path)
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, NotImplementedError):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                held.enter_context(lock.acquire(timeout=1))
            except filelock.Timeout:
                _say("Waiting for another process, which is compiling kernels. This happens once.")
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
    dispatcher._cache = _Cache(function)
    lock = _folder(function.__module__) / f"{function.__name__}.lock"

    def compile_alone(kinds: Any) -> Any:
        if (known := dispatcher.overloads.get(tuple(kinds))) is not None:
            return known.entry_point
        # Numba looks into the cache first, so whoever has waited finds the kernel there.
        with global_compiler_lock, _alone(lock), _without_collector():
            return compile_(kinds)

    dispatcher.compile = compile_alone
