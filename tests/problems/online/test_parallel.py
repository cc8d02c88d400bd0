import warnings

import pytest
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.test.state_test import state_test
from pettingzoo.utils import parallel_to_aec
from support import listed

import mec_gym


def test_pettingzoo_checks_pass_without_warnings():
    def make():
        return mec_gym.parallel_env(users=5, task_rate=4, horizon_s=2)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(make())
        parallel_seed_test(make)
        api_test(parallel_to_aec(make()))
        state_test(parallel_to_aec(make()), make())


def test_agents_pay_for_their_own_tasks_and_the_first_to_ask_gets_a_sub_band():
    env = mec_gym.parallel_env(
        users=3, arrivals=listed([0.0, 0.01, 0.02], [2, 0, 2]), trace=True, servers=1, spacing_m=100
    )
    infos = env.reset(seed=0)[1]
    assert [info["has_task"] for info in infos.values()] == [True, False, True]
    _, first, _, _, infos = env.step({"user_0": 1, "user_2": 1})
    assert [info["collided"] for info in infos.values()] == [True, False, False]
    assert infos["user_2"]["action_mask"].tolist() == [1, 0, 0]  # it is still sending
    _, second, _, truncated, infos = env.step({"user_2": 0})
    trace = infos["user_0"]["decision"]
    assert all(truncated.values())
    assert trace["server"].tolist() == [0, -1, -1]
    for u, agent in enumerate(env.possible_agents):
        assert first[agent] + second[agent] == pytest.approx(
            -trace["cost"][trace["user"] == u].sum()
        )
