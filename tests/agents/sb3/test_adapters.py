"""The SB3 vector environment and policy class."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO

import mec_agents
from mec_gym import InputWarning


def test_stepping_needs_a_reset_and_text_is_rendered():
    envs = mec_agents.NativeVecEnv("mec_gym/VmRate-v0", 2, render_mode="ansi", max_episode_steps=1)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros(2, int))
    envs.reset()
    assert envs.render().count("vm-rate, after 0 steps") == 2
    _, _, dones, infos = envs.step(np.array([0, 1]))
    assert dones.all()
    assert [info["TimeLimit.truncated"] for info in infos] == [False, True]


def test_the_policy_honours_its_optimiser_and_names_what_it_cannot_use():
    envs = mec_agents.NativeVecEnv("mec_gym/VmRate-v0", 2)
    options = {"layout": envs.layout, "optimizer_class": torch.optim.RMSprop, "net_arch": [8]}
    with pytest.warns(InputWarning, match="no use for net_arch"):
        model = MaskablePPO(mec_agents.CandidatePolicy, envs, policy_kwargs=options)
    assert type(model.policy.optimizer) is torch.optim.RMSprop
