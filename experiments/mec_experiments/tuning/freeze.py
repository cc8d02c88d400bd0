"""Write the missing sets of the newest benchmark version. A set that exists is never changed.

python -m mec_experiments.tuning.freeze [PROBLEM ...]
"""

import sys
import time
from typing import Any

import numpy as np

import mec_gym
from mec_experiments.evaluation.accumulator import verify
from mec_experiments.evaluation.standings import planners_of
from mec_experiments.tuning.baselines import tune
from mec_gym.api.problem import Problem
from mec_gym.api.scoring import reference_of
from mec_gym.benchmark.sets import FORMAT, SIZES, VERSIONS, Benchmark, checksum, set_path, shifts_of
from mec_gym.core.generation import tunables_of
from mec_gym.core.sequential import shortened
from mec_gym.core.solver import BOUND, PROOF_TOLERANCE
from mec_gym.declared.model import DeclaredModel
from mec_gym.files.atomic import plain, write_json
from mec_gym.kernels.arrays import Array, Data
from mec_gym.schema.instances import Instances

INSTANCES = {1: 1000, 2: 100, 4: 100}
DAYS = {1: 100, 2: 30, 4: 30}
PLANNED_DAYS = 20  # of each scenario at its own size; at four times the size one day takes an hour
_TUNING_DAYS = {1: 64, 2: 24, 4: 8}
EPISODES = {"uav": 200}  # of a declared model; the others have `_EPISODES`
_EPISODES, _TUNING_EPISODES = 50, {"uav": 64, "task-queues": 4}
# So many episodes get `rollout`. On the other two models it would take hours for one.
ROLLOUTS = {("harvesting", "hard"): 3, ("power-control", "paper"): 5, ("uav", "hard"): 20}
_SHIFT_SEED = 100
_SHIFT_SIZE = 2  # a shift has as many instances as a set of this size


def best_known(
    problem: Problem[Data], instances: Instances[Data], known: Benchmark | None
) -> dict[str, Array]:
    """The best result and the tightest bound of all solvers, and of an earlier version."""
    best, bound = np.full((2, len(instances)), np.nan)
    optimal = np.zeros(len(instances), np.bool_)
    if known is not None:
        best, bound, optimal = known.best.copy(), known.bound.copy(), known.optimal.copy()
    better, tighter = (np.fmax, np.fmin) if problem.maximise else (np.fmin, np.fmax)
    # The genetic and the swarm search are left out: they take longer than annealing, and trail it.
    usual = [name for name in problem.solvers if problem.solver(name).usual and name != "exact"]
    for name in dict.fromkeys(["best", "anneal", *usual]):
        if not len(rest := np.flatnonzero(~optimal)) or problem.solver(name).why_not(
            instances.sizes
        ):
            continue
        solution = problem.solve(instances[rest], name)
        verify(instances[rest], solution, name)
        best[rest] = better(best[rest], solution.objective)
        bound[rest] = tighter(bound[rest], solution.bound)
        optimal[rest] |= solution.optimal
    if (problem.gap(instances, bound, best) > PROOF_TOLERANCE).any():
        raise RuntimeError(f"{problem.name}: a result passes a bound, so one of them is wrong")
    return {
        "best": best,
        "bound": np.where(optimal, best, better(bound, best)),
        "optimal": optimal.astype(int),
    }


def _baseline(
    problem: Problem[Data], days: Instances[Data], planned: int, names: list[str]
) -> dict[str, Any]:
    solution, planners = problem.solve(days, reference_of(problem)), {}
    for name in names if planned else ():
        problem.solve(problem.generate(1, **shortened(problem, 0.01)), name)  # compiles
        began = time.process_time()
        objective = problem.solve(days[:planned], name).objective
        planners[name] = {
            "objective": objective,
            "seconds": (time.process_time() - began) / planned,
        }
    values = {
        "best": solution.objective,
        "bound": solution.objective if reference_of(problem) == BOUND else solution.bound,
    }
    return values | {"optimal": solution.optimal.astype(int), "planners": planners}


def freeze(name: str, title: str, size: int) -> None:
    """Write the set of a scenario or a shift."""
    problem, shift = mec_gym.get_problem(name), shifts_of(name).get(title)
    overrides = dict(shift or {})
    scenario, known = overrides.pop("scenario", title), None
    if size > 1:
        overrides = problem.enlarge(problem.scenario(scenario), size)
    if set_path(name, title, size, VERSIONS[-2]).is_file():
        known = mec_gym.load_benchmark(name, title, size, VERSIONS[-2])
    like, seed = (_SHIFT_SIZE, _SHIFT_SEED) if shift else (size, size)
    declared = isinstance(problem, DeclaredModel)
    if tunables_of(problem) and (shift or not declared):  # whose presets hold tuned values
        count = _TUNING_EPISODES.get(name, 12) if declared else _TUNING_DAYS[like]
        for tuned in tune(name, scenario=scenario, overrides=overrides, count=count):
            overrides = overrides | tuned.parameters
    count = (
        EPISODES.get(name, _EPISODES)
        if declared
        else (DAYS if problem.sequential else INSTANCES)[like]
    )
    instances = problem.generate(count, scenario, seed, "benchmark", **overrides)
    if declared:
        values = _baseline(problem, instances, ROLLOUTS.get((name, title), 0), ["rollout"])
    elif problem.sequential:
        values = _baseline(problem, instances, PLANNED_DAYS * (like == 1), planners_of(problem))
    else:
        values = best_known(problem, instances, known)
    head = {"format": FORMAT, "seed": seed, "overrides": overrides, "checksum": checksum(instances)}
    path = set_path(name, title, size, VERSIONS[-1])
    write_json(path, plain(head | {"reference": reference_of(problem)} | values))
    print(f"{path.stem}: {np.mean(values['optimal']):.0%} proven", flush=True)


def main() -> None:
    for name in sys.argv[1:] or [name for name in mec_gym.list_problems() if shifts_of(name)]:
        sizes = (
            SIZES[:1] if isinstance(problem := mec_gym.get_problem(name), DeclaredModel) else SIZES
        )
        sets = [(title, size) for title in problem.presets for size in sizes]
        for title, size in sets + [(shift, 1) for shift in shifts_of(name)]:
            if not set_path(name, title, size, VERSIONS[-1]).exists():
                freeze(name, title, size)


if __name__ == "__main__":
    main()
