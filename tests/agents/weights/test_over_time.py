"""The shipped policies of the declared models."""

import numpy as np
import pytest
from suites.forked import run_forked
from support import ROOT, clearly_positive

import mec_agents
import mec_gym
from mec_experiments import compare
from mec_experiments.tuning.shipped import LEARNERS, OVER_TIME


@pytest.mark.parametrize("name", LEARNERS)
def test_it_beats_its_papers_rule_and_keeps_the_limits(name):
    scenario, problem = LEARNERS[name][0], mec_gym.get_problem(name)
    results = compare(
        name, scenario=scenario, solvers=["learned"], count=100 if name == "uav" else 6
    )
    assert results.lead("learned", problem.expert).low > 0
    assert not results.summary()[1].get("over_limit")
    command = mec_agents.shipped_policy(name).stored.config.command
    assert command.startswith(f"mec-gym train {name} --scenario benchmarks/training/{name}-")
    assert OVER_TIME[name][1] in command


@pytest.mark.parametrize("sizes", [{"users": 40, "servers": 2}, {"users": 160, "servers": 8}])
def test_the_same_weights_beat_earliest_at_other_sizes_and_say_where_they_were_trained(sizes):
    results = compare("task-queues", scenario="hard", overrides=sizes, solvers=["learned"], count=4)
    assert clearly_positive(
        results.row("earliest").objective[0] - results.row("learned").objective[0]
    )
    assert "across settings, which may not include this one" in " ".join(str(results).split())


def test_an_agent_acts_on_its_own_view_alone():
    """The users of `power-control` do not interact, so other users' arrivals must change
    nothing."""
    problem, policy = (
        mec_gym.get_problem("power-control"),
        mec_agents.shipped_policy("power-control"),
    )
    first, second = (
        mec_agents.run_policy(
            policy, problem.generate(2, horizon=20, arrival_bits=[2e3, other, other])
        ).decision["action"]
        for other in (1e3, 3e3)
    )
    np.testing.assert_array_equal(first[:, :, 0], second[:, :, 0])
    assert (first[:, :, 1] != second[:, :, 1]).any()


def test_a_users_problem_of_the_same_name_gets_neither_the_policy_nor_the_sets():
    code = """
import sys, warnings
sys.path.insert(0, sys.argv[1])
import mec_gym
from suites.models import Sensors
from mec_agents.runs.loading import shipped_path
from mec_gym.benchmark.sets import set_path, shifts_of

def found():
    paths = shipped_path("uav"), set_path("uav", "paper", 1, 2)
    return [path.is_file() for path in paths] + [bool(shifts_of("uav"))]

before = found()
mec_gym.register_problem(type("Own", (Sensors,), {"name": "uav"})(), "my/Uav-v0")
print(all(before), any(found()), mec_gym.get_problem("uav").title)
"""
    assert run_forked(code, ROOT / "tests") == "True False data sent\n"
