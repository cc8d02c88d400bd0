"""A whole study: our own objective, raw observations, stock MaskablePPO, a figure and a table.

Usage: python examples/own_study.py [FOLDER [STEPS [USERS ...]]]
"""

import sys

from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

import mec_gym
from mec_agents import NativeVecEnv
from mec_experiments import compare, write_report

out = sys.argv[1] if len(sys.argv) > 1 else "runs/own-study"
steps = int(sys.argv[2]) if len(sys.argv) > 2 else 150_000
sizes = [int(users) for users in sys.argv[3:]] or [2, 3, 4, 5]
network = {"servers": 3, "spacing_m": "300 m"}

mec_gym.register_variant(
    "multicell",
    "worst-latency",
    "my/WorstLatency-v0",
    objective=lambda outcomes: outcomes["latency_s"].max(axis=-1),
    title="worst latency",
    unit="s",
)


def trained(users, seed):
    envs = NativeVecEnv("my/WorstLatency-v0", 32, observation="raw", users=users, **network)
    envs = VecNormalize(envs, clip_reward=3)
    settings = {"n_steps": 32, "batch_size": 256, "n_epochs": 4, "learning_rate": 1e-3}
    return MaskablePPO("MultiInputPolicy", envs, seed=seed, **settings).learn(steps)


# An MLP plays one size, so each number of users gets its own three seeds.
models = {users: [trained(users, seed) for seed in range(3)] for users in sizes}
study = compare(
    "worst-latency",
    {"MaskablePPO": models},
    solvers=["hjtora", "genetic", "exact", "all-local"],
    overrides=network,
    vary={"users": sizes},
    count=100,
)
print("Report:", write_report(study, out))
print(f"Figure: {out}/figures/objective.pdf. Table: {out}/table.tex")
