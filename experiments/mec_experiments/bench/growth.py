"""How time and memory grow with the users, with the batch and with the steps played."""

import tracemalloc
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import mec_gym
from mec_experiments.bench.environments import BATCH, compiled_problems, random_legal, vector_timer
from mec_experiments.bench.timing import figure, peak_bytes, seconds, spread, verdict
from mec_experiments.tables.table import Table
from mec_gym.core.sequential import shortened

_FACTOR = 10
_SMALL_BATCH = 512
_LONG_RUN_STEPS = 10_000_000


def _short_day(name: str) -> dict[str, Any]:
    """An expert's time is linear in the horizon, so a short one shows the same growth."""
    return shortened(mec_gym.get_problem(name), 1 / 30)


def _costs(name: str, count: int, overrides: dict[str, Any], solved: int) -> np.ndarray:
    """The time of a step of the whole batch and its memory, then the same for the expert."""
    problem, env_id = mec_gym.get_problem(name), compiled_problems()[name][0]
    instances = problem.generate(solved, **overrides, **_short_day(name))
    problem.solve(instances[:1])
    episode = min(100, instances.sizes[problem.size_axis] + 1)
    overrides = overrides | {"threads": 1}
    step_s = count / vector_timer(gym.make_vec(env_id, count, **overrides), 3 * episode)(0.2)

    def play() -> None:
        envs = gym.make_vec(env_id, count, **overrides)
        tracemalloc.reset_peak()  # building it briefly reserves a block of a fixed size
        vector_timer(envs, episode + 2)

    step_bytes = peak_bytes(play)
    solve_s = min(seconds(lambda: problem.solve(instances, threads=1)) for _ in range(2))
    return np.array(
        [step_s, step_bytes, solve_s, peak_bytes(lambda: problem.solve(instances, threads=1))]
    )


def scaling_table(repeats: int) -> Table:
    """Growth factors at ten times the size, and at ten times the batch."""
    rows = []
    for name in compiled_problems():
        problem = mec_gym.get_problem(name)
        one = problem.generate(1, **_short_day(name))
        problem.solve(one)
        solved = int(np.clip(0.02 / seconds(lambda: problem.solve(one)), 2, 200))  # noqa: B023
        larger = _costs(
            name, _SMALL_BATCH, problem.enlarge(problem.scenario(), _FACTOR), solved
        ) / _costs(name, _SMALL_BATCH, {}, solved)
        wider = _costs(name, _FACTOR * BATCH, {}, _FACTOR * solved) / _costs(
            name, BATCH, {}, solved
        )
        rows.append(
            [
                name,
                *(
                    f"{figure(a)} / {figure(b)}"
                    for a, b in (*larger.reshape(2, 2), *wider.reshape(2, 2))
                ),
            ]
        )
    columns = [
        "problem",
        "step, 10x size",
        "expert, 10x size",
        "step, 10x batch",
        "expert, 10x batch",
    ]
    return Table("Growth of time / memory", columns, rows)


def heft_table(repeats: int) -> Table:
    """HEFT on graphs of 1,000 and of 10,000 tasks, of the same degree."""
    problem = mec_gym.get_problem("task-graph")
    works = [
        partial(problem.solve, problem.generate(10, "hard", tasks=n), threads=1)
        for n in (1000, 10_000)
    ]
    works[0]()  # compiles
    small, large = map(peak_bytes, works)
    times = np.array([[seconds(work) for work in works] for _ in range(repeats)])
    growth = {"time": times[:, 1] / times[:, 0], "memory": np.array([large / small])}
    rows = [
        [name, spread(ratios), verdict(ratios, 15, at_most=True)] for name, ratios in growth.items()
    ]
    return Table("HEFT from 1,000 to 10,000 tasks", ["cost", "growth", "target"], rows)


def memory_table(repeats: int) -> Table:
    """The memory that a vector environment holds early and late in a long run."""
    rows, random, held = [], np.random.default_rng(0), np.zeros(_LONG_RUN_STEPS // BATCH + 1)
    for name, (env_id, *_) in compiled_problems().items():
        vector_timer(gym.make_vec(env_id, 1))  # compiles outside the trace
        tracemalloc.start()
        envs = gym.make_vec(env_id, BATCH)
        info = envs.reset(seed=0)[1]
        for k in range(len(held)):
            info = envs.step(random_legal(random, info["action_mask"]))[4]
            held[k] = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        first, last = (np.median(part) / 2**20 for part in np.array_split(held, 10)[::9])
        rows.append([name, figure(first), figure(last)])
    return Table(
        "Memory over ten million steps",
        ["problem", "MiB in the first million", "MiB in the last million"],
        rows,
    )
