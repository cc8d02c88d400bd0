"""What holds of each built-in simulator, in each of its scenarios."""

import numpy as np
import pytest
from scipy import stats
from suites.models import SIMULATORS
from support import ROOT

import mec_experiments
import mec_gym

# Fewer users at the same load, and fewer slots.
SMALLER = {
    ("task-queues", "paper"): {"users": 10, "servers": 1, "horizon": 40},
    ("task-queues", "qeco"): {"users": 10, "servers": 1, "horizon": 40},
    ("task-queues", "hard"): {"users": 20, "servers": 1, "horizon": 40},
    ("stable-queues", "paper"): {"horizon": 60},
    ("stable-queues", "light"): {"horizon": 60},
    ("power-control", "paper"): {"horizon": 30},
    ("power-control", "hard"): {"horizon": 30},
    ("uav", "paper"): {},
    ("uav", "hard"): {},
}


def test_every_scenario_is_listed():
    assert list(SMALLER) == [(n, s) for n in SIMULATORS for s in mec_gym.get_problem(n).presets]


@pytest.mark.parametrize(("name", "scenario"), SMALLER)
def test_no_causal_solver_passes_the_bound(name, scenario):
    solvers = [*mec_gym.get_problem(name).algorithms, "random"]
    results = mec_experiments.compare(
        name,
        scenario=scenario,
        overrides=SMALLER[name, scenario],
        solvers=solvers,
        expert="bound",
        count=8,
    )
    bound = results.row("bound").objective[0]
    for line in results.summary()[1:]:
        behind = results.row(line["name"]).objective[0] - bound
        if not line.get("over_limit"):
            assert stats.ttest_1samp(behind, 0, alternative="less").pvalue > 0.001, line["name"]
            assert line["gap"] == pytest.approx(behind.mean() / bound.mean())


@pytest.mark.parametrize("name", ["task-queues", "power-control", "uav"])
def test_a_bound_does_not_depend_on_the_batch(name):
    problem = mec_gym.get_problem(name)
    instances = problem.generate(2, **SMALLER[name, "paper"])
    np.testing.assert_allclose(
        *(problem.solve(i, "bound").objective[-1] for i in (instances, instances[1:]))
    )


@pytest.mark.parametrize("name", ["harvesting", *SIMULATORS])
def test_a_page_names_every_parameter_rule_and_observed_field(name):
    problem, page = mec_gym.get_problem(name), (ROOT / f"docs/problems/{name}.md").read_text()
    names = [*problem.presets["paper"], *problem.presets, *problem.algorithms]
    names += problem.observed or [*problem.state_type._fields, *problem.noise_type._fields]
    assert [word for word in names if f"`{word}`" not in page] == []
