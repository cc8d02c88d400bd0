"""How many users' slots the declared models play in a second, and how that grows with the users."""

import time
from typing import Any

import gymnasium as gym
import numpy as np

from mec_experiments.bench.declared import declared_models
from mec_experiments.bench.environments import BATCH, vector_timer
from mec_experiments.bench.timing import figure, peak_bytes, spread, verdict
from mec_experiments.tables.table import Table
from mec_gym.api.problem import Problem
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Arrays
from mec_gym.kernels.jit import stop_interpreting

_TARGET, _TARGETS, _GROWTH = 0.2, {"task-queues": 0.5}, 15
_FEW, _STEPS = 64, 30


class _Player:
    """Random actions in some environments on one thread. Steps that only reset take time, but do
    not count."""

    def __init__(self, env_id: str, count: int, **overrides: Any) -> None:
        self._envs = envs = gym.make_vec(env_id, count, threads=1, **overrides)
        envs.action_space.seed(0)
        self._actions = [envs.action_space.sample() for _ in range(7)]
        envs.reset(seed=0)
        self._ended = 0
        self.slots_a_second(2)

    def slots_a_second(self, steps: int) -> float:
        began, slots = time.perf_counter(), 0
        for k in range(steps):
            _, _, terminated, truncated, _ = self._envs.step(self._actions[k % len(self._actions)])
            slots, self._ended = (
                slots + len(truncated) - self._ended,
                int((terminated | truncated).sum()),
            )
        return slots / (time.perf_counter() - began)


def _growth(problem: Problem[Arrays], env_id: str, repeats: int) -> list[str]:
    scenario = problem.scenario()
    if "users" not in scenario.sizes:
        return ["-"] * 3
    larger = {"users": 10 * scenario["users"]}
    try:
        problem.generate(1, **larger)
    except InputError:  # other sizes must grow with them
        larger = problem.enlarge(scenario, 10)
    small, large = _Player(env_id, _FEW), _Player(env_id, _FEW, **larger)
    times = [small.slots_a_second(_STEPS) / large.slots_a_second(_STEPS) for _ in range(repeats)]
    memory = peak_bytes(lambda: large.slots_a_second(2)) / peak_bytes(
        lambda: small.slots_a_second(2)
    )
    shown = (
        f"{spread(times)}, with more {', '.join(larger.keys() - {'users'})}"
        if len(larger) > 1
        else spread(times)
    )
    return [
        shown,
        figure(memory),
        verdict([max(float(np.median(times)), memory)], _GROWTH, at_most=True),
    ]


def simulator_table(repeats: int) -> Table:
    """Every registered declared model, in its default scenario, over whole episodes."""
    stop_interpreting()
    cartpole, rows = vector_timer(gym.make_vec("CartPole-v1", BATCH, "vector_entry_point")), []
    for problem, env_id in declared_models():
        instance, player = problem.generate(1), _Player(env_id, BATCH)
        users, steps = instance.sizes.get("users", 1), int(instance.data.horizon[0]) + 1
        rates, references = np.array(
            [(users * player.slots_a_second(steps), cartpole(0.15)) for _ in range(repeats)]
        ).T
        ratios, target = rates / references, _TARGETS.get(problem.name, _TARGET)
        speed = [figure(float(np.median(rates))), spread(ratios), verdict(ratios, target)]
        rows.append([problem.name, *speed, *_growth(problem, env_id, repeats)])
    columns = ["problem", "users' slots/s", "times CartPole's steps", "target"]
    columns += ["time of a step, 10x users", "its memory", "target"]
    return Table(
        "Simulators",
        columns,
        rows,
        [f"{BATCH:,} environments on one thread; {_FEW} for the growth."],
    )
