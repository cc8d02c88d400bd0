"""`mec-gym new`, and its templates."""

import runpy
import shlex

import pytest
from suites.forked import run_forked
from support import clearly_positive, run_cli

import mec_gym
from mec_experiments.starters import TEMPLATES
from mec_gym.declared.limits import Usage
from mec_gym.registry.registering import unregister


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("template", TEMPLATES)
def test_a_template_is_short_and_sound_and_leaves_something_to_learn(tmp_path, template):
    assert run_cli("new", "my_model", "--from", template).code == 0
    assert sum(map(bool, (tmp_path / "my_model.py").read_text().splitlines())) <= 100
    runpy.run_path("my_model.py")
    try:
        problem = mec_gym.get_problem("my_model")
        short = {"horizon": 12} if problem.sequential else {}
        mec_gym.check_problem("my_model", **short)
        instances = problem.generate(60, **short)
        rule, best = (problem.solve(instances, name) for name in ("expert", "best"))
        assert clearly_positive(rule.objective - best.objective)
        assert not any(
            e.beyond_error for e in Usage().add(problem, instances.data, best.decision).excesses()
        )
        least = problem.solve(instances[:8], "bound" if problem.sequential else "exact").objective
        assert not clearly_positive(least - best.objective[:8] - 1e-9)
    finally:
        unregister("my_model")


def test_the_printed_commands_end_in_a_report(tmp_path):
    lines = run_cli("new", "mine", "--from", "one-shot").out.splitlines()[2:]
    check, train, compare = map(shlex.split, lines)
    commands = [*train[1:], "--steps", "1000"], [*compare[1:], "--solver", "exact"]
    code = f"""
{check[2]}
from mec_experiments.cli import cli
for words in {commands}:
    cli.main(words, standalone_mode=False, obj=words)
"""
    run_forked(code, cwd=tmp_path)
    assert (tmp_path / "reports/mine/report.html").is_file()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *(("kept", "exists already"), ("uav", "a problem named"), ("queue", "a module named")),
        *((name, "cannot name a module") for name in ("my-model", "a.py", "../a", "class", "1st")),
    ],
)
def test_a_name_that_is_taken_or_no_modules_is_refused(tmp_path, name, message):
    (tmp_path / "kept.py").write_text("mine")
    ran = run_cli("new", name, "--from", "queues")
    assert (ran.code, message in ran.err) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
