import numpy as np
import pytest

import mec_gym
from mec_gym.problems.cooperative import search

PROBLEM = mec_gym.get_problem("cooperative")


@pytest.mark.parametrize("scenario", ["paper", "hard"])
def test_the_cuts_prove_what_the_plain_tree_proves(scenario, monkeypatch):
    instances = PROBLEM.generate(25, scenario, stream="validation")
    optimum = PROBLEM.solve(instances, "exact").objective
    for constant in ("_MOVES_PER_TASK", "_NODES"):
        monkeypatch.setattr(search, constant, 0)
    found = PROBLEM.solve(instances, "best")
    assert found.optimal.all()
    np.testing.assert_allclose(found.objective, optimum, rtol=1e-6)
    unfinished = PROBLEM.solve(instances, "best", budget=5e-5)
    assert not unfinished.optimal.all()
    assert (unfinished.bound <= optimum * (1 + 1e-6)).all()


def test_best_is_within_a_percent_of_its_bound_at_four_times_the_size():
    frozen = mec_gym.load_benchmark("cooperative", "hard", 4)
    found = PROBLEM.solve(frozen.instances[:6], "best")
    assert -PROBLEM.gap(frozen.instances[:6], found.bound, found.objective).mean() <= 0.01
    assert (found.bound <= frozen.best[:6] * (1 + 1e-6)).all()
