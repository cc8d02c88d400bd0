"""PPO under a constraint: the most utility on `multicell`, with few users sending at all.

The variant's `cost` is the number of users who offload. A multiplier prices it, and rises while the
mean cost of an episode is over the limit. Usage: python examples/recipes/lagrangian_ppo.py [STEPS]
"""

import sys

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnvWrapper

import mec_gym
from mec_agents import CandidatePolicy, NativeVecEnv, run_policy

STEPS = int(sys.argv[1]) if sys.argv[1:] else 300_000
LIMIT, RATE = 3.0, 0.005
NETWORK = {"users": 6, "spacing_m": "1.5 km"}

mec_gym.register_variant(
    "multicell",
    "few-senders",
    "my/FewSenders-v0",
    objective=lambda outcomes: outcomes["utility"].sum(axis=-1),
    maximise=True,
    cost=lambda outcomes: outcomes["offloaded"].sum(axis=-1),
)


class Lagrangian(VecEnvWrapper):
    """Charges the multiplier for each unit of `info["cost"]`, and moves it after each episode."""

    multiplier = 0.0

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, ended, infos = self.venv.step_wait()
        costs = np.array([info["cost"] for info in infos])
        priced = np.maximum(rewards, -10) - self.multiplier * costs  # one bad link can cost a lot
        if ended.any():
            self.multiplier = max(0.0, self.multiplier + RATE * (costs[ended].mean() - LIMIT))
        return observations, priced, ended, infos


def scored(name, solution):
    senders = problem.evaluate(held_out, solution.choice).outcomes["offloaded"].sum(axis=-1)
    print(f"{name:>15}: utility {solution.objective.mean():.2f} with {senders.mean():.2f} senders")
    return senders


problem = mec_gym.get_problem("few-senders")
held_out = problem.generate(300, **NETWORK)
envs = Lagrangian(NativeVecEnv("my/FewSenders-v0", 64, **NETWORK))
settings = {"n_steps": 12, "batch_size": 256, "n_epochs": 2, "gamma": 1.0, "learning_rate": 1e-3}
network = {"layout": envs.venv.layout, "network": {"width": 16, "depth": 1}}
model = MaskablePPO(CandidatePolicy, envs, seed=0, policy_kwargs=network, **settings)
scored("hJTORA, no limit", problem.solve(held_out, "hjtora"))
before = scored("untrained", run_policy(model, held_out))
after = scored("Lagrangian PPO", run_policy(model.learn(STEPS), held_out))
print(f"The limit is {LIMIT} senders on average, and the multiplier is {envs.multiplier:.2f}.")
