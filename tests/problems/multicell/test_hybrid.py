"""The hybrid action, and the scores that go with it."""

import gymnasium as gym
import numpy as np
import pytest
from support import changed, finish

import mec_experiments
import mec_gym
from mec_gym.api.variants import for_action

MULTICELL = mec_gym.get_problem("multicell")
HYBRID = for_action(MULTICELL, "hybrid")


def test_two_users_by_hand():
    # Each hears the other as strongly as the noise at full power; user 1 sends at a tenth of it.
    one = MULTICELL.generate(1, users=2, servers=2, subbands=1)
    one = changed(one, gain=np.array([[3e-11, 1e-12], [1e-12, 2e-11]])[None, ..., None])
    env = gym.make("mec_gym/MultiCell-v0", instances=one, action="hybrid")
    assert env.reset(seed=0)[1]["deciding"] == 0
    first = env.step((1, np.array([1.0, 0.0], np.float32)))[1]
    _, second, _, _, info = env.step((2, np.array([0.5, 0.0], np.float32)))
    rates = 2e7 * np.log2([1 + 30 / 1.1, 1 + 2 / 2])
    assert info["decision"]["power_w"] == pytest.approx([0.1, 0.01])
    assert info["outcomes"]["rate_bps"] == pytest.approx(rates)
    upload_s = 3.36e6 / rates
    utility = 0.2 * (0.95 - upload_s) + 0.8 * (1 - np.array([0.1, 0.01]) * upload_s / 5)
    assert first + second == pytest.approx(info["objective"]) == utility.sum()


def test_claims_divide_a_server():
    env = gym.make("mec_gym/MultiCell-v0", users=2, servers=1, action="hybrid")
    first = env.reset(seed=0)[1]["deciding"]
    env.step((1, np.array([1, np.log(3) / 3], np.float32)))
    cpu_hz = env.step((2, np.array([1, 0], np.float32)))[4]["decision"]["cpu_hz"]
    assert (cpu_hz[first], cpu_hz[1 - first]) == pytest.approx((15e9, 5e9))


def test_baselines_are_scored_under_true_interference_and_nothing_claims_a_proof():
    instances = MULTICELL.generate(6, "high-power", users=4, servers=3)
    plain = MULTICELL.solve(instances)
    true = MULTICELL.metrics(instances.data, plain.decision)["true_utility"]
    np.testing.assert_allclose(HYBRID.solve(instances).objective, true)
    for solver in ("exact", "best"):
        solution = HYBRID.solve(instances, solver, budget=0.2)
        assert HYBRID.check(instances, solution.decision) == [[]] * 6
        assert (solution.objective >= true).all()
        assert not solution.optimal.any()
        assert np.isnan(solution.bound).all()


def test_full_power_loses_five_percent_in_the_high_power_scenario():
    instances = MULTICELL.generate(20, "high-power")
    exact = MULTICELL.solve(instances, "exact")  # its powers can only do better than the caps
    at_caps = exact.decision | {"power_w": instances.max_power_w * (exact.choice >= 0)}
    assert (HYBRID.evaluate(instances, decision=at_caps).objective <= exact.objective + 1e-9).all()
    assert (
        HYBRID.gap(instances, exact.objective, HYBRID.solve(instances, "best").objective).mean()
        >= 0.05
    )


def test_the_wrapper_plays_what_the_flat_action_plays():
    wrapped = mec_gym.FlattenHybrid(gym.make("mec_gym/MultiCell-v0", action="hybrid"))
    flat = gym.make("mec_gym/MultiCell-v0", action="flat-hybrid")
    objectives = []
    for env in (wrapped, flat):
        env.reset(seed=1)
        env.action_space.seed(0)
        objectives.append(finish(env, env.action_space.sample)[1]["objective"])
    assert objectives[0] == objectives[1]
    wrapped.reset(seed=1)
    assert finish(wrapped, wrapped.expert_action)[1]["objective"] == pytest.approx(
        HYBRID.solve(wrapped.unwrapped.instance).objective[0]
    )


def test_one_hybrid_policy_changes_how_every_row_is_scored():
    def quiet(observation, mask):
        return int(mask[1]), np.array([0.0, 0.0])

    quiet.action = "hybrid"
    results = mec_experiments.compare(
        "multicell", {"quiet": quiet}, scenario="high-power", solvers=[], count=5
    )
    instances = MULTICELL.generate(5, "high-power")
    np.testing.assert_array_equal(results.rows[0].objective[0], HYBRID.solve(instances).objective)
    assert results.solutions["quiet"].decision["power_w"].max() == pytest.approx(10**0.3 / 100)
