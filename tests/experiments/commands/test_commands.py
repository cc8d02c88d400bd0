import csv
import json

import numpy as np
import pytest
from suites.forked import run_forked
from support import (
    CASES,
    PROBLEMS,
    lines_of,
    refusal,
    run_cli,
)

import mec_gym

CASE = json.loads((CASES / "makespan-1.json").read_text())


def test_list_names_every_environment_and_parameter():
    listing = run_cli("list").out
    assert all(env_id in listing for name in PROBLEMS for env_id in mec_gym.list_problems()[name])
    assert "max_power_w" in run_cli("list", "multicell").out


@pytest.mark.parametrize("name", PROBLEMS)
def test_generate_then_solve_gives_what_python_gives(tmp_path, name):
    problem = mec_gym.get_problem(name)
    generate = (
        "generate",
        name,
        "--set",
        f"{problem.size_axis}=4",
        "--count",
        3,
        "--seed",
        5,
        "--out",
        tmp_path,
    )
    assert run_cli(*generate).code == 0
    expected = problem.solve(problem.generate(3, seed=5, **{problem.size_axis: 4})).objective
    files = sorted(tmp_path.iterdir())
    results = lines_of(run_cli("solve", *files, "--json"))
    assert [result["objective"] for result in results] == expected.tolist()
    assert set(results[0]) >= {"objective", "feasible", "optimal", "bound", "decision"}
    assert problem.show(expected[0]) in run_cli("solve", files[0]).out
    assert lines_of(run_cli("solve", files[0], "--solver", "learned", "--json"))[0]["feasible"]
    assert "--overwrite" in refusal(run_cli(*generate))


@pytest.mark.parametrize(
    ("case", "change", "reason"),
    [
        ("flowshop-energy-1", {"deadline_s": "1 ms"}, "the server alone needs"),
        ("vm-energy-1", {"deadline_s": 0.001}, "the least feasible one is"),
        ("cooperative-1", {"energy_budget_j": 1e-9}, "energy budget"),
    ],
)
@pytest.mark.parametrize("solver", ["expert", "exact", "best", "random", "learned"])
def test_an_infeasible_instance_is_a_result(tmp_path, case, change, reason, solver):
    (tmp_path / "i.json").write_text(
        json.dumps(json.loads((CASES / f"{case}.json").read_text()) | change)
    )
    (result,) = lines_of(run_cli("solve", tmp_path / "i.json", "--solver", solver, "--json"))
    assert (result["objective"], result["feasible"], result["optimal"], result["decision"]) == (
        None,
        False,
        False,
        None,
    )
    assert reason in result["reason"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"server_hz": ...}, "'server_hz' is missing"),
        ({"sever_hz": 1}, "unknown field 'sever_hz'; did you mean 'server_hz'"),
        ({"task_bits": [1, 2]}, "task_bits: it has 2 entries for users"),
        ({"task_bits": []}, "task_bits: the list is empty"),
        (
            {"local_hz": [1, 1, -1, 1, 1, 1]},
            "local_hz: entry [2]: -1 is out of range: it must be positive",
        ),
        ({"server_hz": float("nan")}, "server_hz: nan is out of range"),
        ({"server_hz": 10**400}, "server_hz:"),
        ({"server_hz": [1, 2]}, "server_hz: give one number"),
        ({"server_hz": None}, "server_hz: None is not a number"),
        ({"server_hz": "3 ms"}, "a frequency is needed"),
        ({"duplex": "half"}, "duplex: unknown value 'half'"),
        ({"problem": "makespam"}, "did you mean 'makespan'"),
        ({"format": 2}, "format: 2 is not known"),
    ],
)
def test_a_bad_file_exits_2_and_names_the_cause(tmp_path, change, cause):
    (tmp_path / "bad.json").write_text(
        json.dumps({k: v for k, v in (CASE | change).items() if v is not ...})
    )
    message = refusal(run_cli("solve", CASES / "makespan-1.json", tmp_path / "bad.json"))
    assert "bad.json" in message
    assert cause in message


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve nowhere.json", "nowhere.json: cannot read"),
        (f"solve {CASES / 'makespan-1.json'} --solver jonson", "did you mean 'johnson'"),
        ("generate makespan --set user=3 --out x", "did you mean 'users'"),
        ("generate makespan --set users --out x", "NAME=VALUE"),
        ("generate makespan --set users=2.5 --out x", "whole number"),
        ("generate makespan --set count=2 --out x", "unknown makespan parameter 'count'"),
        ("generate makespan --count 0 --out x", "count:"),
        ("generate makespan --seed -1 --out x", "seed:"),
        ("generate makespan --scenario harder --out x", "did you mean 'hard'"),
        ("generate vm-energy --set deadline_s=1ms --out x", "these settings need about"),
        ("train vm-rate --algo sac --out x", "no 'continuous' actions"),
        ("train vm-rate --algo sarsa --out x", "unknown algorithm"),
        ("train vm-rate --param learning_rat=1 --out x", "did you mean 'learning_rate'"),
        ("train vm-rate --steps -5 --out x", "steps:"),
        ("train vm-rate --resume --out x", "no checkpoint"),
        ("compare vm-rate --policy nowhere", "no such run folder"),
        ("compare vm-rate --policy no_module:act", "No module named"),
        (f"compare vm-rate --policy {CASES / 'optima.csv'}", "not a mec-gym weights file"),
        ("compare vm-rate --benchmark --set users=3", "is fixed"),
        ("reproduce newton", "unknown paper"),
    ],
)
def test_bad_arguments_exit_2_and_write_nothing(tmp_path, monkeypatch, command, cause):
    monkeypatch.chdir(tmp_path)
    assert cause in refusal(run_cli(*command.split()))
    assert not list(tmp_path.iterdir())


def test_compare_prints_paired_gaps_of_the_generated_instances(tmp_path, monkeypatch):
    (tmp_path / "my_rules.py").write_text(
        "def last(observation, mask):\n    return mask.nonzero()[0][-1]\n"
    )
    monkeypatch.chdir(tmp_path)
    ran = run_cli(
        "compare",
        "vm-rate",
        "--set",
        "users=9",
        "--count",
        30,
        "--seed",
        2,
        "--policy",
        "mine=my_rules:last",
        "--json",
    )
    rows = {row["name"]: row for row in lines_of(ran)}
    problem = mec_gym.get_problem("vm-rate")
    optimum, everyone = (
        problem.solve(problem.generate(30, seed=2, users=9), s).objective
        for s in ("exact", "all-offload")
    )
    mine = rows["mine"]
    assert (mine["objective"], mine["gap"]) == pytest.approx(
        (everyone.mean(), np.mean(1 - everyone / optimum))
    )
    assert mine["gap_low"] < mine["gap"] < mine["gap_high"]
    assert (mine["infeasible"], mine["offloaded"], mine["seconds"] > 0) == (0, 1, True)
    assert {
        "learned",
        "learned, best of 16",
        "untrained",
        "untrained, best of 16",
        "random",
        "best",
    } <= set(rows)


def test_solve_writes_the_trace_of_a_day(tmp_path):
    run_cli("generate", "online", "--set", "horizon_s=2s", "--out", tmp_path)
    (result,) = lines_of(
        run_cli("solve", *tmp_path.iterdir(), "--trace", tmp_path / "trace.csv", "--json")
    )
    tasks = list(csv.DictReader((tmp_path / "trace.csv").read_text().splitlines()))
    assert sum(float(task["cost"]) for task in tasks) == pytest.approx(result["objective"])


def test_solve_names_the_policy_that_it_plays_and_expands_wildcards(tmp_path):
    run_cli("generate", "makespan", "--scenario", "hard", "--count", 3, "--out", tmp_path)
    ran = run_cli("solve", tmp_path / "*.json", "--solver", "learned", "--json")
    assert (len(lines_of(ran)), "makespan 'paper'; --scenario picks another (hard)" in ran.err) == (
        3,
        True,
    )
    ran = run_cli("solve", tmp_path / "*.json", "--solver=learned", "--scenario=hard", "--json")
    assert {line["weights"] for line in lines_of(ran)} == {"makespan-hard"}


def test_overwriting_leaves_one_set_and_other_files_alone(tmp_path):
    (tmp_path / "notes.json").touch()
    for count in (3, 1):
        assert (
            run_cli("generate", "vm-rate", "--count", count, "--out", tmp_path, "--overwrite").code
            == 0
        )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes.json", "vm-rate-0-0000.json"]


def test_a_study_of_a_variant_from_the_command_line(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import mec_gym\n"
        "mec_gym.register_variant('vm-rate', 'few', 'my/Few-v0', objective=lambda o: "
        "o['offloaded'].sum(-1))\n"
        "def first(seen, mask): return 0\n"
        "def last(seen, mask): return mask.nonzero()[0][-1]\n"
        "last.observation = 'raw'\n"
    )
    command = (
        "--import mine compare few --vary users=3,5 --policy p=mine:first --policy "
        "p=mine:last --solver exact --count 4 --json --out out"
    )
    printed = run_forked(
        "from mec_experiments.cli import main; main()", *command.split(), cwd=tmp_path
    )
    rows = [row for row in map(json.loads, printed.splitlines()) if row["name"] == "p"]
    assert [(r["parameter"], r["value"], r["users"], r["runs"], r["objective"]) for r in rows] == [
        ("users", 3, 3, 2, 1.5),
        ("users", 5, 5, 2, 2.5),
    ]
    for figure in ("objective", "gap", "mean_latency_s", "offloaded", "latency_distribution"):
        assert all(
            (tmp_path / f"out/figures/{figure}.{kind}").stat().st_size
            for kind in ("pdf", "png", "csv")
        )
    points = csv.DictReader((tmp_path / "out/figures/objective.csv").read_text().splitlines())
    assert [(p["x"], p["value"]) for p in points if p["series"] == "p"] == [
        ("3", "1.5"),
        ("5", "2.5"),
    ]
