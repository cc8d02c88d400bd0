"""Filling a panel with solvers' results."""

import time
from collections.abc import Iterable

import numpy as np

import mec_gym
from mec_experiments.figures.canvas import Panel
from mec_gym.kernels.arrays import Array
from mec_gym.schema.instances import Instances

_TIMED_BATCHES = 10


def objectives(instances: Instances, solver: str) -> Array:
    """A solver's objective on each instance."""
    return mec_gym.get_problem(instances.problem).solve(instances, solver).objective


def add_solvers(
    panel: Panel, x: float, instances: Instances, solvers: Iterable[str], factor: float = 1.0
) -> None:
    """Add a point for each solver, with the objective times `factor`."""
    for solver in solvers:
        panel.add(solver, x, factor * objectives(instances, solver))


def run_times_s(instances: Instances, solver: str) -> Array:
    """A solver's time for an instance, on one thread, in each of a few batches."""
    problem, times_s = mec_gym.get_problem(instances.problem), []
    problem.solve(instances[:1], solver)
    for rows in np.array_split(np.arange(len(instances)), min(len(instances), _TIMED_BATCHES)):
        batch, began = instances[rows], time.perf_counter()
        problem.solve(batch, solver, threads=1)
        times_s.append((time.perf_counter() - began) / len(rows))
    return np.array(times_s)
