"""DQN from Tianshou 2, shared by the agents of `task-queues`, through the PettingZoo interface.

As in that problem's papers, a task's cost goes to the step that placed it. Needs `pip install
tianshou` and the extra `multiagent`. Usage: python examples/recipes/pettingzoo_dqn.py [EPISODES]
"""

import sys

import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, ReplayBuffer
from tianshou.utils.net.common import Net
from tianshou.utils.torch_utils import policy_within_training_step

import mec_gym
from mec_experiments import compare

EPISODES = int(sys.argv[1]) if sys.argv[1:] else 40
SIZES = {"users": 10, "servers": 1}


def flat(view):
    """One agent's view, or a batch of them, as vectors."""
    return np.concatenate([view[name] for name in sorted(view)], axis=-1)


def act(views, masks):
    return values(flat(views))[0].detach().numpy().argmax(axis=1)


def scored():
    solvers = ["random", "planned"]
    return compare("task-queues", {"DQN": act}, overrides=SIZES, solvers=solvers, count=10)


torch.manual_seed(0)
random, env = np.random.default_rng(0), mec_gym.parallel_env(problem="task-queues", **SIZES)
space, size = env.action_space("user_0"), len(flat(env.observation_space("user_0").sample()))
values = Net(state_shape=size, action_shape=space.n, hidden_sizes=[64, 64])
policy = DiscreteQLearningPolicy(model=values, action_space=space)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=5e-3), gamma=0.5, target_update_freq=50)
act.batched, act.decentralised, buffer = True, True, ReplayBuffer(20_000)
before = scored()
for episode in range(EPISODES):
    seen, actions = [env.reset(seed=episode)[0]], []
    while env.agents:
        greedy = values(np.array([flat(seen[-1][agent]) for agent in env.agents]))[0].argmax(1)
        explores = random.random(len(greedy)) < 1 - episode / EPISODES
        chosen = np.where(explores, random.integers(space.n, size=len(greedy)), greedy)
        actions.append(dict(zip(env.agents, chosen, strict=True)))
        views, _, _, _, infos = env.step(actions[-1])
        seen.append(views)
        for agent, info in infos.items():
            for age in np.flatnonzero(info["cost_by_age"]):
                slot, cost = len(actions) - 1 - age, info["cost_by_age"][age]
                step = Batch(obs=flat(seen[slot][agent]), obs_next=flat(seen[slot + 1][agent]))
                step.update(
                    act=actions[slot][agent], rew=-cost / 10, terminated=False, truncated=False
                )
                buffer.add(step)
    with policy_within_training_step(policy):
        for _ in range(40):
            dqn.update(buffer, 128)
after = scored()
for row in [before.summary()[-1] | {"name": "untrained"}, *after.summary()]:
    print(f"{row['name']:>12}: {row['cost_per_task']:.2f} for each task")
