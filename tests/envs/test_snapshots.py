import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from support import brute_force

from mec_gym import InputError


def test_a_planner_that_tries_every_action_finds_the_optimum():
    env = gym.make("mec_gym/MultiCell-v0", users=3, servers=2).unwrapped

    def best_return(info):
        state, returns = env.clone_state(), []
        for action in np.flatnonzero(info["action_mask"]):
            env.restore_state(state)
            _, reward, ended, _, after = env.step(action)
            returns.append(reward + (0 if ended else best_return(after)))
        return max(returns)

    assert best_return(env.reset(seed=0)[1]) == pytest.approx(brute_force(env.instance)[0])


@pytest.mark.parametrize(
    "options", [{"horizon_s": 0.5}, {"horizon_s": 0.5, "trace": True, "observation": "raw"}]
)
def test_a_threaded_vector_goes_back_across_resets(options):
    envs = gym.make_vec("mec_gym/Online-v0", 128, threads=2, **options)
    envs.reset(seed=0)
    state = envs.clone_state()

    def first_returns():
        total, running = np.zeros(128), np.ones(128, bool)
        for _ in range(60):
            _, rewards, _, truncated, _ = envs.step(envs.expert_action())
            total, running = total + rewards * running, running & ~truncated
        assert not running.any()
        return total.tolist()

    before = first_returns()
    envs.restore_state(state)
    assert first_returns() == before


@pytest.mark.parametrize("other", [{"users": 5}, {"reward": "gap"}, {"action": "scores"}])
def test_a_state_from_another_kind_of_environment_is_refused(other):
    envs = [gym.make("mec_gym/VmRate-v0", **options).unwrapped for options in ({}, other)]
    for env in envs:
        env.reset(seed=0)
    for state in (envs[1].clone_state(), None):
        with pytest.raises(InputError, match="same arguments"):
            envs[0].restore_state(state)


@pytest.mark.parametrize(
    "use",
    [
        dict,
        copy.deepcopy,
        lambda table: {**table},
        lambda table: {} | table,
        lambda table: pickle.loads(pickle.dumps(table)),
        lambda table: json.loads(json.dumps(table, default=np.ndarray.tolist)),
        lambda table: {name: table.get(name) for name in ("weight", "_weight")},
    ],
)
def test_the_outcomes_of_a_vector_are_whole_however_they_are_first_used(use):
    envs = gym.make_vec("mec_gym/VmRate-v0", 3, users=2)
    envs.reset(seed=0)
    outcomes = envs.step(np.array([1, 0, 1]))[4]["outcomes"]
    envs.step(np.array([0, 0, 0]))
    table = use(outcomes)
    assert np.array(table["weight"]).tolist() == [[0, 0], [1, 1], [0, 0]]
    assert np.array(table["_weight"]).tolist() == [False, True, False]
