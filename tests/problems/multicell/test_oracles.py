import numpy as np
import pytest
from support import brute_force, clearly_positive, small_batches

import mec_gym
from mec_gym.problems.multicell import prices, search

PROBLEM = mec_gym.get_problem("multicell")


def test_the_prices_alone_bound_the_optimum_under_the_best_powers(monkeypatch):
    for constant in ("_MOVES_PER_USER", "_PRICINGS"):
        monkeypatch.setattr(search, constant, 0)
    monkeypatch.setattr(prices, "_MARGINS", ())
    for options in ({"subbands": 2, "servers": 3}, {"subbands": 3, "servers": 2, "fading_db": 0}):
        instances = PROBLEM.generate(
            60, "hard", users=5, max_power_w="40 dBm", server_hz="loguniform(1e9, 1e11)", **options
        )
        optimum, bound = brute_force(instances), PROBLEM.solve(instances, "best").bound
        assert (bound >= optimum * (1 - 1e-9)).all()
        assert clearly_positive(PROBLEM.solve(instances, "best", budget=1e-9).bound - bound)


@pytest.mark.parametrize("scenario", ["paper", "hard"])
def test_the_patterns_prove_what_branch_and_bound_proves(scenario, monkeypatch):
    instances = PROBLEM.generate(8, scenario, stream="validation", users=11, subbands=3)
    with monkeypatch.context() as patch:
        patch.setattr(search, "_OVERHEADS", 0)
        optimum = PROBLEM.solve(instances, "exact").objective
    for constant in ("_MOVES_PER_USER", "_PRICINGS"):
        monkeypatch.setattr(search, constant, 0)
    found = PROBLEM.solve(instances, "best")
    assert found.optimal.all()
    np.testing.assert_allclose(found.objective, optimum, rtol=1e-9)


def test_the_bound_is_within_half_a_percent_at_twice_the_size_of_hard():
    instances = PROBLEM.generate(4, "hard", stream="validation", users=42, subbands=4)
    found = PROBLEM.solve(instances, "best")
    assert -PROBLEM.gap(instances, found.bound, found.objective).mean() <= 0.005


def test_anneal_finds_the_optimum_of_small_networks():
    for instances in small_batches("multicell", 10):
        np.testing.assert_allclose(
            PROBLEM.solve(instances, "anneal").objective, brute_force(instances), rtol=1e-6
        )


def test_anneal_passes_hjtora_on_a_town_and_no_interferer_is_dropped_from_its_score(monkeypatch):
    town = PROBLEM.generate(2, "hard", stream="validation", users=250, servers=60, spacing_m=200)
    found, expert = PROBLEM.solve(town, "anneal"), PROBLEM.solve(town)
    assert (found.objective > expert.objective).all()
    np.testing.assert_array_equal(found.objective, PROBLEM.evaluate(town, found.choice).objective)
    np.testing.assert_allclose(found.history.objective[:, -2], found.objective, rtol=0.01)
    best = PROBLEM.solve(town, "best", budget=0.1)
    assert (expert.objective <= best.objective).all()
    monkeypatch.setattr(search, "LARGE", 0)
    assert (PROBLEM.solve(town, "best", budget=0.1).bound >= best.bound).all()
    assert (best.bound >= found.objective).all()
