"""Run code in a new process, which starts with the large libraries imported. That saves seconds
each time. What depends on how Python starts needs `support.run_python`."""

import functools
import multiprocessing
import os
import sys
import tempfile
import types
from multiprocessing import forkserver
from pathlib import Path
from unittest import mock

_CONTEXT = multiprocessing.get_context("forkserver")
_TESTS = str(Path(__file__).parents[1])


@functools.cache
def _start_server():
    _CONTEXT.set_forkserver_preload(["suites.preloaded"])
    paths = os.pathsep.join(filter(None, (os.environ.get("PYTHONPATH"), _TESTS)))
    with mock.patch.dict(os.environ, PYTHONPATH=paths):  # the server ignores sys.path
        forkserver.ensure_running()


def forked_workers():
    """Let Dask's local workers start in the same way. It can be used with `with`."""
    import dask
    import distributed  # noqa: F401  # which sets its defaults, and must do so first

    if "suites.preloaded" in sys.modules:  # this process came from the server, which is running
        forkserver._forkserver.ensure_running = lambda: None
    else:
        _start_server()
    return dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})


def _main(code, arguments, cwd, environment, folder):
    os.chdir(cwd)
    multiprocessing.process.ORIGINAL_DIR = str(Path.cwd())  # its children look for modules there
    os.environ.update(environment)
    sys.argv, sys.path[:0] = ["-c", *arguments], [""]
    for stream, name in ((1, "out"), (2, "err")):
        os.dup2(os.open(Path(folder, name), os.O_WRONLY | os.O_CREAT), stream)
    sys.modules["__main__"] = module = types.ModuleType("__main__")
    exec(code, vars(module))


def start_forked(code, *arguments, cwd=".", folder):
    """The running process. It prints into the files "out" and "err" of `folder`."""
    _start_server()
    given = code, [*map(str, arguments)], cwd, dict(os.environ), folder
    process = _CONTEXT.Process(target=_main, args=given)
    process.start()
    return process


def run_forked(code, *arguments, cwd=".", exit_code=0):
    """Returns what it prints."""
    with tempfile.TemporaryDirectory() as folder:
        process = start_forked(code, *arguments, cwd=cwd, folder=folder)
        process.join(600)
        process.kill()
        assert process.exitcode == exit_code, Path(folder, "err").read_text()
        return Path(folder, "out").read_text()
