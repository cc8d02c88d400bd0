"""The environment's share of training, and the times to the help and to the first step."""

import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import mec_gym
from mec_experiments.bench.environments import compiled_problems
from mec_experiments.bench.timing import seconds, spread, verdict
from mec_experiments.tables.table import Table
from mec_gym.registry.problems import newest_ids

_TRAINING_STEPS = 8192
_FIRST_STEP = """
import gymnasium, mec_gym
env = gymnasium.make("{}")
env.reset(seed=0)
env.step(env.action_space.sample())
"""


def _environment_shares(name: str, repeats: int) -> list[float]:
    import torch

    from mec_agents.records.new_config import new_config
    from mec_agents.runs.loading import new_learner

    config = new_config(name, None, {}, None, 0, {})
    torch.set_num_threads(config.settings["threads"])
    learner: Any = new_learner(config, torch.device("cpu"))
    declared, inside_s = name not in compiled_problems(), [0.0]
    # Late in a run, a declared model's episodes have their whole length.
    env, progress = (learner.env, 0.9) if declared else (learner.native, 0.0)

    def clocked(method: Any) -> Any:
        def call(*arguments: Any, **options: Any) -> Any:
            began = time.perf_counter()
            result = method(*arguments, **options)
            inside_s[0] += time.perf_counter() - began
            return result

        return call

    for method in ("reset", "step_async", "step_wait", "env_method"):
        setattr(env, method, clocked(getattr(env, method)))
    learner.advance(progress)
    shares = []
    for _ in range(repeats):
        inside_s[0], until, began = 0.0, learner.steps + _TRAINING_STEPS, time.perf_counter()
        while learner.steps < until:
            learner.advance(progress)
        shares.append(100 * inside_s[0] / (time.perf_counter() - began))
    return shares


def training_table(repeats: int) -> Table:
    """MaskablePPO, or PPO on a declared model, with the default settings of `mec-gym train`. The
    adapter that turns agents into rows counts as the environment's."""
    compiled, rows = compiled_problems(), []
    for name in mec_gym.list_problems():
        shares = _environment_shares(name, repeats)
        most = 10 if name in compiled else 20
        rows.append([name, spread(shares), verdict(shares, most, at_most=True)])
    return Table("Training", ["problem", "% of wall time in the environment", "target"], rows)


def start_table(repeats: int) -> Table:
    """A new process that prints the help."""
    command = [sys.executable, "-m", "mec_experiments", "--help"]
    times_s = [
        seconds(lambda: subprocess.run(command, check=True, capture_output=True))
        for _ in range(repeats)
    ]
    return Table(
        "Start-up",
        ["command", "seconds", "target"],
        [["mec-gym --help", spread(times_s), verdict(times_s, 0.5, at_most=True)]],
    )


def _first_step_s(env_id: str, cache: str) -> float:
    command = [sys.executable, "-c", _FIRST_STEP.format(env_id)]
    variables = os.environ | {"NUMBA_CACHE_DIR": cache}
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True, env=variables))


def first_step_table(repeats: int) -> Table:
    """A new process that makes an environment and steps it. It compiles, so it is timed once."""
    rows = []
    for env_id in (env_id for name in mec_gym.list_problems() for env_id in newest_ids(name)):
        with tempfile.TemporaryDirectory() as cache:
            rows.append([env_id, *(f"{_first_step_s(env_id, cache):.1f}" for _ in range(2))])
    return Table(
        "The first step", ["environment", "seconds with an empty cache", "after that"], rows
    )
