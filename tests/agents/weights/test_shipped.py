import numpy as np
import pytest
from support import PROBLEMS, STATIC, clearly_positive, relabelled

import mec_agents
import mec_gym
from mec_agents.runs.loading import SHIPPED, untrained
from mec_experiments import compare
from mec_gym.core.scoring import as_losses


@pytest.mark.parametrize("name", STATIC)
def test_a_shipped_policy_ignores_how_users_are_numbered_and_how_many_there_are(name):
    problem, policy = mec_gym.get_problem(name), mec_agents.shipped_policy(name, "hard")
    for overrides in ({}, problem.enlarge(problem.scenario("hard"), 2)):
        instances = problem.generate(20, "hard", **overrides)
        solution = mec_agents.run_policy(policy, instances)
        assert problem.check(instances, solution.decision) == [[]] * 20
        np.testing.assert_allclose(
            mec_agents.run_policy(policy, relabelled(instances)).objective,
            solution.objective,
            rtol=1e-9,
        )
    np.testing.assert_array_equal(
        mec_agents.run_policy(untrained(policy), instances).objective,
        problem.solve(instances, "myopic").objective,
    )


@pytest.mark.parametrize(
    ("name", "scenario"), [(n, s) for n in PROBLEMS for s in mec_gym.get_problem(n).presets]
)
def test_a_shipped_policy_beats_its_untrained_control_wherever_that_leaves_room(
    name, scenario, monkeypatch
):
    """The control leaves room if it is clearly over 0.1% behind the reference. Nowhere may the
    policy be clearly worse."""
    problem, frozen = mec_gym.get_problem(name), mec_gym.load_benchmark(name, scenario)
    count = 20 if name == "online" else None
    instances, best = frozen.instances[:count], frozen.best[:count]
    policy = mec_agents.shipped_policy(name, scenario)
    monkeypatch.setattr(problem, "solvers", {})  # the policy must not need any
    learned, control = (
        problem.gap(instances, mec_agents.run_policy(one, instances).objective, best)
        for one in (policy, untrained(policy))
    )
    assert not np.isnan(learned).any()
    if clearly_positive(control - 1e-3):
        assert clearly_positive(control - learned)
    assert not clearly_positive(learned - control - 1e-12)


def test_every_scenario_ships_small_weights_with_their_command():
    for name in PROBLEMS:
        for scenario in mec_gym.get_problem(name).presets:
            config = mec_agents.shipped_policy(name, scenario).stored.config
            assert config.command.startswith(f"mec-gym train {name} --scenario {scenario}")
    assert max(path.stat().st_size for path in SHIPPED.iterdir()) < 10**6


@pytest.mark.parametrize("name", STATIC)
def test_learned_raw_beats_the_papers_algorithm_where_that_is_inexact(name):
    problem = mec_gym.get_problem(name)
    results = compare(name, scenario="hard", solvers=["learned-raw", "random"], count=40, samples=1)
    chance, raw = (as_losses(problem, row.objective[0]) for row in results.rows[1:3])
    assert results.rows[2].name == "learned-raw"
    assert clearly_positive(np.sign(chance - raw))
    if name not in ("vm-rate", "wireless-powered"):
        assert clearly_positive(
            problem.gap(results.instances, *(results.rows[k].objective[0] for k in (0, 2)))
        )
    assert np.isfinite(raw).all()


def test_learned_raw_on_online_beats_the_myopic_expert():
    results = compare("online", overrides={"horizon_s": 10}, solvers=["learned-raw"], count=20)
    assert results.lead("learned-raw", "hjtora").low > 0


@pytest.mark.parametrize("size", [1, 2, 4])
def test_the_general_online_policy_beats_retuned_priced_at_every_size(size):
    frozen = mec_gym.load_benchmark("online", "steady", size, version=2)
    played = mec_agents.run_policy(mec_agents.shipped_policy("online", "general"), frozen.instances)
    assert clearly_positive(frozen.best - played.objective)


@pytest.mark.parametrize(
    ("overrides", "played"),
    [({}, "paper"), ({"users": 14}, "paper"), ({"subbands": 1}, "general")],
)
def test_learned_is_the_general_policy_away_from_the_presets(overrides, played):
    results = compare("multicell", overrides=overrides, solvers=["learned"], count=5, samples=1)
    policy = mec_agents.shipped_policy("multicell", played)
    np.testing.assert_array_equal(
        results.rows[1].objective[0], mec_agents.run_policy(policy, results.instances).objective
    )


@pytest.mark.parametrize("overrides", [{"spacing_m": 200}, {"scenario": "hard", "servers": 12}])
def test_the_general_policy_beats_hjtora_away_from_the_presets(overrides):
    problem = mec_gym.get_problem("multicell")
    instances = problem.generate(200, **overrides)
    played = mec_agents.run_policy(mec_agents.shipped_policy("multicell", "general"), instances)
    assert clearly_positive(played.objective - problem.solve(instances).objective)
