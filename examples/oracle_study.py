"""What the oracle is worth: stock MaskablePPO under each reward, and cloning beside DAgger.

Each cell is the mean gap to `best` on test instances, with the least and the most of three seeds.
Usage: python examples/oracle_study.py [PROBLEM ...]
"""

import sys
import tempfile
import time

import numpy as np
import torch
from sb3_contrib import MaskablePPO

import mec_agents
import mec_gym

COUNT, SEEDS = 500, (0, 1, 2)
STEPS = {"makespan": 40_960, "vm-rate": 40_960, "multicell": 20_480}  # whose oracle is slow
PROBLEMS = {
    "makespan": ("mec_gym/Makespan-v0", "hard", 6),
    "vm-rate": ("mec_gym/VmRate-v0", "hard", 10),
    "multicell": ("mec_gym/MultiCell-v1", "paper", 6),
}
SETTINGS = {"n_steps": 128, "batch_size": 256, "learning_rate": 1e-3, "gae_lambda": 0.5}
DISCOUNTS, POINTS = (0.0, 0.9, 1.0), 20
torch.set_num_threads(1)


def judge(name, stream):
    """A function from a policy to its mean gap."""
    problem, (_, scenario, users) = mec_gym.get_problem(name), PROBLEMS[name]
    instances = problem.generate(COUNT, scenario, stream=stream, users=users)
    best = problem.solve(instances, "best").objective
    print(f"{name} {stream}: the expert's gap is", end=" ")
    print(f"{problem.gap(instances, problem.solve(instances).objective, best).mean():.2%}")
    return lambda policy: problem.gap(
        instances, mec_agents.run_policy(policy, instances).objective, best
    ).mean()


def ppo(name, reward, gamma, seed, test):
    """The model, and its CPU seconds and test gap after each twentieth of the steps."""
    env_id, scenario, users = PROBLEMS[name]
    oracle = {} if reward == "objective" else {"oracle": "best"}
    options = {"scenario": scenario, "users": users, "reward": reward, "threads": 1, **oracle}
    envs = mec_agents.NativeVecEnv(env_id, 8, **options)
    model, seconds, curve = (
        MaskablePPO("MlpPolicy", envs, gamma=gamma, seed=seed, **SETTINGS),
        0,
        [],
    )
    for _ in range(POINTS):
        began = time.process_time()
        model.learn(STEPS[name] // POINTS, reset_num_timesteps=False)
        seconds += time.process_time() - began
        curve.append((seconds, test(model)))
    return model, np.array(curve)


def imitation(name, cloning_share, seed, test, steps=None):
    """Its CPU seconds and its test gap."""
    _, scenario, users = PROBLEMS[name]
    settings = {"cloning_share": cloning_share, "steps": steps or STEPS[name], "checkpoints": 1}
    options = {"scenario": scenario, "overrides": {"users": users}, "settings": settings}
    options |= {"algo": "imitation", "observation": "raw", "expert": "best", "progress": False}
    with tempfile.TemporaryDirectory() as out:
        began = time.process_time()
        mec_agents.train(name, out, seed=seed, **options)
        return time.process_time() - began, test(mec_agents.load_policy(out))


def show(*title, seconds, gaps, in_time):
    cells = (f"{np.mean(g):.1%} [{min(g):.1%}, {max(g):.1%}]" for g in (gaps, in_time))
    print("", *title, f"{np.mean(seconds):.0f} s", *cells, "", sep=" | ", flush=True)


for name in sys.argv[1:] or PROBLEMS:
    validate, test, curves = judge(name, "validation"), judge(name, "test"), {}
    for reward in ("objective", "gap", "regret"):
        tried = {gamma: ppo(name, reward, gamma, SEEDS[0], test) for gamma in DISCOUNTS}
        gamma = min(tried, key=lambda gamma, tried=tried: validate(tried[gamma][0]))
        others = [ppo(name, reward, gamma, seed, test)[1] for seed in SEEDS[1:]]
        curves[f"MaskablePPO, `{reward}`, discount {gamma:g}"] = np.array(
            [tried[gamma][1], *others]
        )
    quickest = min(own[:, -1, 0].mean() for own in curves.values())
    for title, own in curves.items():
        in_time = [np.interp(quickest, *curve.T) for curve in own]
        show(name, title, seconds=own[:, -1, 0], gaps=own[:, -1, 1], in_time=in_time)
    for title, share in (("Cloning", 1.0), ("DAgger", 0.3)):
        seconds, gaps = np.transpose([imitation(name, share, seed, test) for seed in SEEDS])
        steps = round(STEPS[name] * quickest / seconds.mean())
        in_time = [imitation(name, share, seed, test, steps)[1] for seed in SEEDS]
        show(name, title, seconds=seconds, gaps=gaps, in_time=in_time)
