import csv
from types import SimpleNamespace

import pytest
from support import (
    run_cli,
)

import mec_gym
from mec_experiments.figures import sampling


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


def test_an_outside_policy_joins_the_curves(tmp_path):
    policy = ("--policy", "mine=support:first_legal")
    assert run_cli("reproduce", "liang", "--trials", 4, *policy, "--out", tmp_path).code == 0
    points = list(csv.DictReader((tmp_path / "liang/figure_2.csv").read_text().splitlines()))
    assert [float(p["value"]) for p in points if p["series"] == "mine"] == [
        0
    ] * 9  # it closes the set


def test_a_solve_that_is_shorter_than_the_clocks_step_gets_its_processor_time(monkeypatch):
    problem, used_ms = mec_gym.get_problem("makespan"), [0]

    def spend(milliseconds):
        used_ms[0] += milliseconds
        return used_ms[0] // 16 * 0.016

    instances = problem.generate(2)
    monkeypatch.setattr(problem, "solve", lambda *_, **__: spend(3))
    monkeypatch.setattr(sampling, "time", SimpleNamespace(process_time=lambda: spend(0.001)))
    assert sampling.run_times_s(instances, "johnson") == pytest.approx([0.003] * 2, rel=0.1)
