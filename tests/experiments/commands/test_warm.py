from suites.forked import run_forked
from support import run_cli

from mec_gym import InputError
from mec_gym.problems.vm_rate.episode import VmRateEpisodes

AFTER_WARM = """
import sys, mec_agents, mec_experiments
from mec_experiments.sweeps.warming import warm
from numba.core.dispatcher import Dispatcher

def compiled():
    modules = [m for name, m in list(sys.modules.items()) if name.startswith("mec_gym")]
    kernels = {f for m in modules for f in vars(m).values() if isinstance(f, Dispatcher)}
    return {(f.py_func.__module__, f.__name__, kinds) for f in kernels for kinds in f.overloads}

name, folder = sys.argv[1:]
list(warm([name]))
before = compiled()
mec_agents.train(name, folder, algo="reinforce", settings={"steps": 100, "checkpoints": 1})
mec_experiments.compare(name, {"mine": folder}, scenario="hard", count=5)
print(len(before) > 0, compiled() - before)
"""


def test_nothing_is_left_to_compile_after_warm(tmp_path):
    assert run_forked(AFTER_WARM, "vm-rate", tmp_path / "run").splitlines()[-1] == "True set()"


def test_warm_reports_a_problem_that_cannot_be_played(monkeypatch):
    def refuse(*_):
        raise InputError("no room")

    monkeypatch.setattr(VmRateEpisodes, "allocate", refuse)
    ran = run_cli("warm", "vm-rate")
    assert (ran.code != 0, ran.out) == (True, "")
    assert "no room" in ran.err


def test_warm_refuses_an_unknown_problem_and_a_folder_that_it_cannot_write(tmp_path, monkeypatch):
    assert "did you mean 'vm-rate'" in run_cli("warm", "vm-rate", "vmrate").err
    (tmp_path / "a-file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "a-file/cache"))
    ran = run_cli("warm", "vm-rate")
    assert (ran.code, ran.out) == (1, "")
    assert "a-file" in ran.err
