"""What stock learners and other libraries need, with no wrapper."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.utils import set_random_seed

import mec_gym
from mec_agents import NativeVecEnv, run_policy
from mec_gym import InputError
from mec_gym.registry.problems import newest_ids

NEWEST = [env_id for name in mec_gym.list_problems() for env_id in newest_ids(name)]
DECLARED = ["harvesting", "task-queues", "stable-queues", "power-control", "uav"]


@pytest.mark.parametrize("env_id", NEWEST)
def test_the_first_loop_runs_on_every_newest_id(env_id):
    env = gym.make(env_id)
    info = env.reset(seed=0)[1]
    for _ in range(12):
        *_, ended, cut, info = env.step(env.action_space.sample(info["action_mask"]))
        assert not info.get("invalid_action")
        info = env.reset()[1] if ended or cut else info


@pytest.mark.parametrize("name", DECLARED)
def test_the_horizon_ends_an_episode_in_version_1_and_cuts_it_in_version_0(name):
    endings, returns = [], []
    for env_id in mec_gym.list_problems()[name]:
        env = gym.make(env_id, horizon=3)
        env.reset(seed=0)
        steps = [env.step(env.unwrapped.expert_action()) for _ in range(3)]
        endings.append(steps[-1][2:4]), returns.append(steps[-1][4]["objective"])
    assert endings == [(False, True), (True, False)]
    assert returns[0] == returns[1]


def test_multicell_compresses_losses_and_nothing_else():
    old, new = (gym.make(f"mec_gym/MultiCell-v{k}") for k in (0, 1))
    np.testing.assert_array_equal(old.reset(seed=0)[0], new.reset(seed=0)[0])
    old.action_space.seed(0)
    paid = []
    for _ in range(10):
        action = old.action_space.sample(old.unwrapped.action_masks().astype(np.int8))
        paid.append((old.step(action)[1], new.step(action)[1]))
    plain, compressed = np.transpose(paid)
    assert plain.min() < -1
    np.testing.assert_allclose(compressed, np.where(plain < 0, -np.log1p(np.abs(plain)), plain))


def test_evaluate_policy_plays_each_given_instance_once():
    problem = mec_gym.get_problem("vm-rate")
    instances = problem.generate(5, "hard", users=4)
    env = gym.make("mec_gym/VmRate-v0", instances=instances, in_order=True, reward="gap")
    model = PPO("MlpPolicy", env, seed=0)
    returns = evaluate_policy(model, env, 5, return_episode_rewards=True, warn=False)[0]
    objectives = run_policy(model, instances).objective, problem.solve(instances).objective
    np.testing.assert_allclose(returns, -problem.gap(instances, *objectives), atol=1e-5)


def test_sb3s_own_vector_environment_keeps_no_log():
    envs = make_vec_env("mec_gym/TaskQueues-v1", 1, env_kwargs={"horizon": 40_000})
    assert envs.reset() is not None


def test_native_environments_are_seeded_as_sb3s_are():
    def first():
        set_random_seed(0)
        return NativeVecEnv("mec_gym/VmRate-v0", 2).reset()

    np.testing.assert_array_equal(first(), first())
    (envs := NativeVecEnv("mec_gym/VmRate-v0", 2)).seed([3, 3])
    np.testing.assert_array_equal(
        envs.reset(), [gym.make("mec_gym/VmRate-v0").reset(seed=3)[0]] * 2
    )


@pytest.mark.parametrize("name", ["harvesting", "uav"])
def test_a_dict_action_can_be_flattened(name):
    env = mec_gym.FlattenHybrid(gym.make(newest_ids(name)[0], horizon=5))
    env.reset(seed=0)
    expected = mec_gym.get_problem(name).solve(env.unwrapped.instance).objective[0]
    steps = [env.step(env.expert_action()) for _ in range(5)]
    assert steps[-1][4]["objective"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["online", *DECLARED])
def test_an_agents_info_gains_no_key_after_the_reset(name):
    length = {"horizon_s": 0.3} if name == "online" else {"horizon": 3}
    env = mec_gym.parallel_env(problem=name, final_info=False, **length)
    keys = {agent: info.keys() for agent, info in env.reset(seed=0)[1].items()}
    while env.agents:
        infos = env.step({agent: env.action_space(agent).sample() for agent in env.agents})[4]
        assert {agent: info.keys() for agent, info in infos.items()} == keys


def test_a_parallel_environment_takes_what_a_single_one_takes_or_refuses():
    env = mec_gym.parallel_env(problem="power-control", horizon=3)
    env.reset(seed=0)
    highest = {agent: env.action_space(agent).high.astype(float) for agent in env.agents}
    assert env.step({agent: high * 1.0000001 for agent, high in highest.items()})
    with pytest.raises(InputError, match="not an action"):
        env.step({agent: high * 1.001 for agent, high in highest.items()})
    with pytest.raises(InputError, match="cannot play 'discrete'"):
        mec_gym.parallel_env(problem="stable-queues", action="discrete")


@pytest.mark.filterwarnings("ignore")
def test_minari_records_the_masks(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make("mec_gym/Makespan-v0", users=4, final_info=False)
    env = minari.DataCollector(env, record_infos=True)
    env.reset(seed=0)
    while not env.step(env.unwrapped.expert_action())[2]:
        pass
    masks = env.create_dataset("masks-v0")[0].infos["action_mask"]
    assert masks[:-1].sum(axis=1).tolist() == [4, 3, 2, 1]
