"""Statistics, reports and the leaderboard."""

import csv
import re

import numpy as np
import pytest
from support import run_cli

import mec_agents
import mec_experiments
import mec_gym
from mec_experiments.evaluation.statistics import over_instances, over_runs


def first_legal(observation, mask):
    return mask.argmax()


def test_intervals_cover_the_mean_about_95_times_in_100():
    random = np.random.default_rng(0)
    estimates = [over_instances(random.exponential(size=100)) for _ in range(400)]
    assert 0.91 < np.mean([low < 1 < high for _, low, high in estimates]) < 0.98
    tables = (
        random.normal(size=(3, 1)) + random.normal(size=(1, 30)) + random.normal(size=(3, 30))
        for _ in range(300)
    )
    assert 0.92 < np.mean([low < 0 < high for _, low, high in map(over_runs, tables)]) < 0.995


def test_infeasible_results_are_counted_and_left_out_of_pairs():
    results = mec_experiments.compare(
        "vm-energy", scenario="hard", solvers=["all-offload"], count=200
    )
    objective, line = results.row("all-offload").objective[0], results.summary()[1]
    assert 0.5 < line["infeasible"] == np.isnan(objective).mean() < 1
    assert line["paired"] == (~np.isnan(objective)).sum()


def test_runs_that_differ_in_their_seed_are_pooled(tmp_path):
    runs = [tmp_path / str(seed) for seed in range(3)]
    for seed, run in enumerate(runs):
        mec_agents.train(
            "vm-rate", run, seed=seed, settings={"steps": 1, "envs": 16}, progress=False
        )
    lines = mec_experiments.compare("vm-rate", runs, solvers=[], count=40).summary()
    assert (lines[-1]["name"], lines[-1]["runs"]) == ("maskable-ppo, 3 seeds", 3)
    assert lines[-1]["gap"] == pytest.approx(np.mean([line["gap"] for line in lines[1:4]]))
    assert lines[-1]["gap_high"] - lines[-1]["gap"] > 2 * np.std(
        [line["gap"] for line in lines[1:4]]
    )


def test_the_report_is_self_contained_and_names_stay_text(tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", r"$\bad{$ a|b_c 5% [x](y)"]
    results = mec_experiments.compare(
        "multicell", dict.fromkeys(names, first_legal), solvers=["learned"], count=8
    )
    page = mec_experiments.write_report(results, tmp_path).read_text()
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert {source[:15] for source in re.findall(r'(?:src|href)="([^"]*)', page)} == {
        "data:image/png;"
    }
    assert all(
        title in page
        for title in (
            "Gap distributions",
            "Gap against time",
            "Learning curves",
            "The worst instance of learned",
        )
    )
    latex, markdown = ((tmp_path / f"table.{suffix}").read_text() for suffix in ("tex", "md"))
    assert r"\textless{}script\textgreater{}" in latex
    assert r"\$\textbackslash{}bad\{\$ a\textbar{}b\_c 5\%" in latex
    assert "<script" not in markdown
    assert r"a\|b_c 5% [x\](y)" in markdown
    for file in ("table.csv", "instances.csv"):
        assert "'=1+1" in {
            row["name"] for row in csv.DictReader((tmp_path / file).read_text().splitlines())
        }
    np.testing.assert_equal(mec_experiments.load_results(tmp_path).summary(), results.summary())
    with pytest.raises(mec_gym.InputError, match="not empty"):
        mec_experiments.write_report(results, tmp_path)


def test_an_invalid_decision_is_never_reported(monkeypatch):
    problem = mec_gym.get_problem("vm-rate")

    def cheat(data, effort):
        choice = np.ones(data.weight.shape, int)
        return mec_gym.Proposal(
            choice, {"offload_bits": 1e9 * choice, "compute_s": data.deadline_s}
        )

    monkeypatch.setitem(problem.solvers, "cheat", mec_gym.Solver(cheat))
    with pytest.raises(mec_gym.InputError, match="'cheat' gave an invalid decision"):
        mec_experiments.compare("vm-rate", solvers=["cheat"], count=2)


def test_an_entry_gets_a_row_on_the_leaderboard(tmp_path):
    for name, benchmark in (("entry", 1), ("elsewhere", None)):
        results = mec_experiments.compare(
            "vm-energy", {"mine": first_legal}, scenario="hard", solvers=[], benchmark=benchmark
        )
        results.save(tmp_path / f"{name}.json")
    assert "not on the benchmark" in run_cli("leaderboard", tmp_path / "elsewhere.json").err
    assert (
        run_cli(
            "leaderboard",
            tmp_path / "entry.json",
            "--problem",
            "vm-energy",
            "--out",
            tmp_path / "page.md",
        ).code
        == 0
    )
    hard = (tmp_path / "page.md").read_text().partition("## vm-energy, hard")[2]
    assert hard.index("| learned |") < hard.index("| greedy |") < hard.index("| mine |")
