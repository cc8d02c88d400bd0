import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO

import mec_agents
import mec_gym
from mec_gym import InputError


def test_the_best_of_several_samples_is_repeatable_and_improves_with_more():
    problem, policy = mec_gym.get_problem("cooperative"), mec_agents.shipped_policy("cooperative")
    instances = problem.generate(30)
    few, many = (mec_agents.run_policy(policy, instances, samples).objective for samples in (2, 32))
    assert (many <= few).all()
    assert many.mean() < few.mean()
    assert mec_agents.run_policy(policy, instances[7], 32).objective[0] == many[7]


def test_an_sb3_zip_needs_trust(tmp_path):
    env = mec_agents.NativeVecEnv("mec_gym/VmRate-v0", 4)
    model = MaskablePPO(
        mec_agents.CandidatePolicy, env, n_steps=16, policy_kwargs={"layout": env.layout}, seed=0
    ).learn(64)
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="--trust"):
        mec_agents.load_policy(tmp_path / "model.zip")
    instances = mec_gym.get_problem("vm-rate").generate(10)
    loaded = mec_agents.run_policy(
        mec_agents.load_policy(tmp_path / "model.zip", trust=True), instances
    )
    np.testing.assert_array_equal(
        loaded.objective, mec_agents.run_policy(model, instances).objective
    )
    with pytest.raises(InputError, match="size that it was trained on"):
        mec_agents.run_policy(model, mec_gym.get_problem("vm-rate").generate(1, users=5))


def played_by_hand(model, instance, env_id, **options):
    env, state, info = gym.make(env_id, instances=instance, **options), None, {}
    observation = env.reset(seed=0)[0]
    while "objective" not in info:
        action, state = model.predict(observation, state=state, deterministic=True)
        observation, _, _, _, info = env.step(action)
    return info["objective"]


def test_a_recurrent_model_keeps_its_memory(tmp_path):
    model = RecurrentPPO(
        "MlpLstmPolicy",
        gym.make("mec_gym/MultiCell-v0"),
        seed=0,
        policy_kwargs={"lstm_hidden_size": 8},
    )
    for weights in model.policy.parameters():
        weights.data.normal_(0, 1)
    model.save(tmp_path / "model.zip")
    instances = mec_gym.get_problem("multicell").generate(12)
    wanted = [played_by_hand(model, one, "mec_gym/MultiCell-v0") for one in instances]
    for policy in (model, mec_agents.load_policy(tmp_path / "model.zip", trust=True)):
        assert mec_agents.run_policy(policy, instances).objective.tolist() == wanted

    def forgetful(observation):
        return model.predict(observation, deterministic=True)[0]

    assert mec_agents.run_policy(forgetful, instances).objective.tolist() != wanted


@pytest.mark.parametrize(
    "form",
    [
        {"observation": "raw"},
        {"action": "scores"},
        {"observation": "raw", "action": "scores"},
        {"observation": "raw", "action": "continuous"},
    ],
    ids=str,
)
def test_a_models_spaces_show_how_it_plays(form):
    env = gym.make("mec_gym/Makespan-v0", users=5, **form)
    model = PPO("MultiInputPolicy" if "observation" in form else "MlpPolicy", env, seed=0)
    instances = mec_gym.get_problem("makespan").generate(4, "hard", users=5)
    wanted = [played_by_hand(model, one, "mec_gym/Makespan-v0", **form) for one in instances]
    np.testing.assert_allclose(mec_agents.run_policy(model, instances).objective, wanted, rtol=1e-5)


@pytest.mark.parametrize("observation", ["features", "raw"])
def test_a_decentralised_policy_plays_as_on_the_pettingzoo_face(observation):
    def act(seen, mask):
        liking = seen["task_gain"].ravel() if observation == "raw" else seen[18:-7:18]
        return np.where(mask, [-1.5, *liking], -np.inf).argmax()

    act.observation, act.decentralised = observation, True
    day = mec_gym.get_problem("online").generate(1, horizon_s=2, task_rate=4, servers=2)
    env = mec_gym.parallel_env(instances=day, observation=observation)
    (views, infos), collisions = env.reset(seed=0), 0
    while env.agents:
        assert all(env.observation_space(agent).contains(views[agent]) for agent in env.agents)
        views, _, _, _, infos = env.step(
            {a: act(views[a], infos[a]["action_mask"]) for a in env.agents}
        )
        collisions += sum(info["collided"] for info in infos.values())
    assert collisions > 0
    assert mec_agents.run_policy(act, day).objective[0] == infos["user_0"]["objective"]
