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
_IMPORT = re.compile(
    rb"^[ \t]*(?:from (mec_gym[\w.]*) import (\([^)]*\)|.*)|import (mec_gym[\w.]*))", re.MULTILINE
)


def cache_home() -> Path | None:
    """The folder of all that is cached. A user with no home folder has none."""
    try:
        home = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("mec-gym")
    except (RuntimeError, KeyError):
        return None
    return None if home.startswith("~") else Path(home)


def expect_writable() -> None:
    """Raise OSError unless kernels can be kept."""
    if (home := cache_home()) is None:
        raise OSError("there is no home folder to keep kernels in; set NUMBA_CACHE_DIR")
    home.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=home).close()


@functools.cache
def _source(module: str) -> bytes:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _imports(module: str) -> set[str]:
    """The modules that one imports. In `from package import name`, the name may be one."""
    found = set()
    for package, names, plain in _IMPORT.findall(_source(module)):
        found |= {package or plain, *(package + b"." + n for n in re.findall(rb"\w+", names))}
    return {name for name in map(bytes.decode, found) if _source(name)}


def dependencies(module: str) -> list[str]:
    """A module, and all of this package's that it imports, directly or not."""
    modules = [module]
    for name in modules:
        modules.extend(sorted(_imports(name) - set(modules)))
    return modules


@functools.cache
def _folder(module: str) -> Path | None:
    """Named after Numba's version, and the source of `module` and of all that it imports.

    Numba watches only the file that defines a kernel, so alone it would go on serving a caller
    after an edit to a callee in another file. Others' modules get no cache for that reason.
    """
    if (home := cache_home()) is None or not _source(module):
        return None
    digest = hashlib.sha256(b"".join(map(_source, dependencies(module)))).hexdigest()[:16]
    checked = "-checked" if numba.config.BOUNDSCHECK else ""  # Numba would serve either for both
    return home / f"numba-{numba.__version__}{checked}" / f"{module}-{digest}"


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
            # On Windows, a lock that cannot be written looks like one that is held.
            path.open("ab").close()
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
    if (folder := _folder(function.__module__)) is None:
        return
    cache = dispatcher._cache = _Cache(function, folder / f"{function.__name__}.lock")

    def compile_alone(kinds: Any) -> Any:
        if (known := dispatcher.overloads.get(tuple(kinds))) is not None:
            return known.entry_point
        with global_compiler_lock, cache.held, _without_collector():
            return compile_(kinds)

    dispatcher.compile = compile_alone
