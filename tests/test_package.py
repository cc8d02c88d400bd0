"""The package as a whole: imports, the kernel cache, plug-ins and the wheel."""

import ast
import os
import shutil
import subprocess
import sys
import tarfile
import zipfile

import pytest
from support import ROOT, run_python

import mec_agents
import mec_experiments
import mec_gym

PACKAGES = {
    "mec_gym": ROOT / "mec_gym",
    "mec_agents": ROOT / "agents/mec_agents",
    "mec_experiments": ROOT / "experiments/mec_experiments",
}


def imports_of(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    plain = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return plain + [node.module for node in nodes if isinstance(node, ast.ImportFrom)]


def test_heavy_libraries_are_imported_only_when_needed():
    code = """
import sys
from mec_experiments.cli import cli
heavy = lambda: sorted({"torch", "matplotlib", "numba", "cvxpy"} & set(sys.modules))
cli.main(["--help"], standalone_mode=False)
import gymnasium, mec_gym
print(heavy())
gymnasium.make("mec_gym/VmRate-v0").reset(seed=0)
print(heavy())
"""
    assert run_python(code).splitlines()[-2:] == ["[]", "['numba']"]


def test_imports_run_one_way_and_no_problem_imports_another():
    banned = {
        "mec_gym": ("torch", "mec_agents", "mec_experiments"),
        "mec_agents": ("mec_experiments", "mec_gym.problems"),
    }
    for package, names in banned.items():
        for path in PACKAGES[package].rglob("*.py"):
            assert not [name for name in imports_of(path) if name.startswith(names)], path
    for path in (ROOT / "mec_gym/problems").glob("*/*.py"):
        assert {
            name.split(".")[2] for name in imports_of(path) if name.startswith("mec_gym.problems.")
        } <= {path.parent.name}


@pytest.mark.parametrize("package", [mec_gym, mec_agents, mec_experiments])
def test_every_public_name_exists_and_is_documented(package):
    page = (ROOT / "docs/architecture.md").read_text()
    for name in package.__all__:
        assert getattr(package, name).__doc__
        assert f"`{name}`" in page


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
    callee = tmp_path / "mec_gym/maths/virtual_machines.py"
    callee.write_text(callee.read_text().replace("max(0, machines - 1)", "machines"))
    assert run("cache") == ["0.947", "1"]
    (tmp_path / "a-file").touch()  # no folder can be made below it, whoever runs the test
    assert run("a-file/cache") == ["0.947", "1"]
    assert not list((tmp_path / "mec_gym").rglob("__pycache__"))  # so the install may be read-only


@pytest.mark.parametrize("first", ["mec_gym", "edge_cache"])
def test_a_plug_in_gets_environments_checks_training_and_comparison(tmp_path, first):
    example = ROOT / "examples/edge_cache"
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=example,
        check=True,
        capture_output=True,
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    code = f"""
import {first}, mec_gym
mec_gym.check_problem("edge-cache", scenario="roomy")
if "{first}" == "mec_gym":
    import mec_agents, mec_experiments
    mec_agents.train("edge-cache", "run", algo="reinforce", settings={{"steps": 50_000}})
    results = mec_experiments.compare("edge-cache", ["run"])
    mec_experiments.write_report(results, "report")
    assert results.lead("run", "random").low > 0
    assert results.row("nothing").objective.max() == 0
print(mec_gym.list_problems()["edge-cache"])
"""
    printed = run_python(
        code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    )
    assert printed.strip() == "['edge_cache/EdgeCache-v0']"


def test_the_wheel_and_sdist_hold_the_data(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    in_wheel = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as sdist:
        in_sdist = {name.partition("/")[2] for name in sdist.getnames()}
    assert {name.split("/")[0] for name in in_wheel if "dist-info" not in name} == set(PACKAGES)
    for folder in PACKAGES.values():
        for path in (p for p in folder.rglob("*") if p.is_file() and "__pycache__" not in p.parts):
            assert path.relative_to(folder.parent).as_posix() in in_wheel
            assert path.relative_to(ROOT).as_posix() in in_sdist
    assert f"version: {mec_gym.__version__}" in (ROOT / "CITATION.cff").read_text()
    assert mec_gym.__version__ in subprocess.check_output(
        [sys.executable, "-m", "mec_gym", "--version"], text=True
    )
