"""DQN from Tianshou 2, with masks. It picks the users of `vm-rate`. Needs `pip install tianshou`.

Usage: python examples/recipes/tianshou_dqn.py [STEPS]
"""

import sys

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from torch import nn

import mec_gym  # noqa: F401  (it registers the environments)
from mec_experiments import compare

STEPS = int(sys.argv[1]) if sys.argv[1:] else 40_000


class ForTianshou(gym.Wrapper):
    """Tianshou looks for the mask in the observation, and needs the same keys in every info."""

    def __init__(self, env):
        super().__init__(env)
        mask = gym.spaces.MultiBinary(int(env.action_space.n))
        self.observation_space = gym.spaces.Dict(obs=env.observation_space, mask=mask)

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        return {"obs": observation, "mask": info["action_mask"]}, {}

    def step(self, action):
        observation, *ending, info = self.env.step(action)
        return {"obs": observation, "mask": info["action_mask"]}, *ending, {}


class Values(nn.Module):
    """An action's value, from its own row of features."""

    def __init__(self, layout):
        super().__init__()
        self.layout = layout
        self.rows = nn.Sequential(nn.Linear(len(layout.features), 64), nn.ReLU(), nn.Linear(64, 1))

    def forward(self, observations, state=None, info=None):
        return self.rows(self.layout.candidates(torch.as_tensor(observations)))[..., 0], state


def make():
    return ForTianshou(gym.make("mec_gym/VmRate-v0", scenario="hard"))


def act(observations, masks):
    return np.where(masks, values(observations)[0].detach(), -np.inf).argmax(axis=1)


def scored():
    return compare("vm-rate", {"DQN": act}, scenario="hard", solvers=["random", "tuned-rule"])


torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002  (Tianshou explores with NumPy's global generator)
env, envs = make(), DummyVectorEnv([make] * 8)
envs.seed(0)
values, act.batched = Values(env.unwrapped.layout), True
policy = DiscreteQLearningPolicy(model=values, action_space=env.action_space, eps_training=0.2)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=3e-3), gamma=0.5, target_update_freq=100)
collector = Collector(dqn, envs, VectorReplayBuffer(20_000, 8), exploration_noise=True)
before = scored()
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=collector,
        max_epochs=1,
        epoch_num_steps=STEPS,
        collection_step_num_env_steps=64,
        update_step_num_gradient_steps_per_sample=0.1,
        show_progress=False,
    )
)
after = scored()
for row in [before.summary()[-1] | {"name": "untrained"}, *after.summary()]:
    print(f"{row['name']:>12}: a gap of {row['gap']:.2%} to the optimum")
