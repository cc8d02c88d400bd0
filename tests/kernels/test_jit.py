import importlib
import inspect
import os
import pkgutil
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
from support import ROOT, run_python

import mec_gym
from mec_gym.core.episodes import open_episodes
from mec_gym.kernels import cache
from mec_gym.kernels.jit import Shortcuts, kernel


def test_kernels_take_actions_of_any_integer_type_and_layout():
    problem = mec_gym.get_problem("multicell")
    episodes = open_episodes(problem, problem.generate(2).data, 2)
    episodes.start(np.arange(2), np.arange(2))
    for actions in (np.array([1, 2]), np.array([3, 4], np.int8), np.array([5, 0, 6, 0])[::2]):
        episodes.step(actions)
    assert np.sort(episodes.board.choice)[:, -3:].tolist() == [[0, 2, 4], [1, 3, 5]]
    with pytest.raises(ValueError, match="shape"):
        episodes.step(np.zeros((2, 1), np.int64))


def test_a_shortcut_follows_the_type_and_layout_of_its_first_call():
    total = kernel(lambda values: values[0] + values[1])
    values = np.arange(1, 5)
    for given in (values, values[::2], values / 2, values.astype(np.int8), values):
        assert Shortcuts().trusting(total, given) == given[0] + given[1]


def test_every_pass_that_is_left_out_is_one_of_numbas():
    from numba.core.compiler_machinery import _pass_registry

    from mec_gym.kernels.private import compiler

    assert set(compiler._IDLE_PASSES) <= {kind.name() for kind in _pass_registry._registry}


def test_the_kernel_cache_is_reused_never_stale_and_optional(tmp_path):
    shutil.copytree(
        ROOT / "mec_gym",
        tmp_path / "mec_gym",
        ignore=shutil.ignore_patterns("__pycache__", "*.json"),
    )
    code = """
import numpy as np
from mec_gym.problems.vm_rate import model
one = model.Instance(*np.ones((5, 1, 2)) * [[[9]], [[9]], [[0]], [[1]], [[1]]], np.ones(1),
np.ones(1))
print(model.complete(one, np.zeros(1, int), np.ones((1, 2), int))["compute_s"][0].round(3),
len(model._complete.stats.cache_misses))
"""

    def run(cache):
        environment = os.environ | {
            "NUMBA_CACHE_DIR": str(tmp_path / cache),
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        return run_python(code, cwd=tmp_path, env=environment).split()

    assert run("cache") == ["0.9", "1"]
    assert run("cache") == ["0.9", "0"]
    for damaged in ("*.nbi", "*.nbc"):
        for path in (tmp_path / "cache").rglob(damaged):
            path.write_bytes(b"")
        assert [run("cache"), run("cache")] == [["0.9", "1"], ["0.9", "0"]]
    callee = tmp_path / "mec_gym/maths/virtual_machines.py"
    callee.write_text(callee.read_text().replace("max(0, machines - 1)", "machines"))
    assert run("cache") == ["0.947", "1"]
    (tmp_path / "a-file").touch()  # no folder can be made below it, whoever runs the test
    assert run("a-file/cache") == ["0.947", "1"]
    assert not list((tmp_path / "mec_gym").rglob("__pycache__"))  # so the install may be read-only


STEPS = """
import gymnasium as gym, hashlib, mec_gym
env, digest = gym.make("mec_gym/VmRate-v0", scenario="hard").unwrapped, hashlib.sha256()
env.reset(seed=0)
for action in (3, 1, 0):
    observation, reward, *_ = env.step(action)
    digest.update(observation.tobytes() + repr(reward).encode())
from mec_gym.problems.vm_rate import episode
print(digest.hexdigest(), len(episode._begin.stats.cache_misses))
"""


def test_workers_that_start_together_compile_once_and_agree_with_numbas_own_compiler(tmp_path):
    def start(cache, before=""):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache), "MEC_GYM_QUIET": ""}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", before + STEPS], env=environment, **pipes)

    untested = "import numba; numba.__version__ = '0.1.0'"
    processes = [start("shared"), start("shared"), start("shared"), start("stock", untested)]
    *workers, stock = (process.communicate(timeout=280) for process in processes)
    assert [process.returncode for process in processes] == [0] * 4
    digest = stock[0].split()[0]
    assert sorted(out.split() for out, _ in workers) == [[digest, n] for n in "001"]
    assert stock[1].count("Compiling kernels") == 1
    assert "This happens once" in stock[1]
    # An image holds the cache at another path than it was built at.
    shutil.copytree(tmp_path / "shared", tmp_path / "copy", copy_function=shutil.copyfile)
    assert start("copy").communicate(timeout=280) == (f"{digest} 0\n", "")


def _reached(function, seen):
    """Every function of the package that one can call, found from the names in its code."""
    values = [function.__globals__.get(name) for name in function.__code__.co_names]
    for module in [value for value in values if inspect.ismodule(value)]:
        values += [getattr(module, name, None) for name in function.__code__.co_names]
    for value in (getattr(value, "py_func", value) for value in values):
        if (
            inspect.isfunction(value)
            and value.__module__.startswith("mec_gym")
            and value not in seen
        ):
            seen.add(value)
            _reached(value, seen)
    return seen


def test_every_routine_that_a_kernel_reaches_is_in_its_key():
    names = (found.name for found in pkgutil.walk_packages(mec_gym.__path__, "mec_gym."))
    members = (value for name in names for value in vars(importlib.import_module(name)).values())
    reached = {
        (kernel.py_func.__module__, function.__module__)
        for kernel in members
        if isinstance(kernel, numba.core.dispatcher.Dispatcher)
        for function in _reached(kernel.py_func, set())
    }
    assert ("mec_gym.problems.online.planners", "mec_gym.problems.online.rules") in reached
    assert [(own, other) for own, other in reached if other not in cache.dependencies(own)] == []


def test_a_warm_process_takes_no_lock_and_a_process_without_a_home_runs():
    def run(before, **environment):
        return run_python(before + STEPS, env=os.environ | environment).split()

    digest = run("")[0]
    assert run("import filelock; filelock.FileLock = None") == [digest, "0"]
    homeless = """
import platformdirs
def fail(name): raise RuntimeError("Could not determine home directory.")
platformdirs.user_cache_dir = fail
"""
    assert run(homeless, NUMBA_CACHE_DIR="") == [digest, "1"]


def test_each_version_of_numba_has_a_folder(monkeypatch):
    usual = cache.folder_of("mec_gym.kernels.rng")
    monkeypatch.setattr(numba, "__version__", "0.1.0")
    assert cache.folder_of.__wrapped__("mec_gym.kernels.rng").parent != usual.parent


def test_with_the_gate_shut_plain_numba_gives_the_same_results():
    code = """
import sys, gymnasium as gym, mec_gym, numpy as np
from mec_gym.kernels.jit import kernel, prefetch
kernel(lambda values: prefetch((values,), 0))(np.zeros((1, 1)))
for env_id, options in (("Makespan", {"scenario": "hard"}), ("VmRate", {})):
    env = gym.make(f"mec_gym/{env_id}-v0", **options).unwrapped
    env.reset(seed=0)
    while not any((result := env.step(int(env.action_masks().nonzero()[0][-1])))[2:4]):
        print(result[0].tobytes().hex(), result[1])
print("mec_gym.kernels.private" in sys.modules)
"""
    *opened, used = run_python(code).splitlines()
    *shut, unused = run_python("import numba; numba.__version__ = '0.1.0'" + code).splitlines()
    assert (opened, used, unused) == (shut, "True", "False")
