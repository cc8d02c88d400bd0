"""Run code in a new process, which starts with the large libraries imported. That saves seconds
each time. What depends on how Python starts needs `support.run_python`."""

import multiprocessing
import os
import sys
import tempfile
import types
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_LIBRARIES = ["numba", "scipy.stats", "matplotlib.figure", "torch._dynamo", "sb3_contrib"]


def _main(code, arguments, cwd, environment, folder):
    os.chdir(cwd)
    os.environ.update(environment)
    sys.argv, sys.path[:0] = ["-c", *arguments], [""]
    for stream, name in ((1, "out"), (2, "err")):
        os.dup2(os.open(Path(folder, name), os.O_WRONLY | os.O_CREAT), stream)
    sys.modules["__main__"] = module = types.ModuleType("__main__")
    exec(code, vars(module))


def run_forked(code, *arguments, cwd="."):
    """Returns what it prints."""
    _CONTEXT.set_forkserver_preload(_LIBRARIES)
    with tempfile.TemporaryDirectory() as folder:
        given = code, [*map(str, arguments)], cwd, dict(os.environ), folder
        process = _CONTEXT.Process(target=_main, args=given)
        process.start()
        process.join(600)
        process.kill()
        assert process.exitcode == 0, Path(folder, "err").read_text()
        return Path(folder, "out").read_text()
