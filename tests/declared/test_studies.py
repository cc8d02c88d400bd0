"""Training, comparing, tuning, sweeping and reporting, with no code beyond the model."""

import re

import numpy as np
import pytest
from suites.models import declared
from support import refusal, run_cli

import mec_agents
import mec_experiments


def test_a_run_is_trained_stored_compared_and_reported(model, tmp_path):
    problem, short = model[0], {"horizon": 8}
    settings = {"steps": 256, "envs": 8, "n_steps": 16, "checkpoints": 1, "validation_count": 4}
    mec_agents.train(
        problem.name, tmp_path / "run", overrides=short, settings=settings, progress=False
    )
    results = mec_experiments.compare(
        problem.name, {"run": tmp_path / "run"}, overrides=short, count=5
    )
    assert {problem.expert, "run", "random", "myopic"} <= {r.name for r in results.rows}
    assert "best of" not in str(results)
    assert np.isfinite(results.row("run").objective).all()
    if problem.name in ("queues", "mixed"):
        page = mec_experiments.write_report(results, tmp_path / "report").read_text()
        assert "One episode, side by side" in page
        assert (tmp_path / "report/figures/objective_against_time.pdf").exists()
        assert str(mec_experiments.load_results(tmp_path / "report")) == str(results)


def test_each_row_says_what_it_sees_and_gaps_can_refer_to_the_bound():
    with declared("gridded"):
        solvers = ["rollout", "hindsight", "dp", "bound"]
        results = mec_experiments.compare(
            "gridded", overrides={"horizon": 5}, solvers=solvers, expert="bound", count=6
        )
        text = " ".join(str(results).split())
    assert "gap to bound" in text
    assert "may see the future: bound, hindsight" in text
    assert "half the points" in text


def test_a_row_above_a_limit_is_marked_and_gets_no_gap():
    with declared("queues"):
        results = mec_experiments.compare("queues", solvers=["always", "never"], count=40)
        text = " ".join(str(results).split())
    assert "always exceeds a limit" in text
    assert "never exceeds a limit" not in text
    assert re.search(r"always [\d.]+‡ - - ", text)


def test_tune_keeps_within_the_limit():
    """The backlog only falls as V rises, so the best V of all breaks the budget."""
    with declared("queues"):
        assert "middle value of v" in str(mec_experiments.compare("queues", solvers=[], count=2))
        tuned = mec_experiments.tune("queues", count=50, progress=False)[0].parameters
        results = mec_experiments.compare("queues", overrides=tuned, solvers=["drift"], count=50)
        assert "drift exceeds a limit" not in str(results)
    assert tuned["v"] < 100


@pytest.mark.usefixtures("quick_workers")
def test_a_sweep_and_the_command_line(tmp_path):
    (tmp_path / "sweep.yaml").write_text(
        "problems: [harvesting]\nparameters: {horizon: [10]}\nalgorithms: [greedy, myopic]\ncount: "
        "4\n"
    )
    ran = run_cli("sweep", tmp_path / "sweep.yaml", "--out", tmp_path / "out")
    assert ran.code == 0, ran.err
    assert "greedy" in ran.out
    assert "harvesting is trained" in refusal(
        run_cli("train", "harvesting", "--algo", "reinforce", "--out", tmp_path / "run")
    )
