"""Compiling a problem's kernels ahead of their use, by playing and solving it in every way."""

import itertools
import time
from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

import mec_gym
from mec_gym.core.sequential import shortened
from mec_gym.envs.actions import action_names
from mec_gym.kernels.cache import cache_home, expect_writable
from mec_gym.kernels.jit import stop_interpreting
from mec_gym.registry.problems import newest_ids

_BUDGET = 0.01
_ENVS = 2


def _play(env_id: str, **options: Any) -> None:
    envs: Any = gym.make_vec(env_id, _ENVS, **options)
    single: Any = gym.make(env_id, **options).unwrapped
    for env in (single, envs):
        env.reset(seed=0)
        while not np.any(env.step(env.expert_action())[2:4]):
            pass
        env.close()


def _warm(name: str) -> None:
    problem = mec_gym.get_problem(name)
    short = shortened(problem, _BUDGET)
    observations = problem.episodes.observation_kinds
    env_ids = newest_ids(name)
    for scenario in problem.presets:
        for action, observation in itertools.product(action_names(problem), observations):
            _play(env_ids[0], scenario=scenario, action=action, observation=observation, **short)
        for env_id in env_ids[1:]:
            _play(env_id, scenario=scenario, **short)
        instances = problem.generate(_ENVS, scenario, **short)
        for solver in problem.solvers:
            if not problem.solver(solver).tune and not problem.solver(solver).why_not(
                instances.sizes
            ):
                solution = problem.solve(instances, solver, budget=_BUDGET)
                if solution.feasible.all() and solution.decision:
                    problem.metrics(instances.data, solution.decision)
                    problem.evaluate(instances, decision=solution.decision)


def warm(names: Sequence[str]) -> Iterator[str]:
    """Compile these problems, or all. Gives a line of text as each is done."""
    names = [mec_gym.get_problem(name).name for name in names or mec_gym.list_problems()]
    expect_writable()
    stop_interpreting()
    for name in names:
        began = time.perf_counter()
        _warm(name)
        yield f"{name}: ready after {time.perf_counter() - began:.1f} s"
    yield f"The kernels are in {cache_home()}"
