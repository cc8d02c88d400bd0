import warnings

import gymnasium as gym
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from mec_agents import NativeVecEnv
from mec_experiments import compare

ENV_ID = "mec_gym/VmRate-v0"


@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize("wrapper", ["", "VecNormalize", "NormalizeObservation"])
def test_a_model_that_has_lost_its_normalisation_is_warned_of(tmp_path, algorithm, wrapper):
    env = NativeVecEnv(ENV_ID, 4, seed=0)
    if wrapper == "VecNormalize":
        env = VecNormalize(env)
    elif wrapper:
        env = gym.wrappers.NormalizeObservation(gym.make(ENV_ID))
    small = {"n_steps": 16, "batch_size": 16, "n_epochs": 1} if algorithm is PPO else {}
    model = algorithm("MlpPolicy", env, seed=0, **small).learn(64)
    model.save(tmp_path / "model.zip")
    for policy, doubted in (
        (tmp_path / "model.zip", wrapper),
        (model, ""),
    ):  # a live one's is applied
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results = compare("vm-rate", {"mine": policy}, solvers=[], count=2, trust=True)
        assert any("was trained under" in str(w.message) for w in caught) == bool(doubted)
        assert (f"{wrapper or 'trained under'}" in str(results)) == bool(doubted)
