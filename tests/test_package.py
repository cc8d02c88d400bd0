import contextlib
import importlib.metadata
import inspect
import os
import pkgutil
import re
import subprocess
import sys
import tarfile
import zipfile

import pytest
from packaging.specifiers import SpecifierSet
from support import ROOT, run_python

import mec_agents
import mec_experiments
import mec_gym

PACKAGES = {
    "mec_gym": ROOT / "mec_gym",
    "mec_agents": ROOT / "agents/mec_agents",
    "mec_experiments": ROOT / "experiments/mec_experiments",
}


def test_heavy_libraries_are_imported_only_when_needed():
    code = """
import sys
from mec_experiments.cli import cli
heavy = lambda: sorted({"torch", "matplotlib", "numba", "cvxpy"} & set(sys.modules))
cli.main(["--help"], standalone_mode=False)
assert "numpy" not in sys.modules
import gymnasium, mec_gym
print(heavy())
gymnasium.make("mec_gym/VmRate-v0").reset(seed=0)
print(heavy())
"""
    assert run_python(code).splitlines()[-2:] == ["[]", "['numba']"]


def test_the_reference_holds_every_public_name_and_explains_each_argument():
    entries = re.findall(
        r"^\.\. auto\w+:: ([\w.]+)(\(\))?\n(?:   :members: (.*))?",
        (ROOT / "docs/site/api.rst").read_text(),
        re.MULTILINE,
    )
    public = {
        f"{p.__name__}.{n}" for p in (mec_gym, mec_agents, mec_experiments) for n in p.__all__
    }
    assert public <= {path for path, *_ in entries}
    missing = []
    for path, never_built, members in entries:
        thing = pkgutil.resolve_name(path)
        for member in ["", *re.findall(r"\w+", members)]:
            part = getattr(thing, member) if member else thing
            text = inspect.getdoc(part) or ""
            takes = callable(part) and not path.endswith(("Error", "Warning"))
            names = (
                inspect.signature(part).parameters if takes and (member or not never_built) else []
            )
            missing += [f"{path} {member}"] * (not text) + [
                f"{path} {member}: {name}"
                for name in names
                if name != "self" and name[0] != "_" and not re.search(rf"\b{name}\b.*:", text)
            ]
    assert not missing, "\n".join(missing)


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


@pytest.mark.parametrize("folder", [*PACKAGES.values(), ROOT / "tests"], ids=lambda path: path.name)
def test_few_modules_lie_loose(folder):
    assert len(list(folder.glob("*.py"))) <= 7


def test_every_pin_allows_every_python_that_the_readme_names():
    assert "Python 3.11 to 3.13" in (ROOT / "README.md").read_text()
    for pin in re.findall(r"^([\w.-]+)==", (ROOT / "constraints.txt").read_text(), re.MULTILINE):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            allowed = SpecifierSet(importlib.metadata.metadata(pin).get("Requires-Python", ""))
            assert all(python in allowed for python in ("3.11.0", "3.12.0", "3.13.0")), pin


def test_the_demo_installs_no_extra():
    planned = subprocess.check_output(
        ["make", "--no-print-directory", "--dry-run", "--always-make", "demo"], cwd=ROOT, text=True
    )
    assert "--editable ." in planned
    assert "[" not in re.sub(r"-x '.*'", "", planned)
