import gymnasium as gym
import numpy as np
import pytest
from support import changed

import mec_gym


def feature(env, observation, name):
    layout = env.unwrapped.layout
    return layout.candidates(observation)[:, layout.features.index(name)]


def test_the_price_of_a_helper_rises_if_every_task_suits_it():
    instance = mec_gym.get_problem("cooperative").generate(1, helpers=3, input_bits=5000)
    cycles = np.broadcast_to([1000.0, 1000, 300, 1000], (1, 10, 4)).copy()
    links = {name: np.full((1, 3), 1e-6) for name in ("offload_gain", "download_gain")}
    instance = changed(instance, cycles_per_bit=cycles, **links)
    env = gym.make("mec_gym/Cooperative-v0", instances=instance)
    observation = env.reset(seed=0)[0]
    assert feature(env, observation, "price").argmax() == 2
    assert feature(env, observation, "balanced_count").sum() == pytest.approx(4)
