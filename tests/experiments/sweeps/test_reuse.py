"""A sweep reuses a cell only if it would come out the same."""

import csv
import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from suites.forked import run_forked
from support import variant

import mec_gym
from mec_experiments import run_sweep
from mec_experiments.sweeps.cell import Cell
from mec_experiments.sweeps.store import _can_be_reused
from mec_gym.registry.problems import entries


@pytest.fixture
def sweep(tmp_path):
    def run(grid, **options):
        (tmp_path / "grid.toml").write_text(f"count = 4\n{grid}")
        table, failed = run_sweep(tmp_path / "grid.toml", tmp_path / "out", serial=True, **options)
        assert failed.rows == []
        lines = csv.DictReader((tmp_path / "out/table.csv").read_text().splitlines())
        return float(list(lines)[-1]["objective"]), table.notes[-1].split(" cells")[0]

    return run


class Weighted:
    def __init__(self):
        self._hidden = {"weight": 1.0}  # where no reading of its code or attributes looks

    def __call__(self, outcomes):
        return self._hidden["weight"] * outcomes["rate_bps"].sum(axis=-1)


def test_a_variant_is_judged_by_what_it_does(sweep):
    objective, grid = Weighted(), 'problems = "mine"\nalgorithms = "tuned-rule"'
    with variant("vm-rate", objective, maximise=True):
        first, said = sweep(grid)
        assert said == "Reused 0 of 2"
        assert sweep(grid) == (first, "Reused 2 of 2")
        objective._hidden["weight"] = 2.0
        assert sweep(grid) == (pytest.approx(2 * first), "Reused 0 of 2")
        objective._hidden["weight"] = 1.0
        assert sweep(grid) == (first, "Reused 2 of 2")


def test_a_function_that_loads_a_file_runs_again(sweep, tmp_path, monkeypatch):
    (tmp_path / "filed.py").write_text(
        "import numpy as np\n"
        "def act(seen, mask):\n"
        "    return np.where(mask, np.load('weights.npy'), -np.inf).argmax()\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for weights in (-np.arange(13), np.arange(13)):
        np.save("weights.npy", weights)
        found.append(sweep('problems = "vm-rate"', policies={"mine": "filed:act"}))
    assert found[0] == (0, "Reused 0 of 2")
    assert found[1][0] > 0
    assert found[1][1] == "Reused 1 of 2"


def test_a_solver_and_a_scenario_that_are_registered_again_run_again(sweep, monkeypatch):
    problem = mec_gym.get_problem("vm-rate")
    monkeypatch.setattr(problem, "solvers", dict(problem.solvers))
    monkeypatch.setattr(problem, "scenarios", dict(problem.scenarios))
    monkeypatch.setattr(entries["vm-rate"], "calls", [])
    grid, found = 'problems = "vm-rate"\nscenarios = "own"\nalgorithms = "{}"', []
    for users in (2, 3):
        mec_gym.register_scenario("vm-rate", "own", {"users": users})
        found.append(sweep(grid.format("greedy"))[0])
    for members in (1, 2):
        mec_gym.register_solver(
            "vm-rate", "some", lambda data, _, k=members: (data.weight * np.arange(3)) < k
        )
        found.append(sweep(grid.format("some"))[0])
    assert found[0] != found[1]
    assert found[2] != found[3]


def test_cells_of_other_code_are_kept_but_not_reused(sweep, tmp_path, monkeypatch):
    grid = 'problems = "vm-rate"\nalgorithms = ["greedy", "learned"]\nseeds = [0, 1]'
    assert sweep(grid)[1] == "Reused 0 of 4"  # a shipped policy is one seed
    for stamp in tmp_path.glob("out/cells/*/inputs.txt"):
        stamp.unlink()  # as an earlier release left them
    assert sweep(grid)[1] == "Reused 3 of 4"
    monkeypatch.setattr("mec_experiments.sweeps.store.code_digest", lambda: "edited")
    assert sweep(grid)[1] == "Reused 0 of 4"
    assert len(list(tmp_path.glob("out/cells/*/results.json"))) == 9


def test_best_of_an_earlier_release_runs_again(sweep, tmp_path):
    grid = 'problems = "vm-rate"\nalgorithms = "best"'
    assert sweep(grid)[1] == "Reused 0 of 2"
    for stamp in tmp_path.glob("out/cells/*/inputs.txt"):
        stamp.unlink()
    assert sweep(grid)[1] == "Reused 1 of 2"


def test_a_script_without_a_guard_is_told_so(tmp_path):
    (tmp_path / "grid.toml").write_text('problems = "vm-rate"\nalgorithms = "greedy"')
    (tmp_path / "bare.py").write_text(
        "from mec_experiments import run_sweep\nrun_sweep('grid.toml', 'out')"
    )
    ran = subprocess.run([sys.executable, "bare.py"], cwd=tmp_path, capture_output=True, text=True)
    assert 'if __name__ == "__main__":' in ran.stderr.splitlines()[-1]
    assert ran.stderr.count("Traceback") == 1


def test_workers_learn_what_the_program_registered(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import mec_gym\ndef nobody(data, effort): return data.weight < 0\n"
        "mec_gym.register_solver('vm-rate', 'nobody', nobody)\n"
        "mec_gym.register_scenario('vm-rate', 'pair', {'users': 2})\n"
    )
    (tmp_path / "grid.toml").write_text(
        'problems = "vm-rate"\nscenarios = "pair"\nalgorithms = "nobody"\ncount = 2'
    )
    code = "from mec_experiments.cli import main; main()"
    shown = run_forked(code, "--import", "mine", "sweep", "grid.toml", "--workers=1", cwd=tmp_path)
    assert "nobody" in shown


def test_a_cell_whose_weights_were_cut_short_runs_again(sweep, tmp_path):
    grid = 'problems = "vm-rate"\nalgorithms = "reinforce"\n[settings]\nsteps = 1\ninstances = 4'
    sweep(grid)
    (weights,) = tmp_path.glob("out/cells/*/weights.safetensors")
    assert sweep(grid)[1] == "Reused 2 of 2"
    weights.write_bytes(weights.read_bytes()[:-9])
    assert sweep(grid)[1] == "Reused 1 of 2"
    assert sweep(grid)[1] == "Reused 2 of 2"


def test_a_cell_that_cloned_a_users_solver_is_not_reused(monkeypatch):
    problem = mec_gym.get_problem("uav")
    own = dataclasses.replace(problem.solver("chase"), author="user")
    monkeypatch.setattr(problem, "solvers", problem.solvers | {"mine": own})
    cells = (Cell("uav", "paper", {}, 1, "ppo", 0, {"expert": n}, "") for n in ("chase", "mine"))
    assert list(map(_can_be_reused, cells)) == [True, False]
