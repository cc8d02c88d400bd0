"""Filling a panel with solvers' results."""

import time
from collections.abc import Iterable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import mec_gym
from mec_experiments.reports.canvas import Panel
from mec_gym.api.variants import for_action
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data
from mec_gym.schema.instances import Instances

_TIMED_BATCHES = 10


@dataclass
class ExternalPolicies:
    """Outside policies, each a list of seeds, that join every curve of solvers that they can
    play."""

    players: dict[str, list[Any]] = field(default_factory=dict)
    played: set[str] = field(default_factory=set)
    failures: dict[str, str] = field(default_factory=dict)


EXTERNAL: ContextVar[ExternalPolicies] = ContextVar("guests")


def external_objectives(instances: Instances[Data]) -> dict[str, Array]:
    """The objectives, by seed and instance, of each outside policy that can play these."""
    externals, found = EXTERNAL.get(ExternalPolicies()), {}
    for name, seeds in externals.players.items():
        from mec_agents import run_policy  # loads torch

        problem = mec_gym.get_problem(instances.problem)
        try:
            for policy in seeds:
                if action := for_action(
                    problem, policy.form(problem, instances.data).action
                ).origin.action:
                    raise InputError(
                        f"a {action} action is scored otherwise than the paper's curves"
                    )
            found[name] = np.array([run_policy(policy, instances).objective for policy in seeds])
            externals.played.add(name)
        except Exception as error:  # as a rule, a policy for another problem or size
            externals.failures[f"{name} on {problem.name}, {instances.describe()}"] = str(error)
    return found


def objectives(instances: Instances, solver: str) -> Array:
    """A solver's objective on each instance."""
    return mec_gym.get_problem(instances.problem).solve(instances, solver).objective


def add_solvers(
    panel: Panel, x: float, instances: Instances, solvers: Iterable[str], factor: float = 1.0
) -> None:
    """Add a point for each solver, with the objective times `factor`."""
    for solver in solvers:
        panel.add(solver, x, factor * objectives(instances, solver))
    for name, objective in external_objectives(instances).items():
        panel.add(name, x, factor * objective)


def add_bars(panel: Panel, series: str, instances: Instances[Data], solvers: Iterable[str]) -> None:
    """Add a bar for each solver."""
    found = {solver: objectives(instances, solver) for solver in solvers}
    for name, objective in (found | external_objectives(instances)).items():
        panel.add(series, name, objective)


def _tick_s() -> float:
    """The step of the processor's clock. On Windows it is 16 ms, and longer than many a solve."""
    began = time.process_time()
    while (now := time.process_time()) == began:
        pass
    return now - began


def run_times_s(instances: Instances, solver: str) -> Array:
    """A solver's CPU time for an instance, on one thread, in each of a few batches."""
    problem, times_s = mec_gym.get_problem(instances.problem), []
    problem.solve(instances[:1], solver)
    least_s = 10 * _tick_s()
    for rows in np.array_split(np.arange(len(instances)), min(len(instances), _TIMED_BATCHES)):
        batch, began, solved = instances[rows], time.process_time(), 0
        while not solved or time.process_time() - began < least_s:
            problem.solve(batch, solver, threads=1)
            solved += len(rows)
        times_s.append((time.process_time() - began) / solved)
    return np.array(times_s)
