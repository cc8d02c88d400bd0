"""The commands, and what they say to bad input."""

import csv
import json

import numpy as np
import pytest
from support import CASES, PROBLEMS, run_cli

import mec_gym

CASE = json.loads((CASES / "makespan-1.json").read_text())


def lines_of(ran):
    assert ran.code == 0, ran.err
    return [json.loads(line) for line in ran.out.splitlines()]


def refusal(ran):
    assert (ran.code, ran.out) == (2, "")
    assert ran.err.count("Error:") == 1
    return ran.err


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
        ("train vm-rate --algo sac --out x", "continuous actions"),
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


@pytest.mark.parametrize(
    ("paper", "figures"),
    [
        ("kobayashi", (5, 6, 7, 8, 9, 11, 12, 13)),
        ("guo", (4, 5)),
        ("liang", (2, 3, 4, 5)),
        ("tran", (2, 3, 4, 5, 6)),
        ("xing", (2, 3, 4)),
    ],
)
def test_reproduce_writes_every_figure(tmp_path, paper, figures):
    assert run_cli("reproduce", paper, "--trials", 4, "--out", tmp_path).code == 0
    for number in figures:
        stem = tmp_path / paper / f"figure_{number}"
        assert stem.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert stem.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
        points = [
            row
            for row in csv.DictReader(stem.with_suffix(".csv").read_text().splitlines())
            if row["low"]
        ]
        assert len(points) >= 5
        assert all(float(row["low"]) <= float(row["value"]) <= float(row["high"]) for row in points)


def test_the_benchmarks_agree_with_their_references_and_refuse_to_disagree(monkeypatch):
    from mec_experiments.bench import solvers

    monkeypatch.setattr(solvers, "_INSTANCES", 3)
    monkeypatch.setattr(solvers, "_ASSIGNMENTS", 5)
    assert "hjtora" in run_cli("bench", "--only", "solvers", "--repeats", 1).out
    monkeypatch.setattr(solvers, "_ALGORITHMS", [("vm-rate", lambda inst, i: 1.0)])
    with pytest.raises(RuntimeError, match="differ"):
        solvers.solver_table(1)
