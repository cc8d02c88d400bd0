import copy
import pickle
import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import parallel_api_test, parallel_seed_test
from suites.models import actions_of, declared
from support import finish, variant

import mec_gym
from mec_gym import InputError


def test_the_checks_of_gymnasium_sb3_pettingzoo_and_our_own(model):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    problem, env_id = model
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # advice on the form of spaces
        check_env(gym.make(env_id, horizon=10).unwrapped)
        check_for_sb3(gym.make(env_id, horizon=10))
        parallel_api_test(mec_gym.parallel_env(problem=problem.name, horizon=10), 30)
        parallel_seed_test(lambda: mec_gym.parallel_env(problem=problem.name, horizon=10), 5)
    mec_gym.check_problem(problem.name, horizon=8)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_vector_equals_single(model, mode):
    mode = gym.vector.AutoresetMode(mode)
    ours = gym.make_vec(model[1], 3, horizon=5, autoreset_mode=mode)
    theirs = gym.make_vec(model[1], 3, "sync", {"autoreset_mode": mode}, horizon=5)
    ours.action_space.seed(0)
    assert data_equivalence(ours.reset(seed=[4, 5, 6])[0], theirs.reset(seed=4)[0], exact=True)
    for _ in range(14):
        action = ours.action_space.sample()
        for mine, other in zip(ours.step(action)[:4], theirs.step(action)[:4], strict=True):
            np.testing.assert_equal(mine, other)


def test_the_return_is_the_objective_that_solve_and_evaluate_give(model):
    problem, env_id = model
    instance = problem.generate(1, horizon=150 if problem.name == "harvesting" else 12)
    env = gym.make(env_id, instances=instance).unwrapped
    env.reset(seed=0)
    total, info = finish(env, env.expert_action)
    solution = problem.solve(instance)
    again = problem.evaluate(instance, actions_of(solution.decision))
    assert total * (1 if problem.maximise else -1) == pytest.approx(info["objective"])
    assert info["objective"] == pytest.approx(solution.objective[0], rel=1e-6)
    assert again.objective[0] == pytest.approx(again.outcomes["objective"].sum())
    assert again.objective[0] == solution.objective[0]


def test_evaluate_by_hand_and_a_reward_that_is_never_clipped():
    with declared("sensors") as (problem, env_id):
        instance = problem.generate(1, users=1, horizon=2)
        noise = {"gain": [[[0.4], [1.4]]], "harvest_j": [[[0.25], [0]]]}
        result = problem.evaluate(instance, [[[0.5], [1]]], noise)
        np.testing.assert_allclose(result.outcomes["objective"].ravel(), [1, 3])
        np.testing.assert_allclose(result.outcomes["energy_j"].ravel(), [0.25, 0.5])
        with pytest.raises(InputError, match=r"shape is \(1, 1, 1\), but \(1, 2, 1\)"):
            problem.evaluate(instance, [[[0.5]]])
        with pytest.raises(InputError, match="unknown field of the noise 'gian'"):
            problem.evaluate(instance, [[[0.5], [1]]], {"gian": noise["gain"]})
    with declared("migration") as (_, env_id):
        env = gym.make(env_id, distance_cost=1e12, move_chance=1)
        env.reset(seed=0)
        assert [env.step(action)[1] for action in (0, 1)] == [0, -1e12]


def test_the_horizon_truncates_and_done_terminates():
    with declared("queues") as (_, env_id):
        for load, expected in ((0.01, (False, True)), (30, (True, False))):
            env = gym.make(env_id, horizon=1, load=load)
            env.reset(seed=0)
            assert env.step(np.zeros(3, np.int8))[2:4] == expected


def test_a_masked_action_is_reported_and_the_cost_is_the_excess():
    with declared("queues") as (problem, env_id):
        env = gym.make(env_id, load=10)
        env.reset(seed=0)
        assert env.step(np.ones(3, np.int8))[4]["invalid_action"]
        info = env.step(np.array([1, 0, 0], np.int8))[4]
        assert not info["invalid_action"]
        np.testing.assert_allclose(info["cost"], [0.6, -0.4, -0.4])
        assert np.isnan(problem.evaluate(problem.generate(1), np.ones((1, 40, 3))).objective).all()


def test_an_agent_sees_and_earns_its_own_entries():
    with declared("sensors") as (problem, _):
        instance = problem.generate(1, horizon=1, capacity_j=[1, 2, 3])
        env = mec_gym.parallel_env(problem="sensors", instances=instance)
        seen = env.reset(seed=0)[0]
        assert set(seen["user_0"]) == {"capacity_j", "sunlight_j", "battery_j", "gain", "time_left"}
        assert all(values.shape == (1,) for values in seen["user_0"].values())
        rewards = env.step({agent: np.ones(1, np.float32) for agent in env.agents})[1]
        own = problem.evaluate(instance, np.ones((1, 1, 3))).outcomes["objective"][0, 0]
        np.testing.assert_allclose(list(rewards.values()), own)


def test_a_snapshot_a_copy_and_a_pickle_go_on_alike(model):
    env = gym.make(model[1], horizon=6).unwrapped
    env.reset(seed=1)
    env.step(env.expert_action())
    snapshot, copies = env.clone_state(), [copy.deepcopy(env)]
    copies += [pickle.loads(pickle.dumps(env))] if model[0].name != "migration" else []
    expected = finish(env, env.expert_action)[0]
    env.restore_state(snapshot)
    assert [finish(e, e.expert_action)[0] for e in (env, *copies)] == [expected] * (1 + len(copies))


def test_a_variant_gets_outcomes_by_slot():
    def worst(outcomes):
        return outcomes["objective"].sum(axis=1).min(axis=1)

    with (
        declared("sensors") as (base, _),
        variant("sensors", worst, maximise=True) as (fair, env_id),
    ):
        instances = fair.generate(2, horizon=5)
        log = base.solve(base.generate(2, horizon=5)).decision
        np.testing.assert_allclose(fair.solve(instances).objective, worst(log))
        env = gym.make(env_id, instances=instances[:1]).unwrapped
        env.reset(seed=0)
        assert finish(env, env.expert_action)[0] == pytest.approx(worst(log)[0])


def test_parallel_env_takes_a_variant_of_online():
    with variant("online", lambda outcomes: np.nanmax(outcomes["latency_s"], axis=1)) as (own, _):
        parallel_api_test(mec_gym.parallel_env(problem=own.name, horizon_s=1), 50)
    with pytest.raises(InputError, match="makespan"):
        mec_gym.parallel_env(problem="makespan")


def test_memory_does_not_grow_with_the_horizon():
    def peak(horizon):
        tracemalloc.start()
        envs = gym.make_vec("mec_gym/Harvesting-v0", 256, horizon=horizon)
        envs.reset(seed=0)
        for _ in range(20):
            envs.step(envs.action_space.sample())
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    peak(50)
    assert peak(10**6) - peak(50) < 10**6  # less than a byte for each slot


def test_what_is_too_large_is_refused():
    problem = mec_gym.get_problem("harvesting")
    with pytest.raises(InputError, match="horizon"):
        problem.generate(1, horizon=10**9)
    with pytest.raises(InputError, match=r"log|horizon"):
        gym.make_vec("mec_gym/Harvesting-v0", 1024, horizon=10**7, trace=True).reset(seed=0)
    with pytest.raises(InputError, match=r"log|horizon"):
        problem.solve(problem.generate(1, horizon=10**7), "dp")
