"""Where compiled kernels are kept, in folders whose names change with their source."""

import functools
import hashlib
import os
import re
import tempfile
from pathlib import Path

import numba
import platformdirs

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
def folder_of(module: str) -> Path | None:
    """Named after Numba's version, and the source of `module` and of all that it imports.

    Numba watches only the file that defines a kernel, so alone it would go on serving a caller
    after an edit to a callee in another file. Others' modules get no cache for that reason.
    """
    if (home := cache_home()) is None or not _source(module):
        return None
    digest = hashlib.sha256(b"".join(map(_source, dependencies(module)))).hexdigest()[:16]
    checked = "-checked" if numba.config.BOUNDSCHECK else ""  # Numba would serve either for both
    return home / f"numba-{numba.__version__}{checked}" / f"{module}-{digest}"


@functools.cache
def say_once(message: str) -> None:
    """Tell the user about the cache, unless MEC_GYM_QUIET is set."""
    if not os.environ.get("MEC_GYM_QUIET"):
        notice(message)


def announce_compiling() -> None:
    """Explain the wait."""
    say_once(f"Compiling kernels, for some seconds. This happens once; see {cache_home()}.")
