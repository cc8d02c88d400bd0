"""Tuning the baselines that have parameters, such as the prices of `priced`."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

import mec_gym
from mec_gym.api.problem import Problem
from mec_gym.api.streams import generate_batches
from mec_gym.core.generation import tunables_of
from mec_gym.core.scenario import Scenario, ScenarioSource
from mec_gym.core.scoring import as_losses
from mec_gym.declared.limits import Usage
from mec_gym.errors import InputError, unknown, warn
from mec_gym.kernels.arrays import Data, NamedArrays
from mec_gym.views.progress import progress_bar

_COARSE = 5  # rungs between the points of the first grid
_CONFIRMING = 6  # times as many instances


class Tuned(NamedTuple):
    """A solver's best parameters, and its mean objective before and after. Both means are on other
    instances than those of the search."""

    solver: str
    parameters: dict[str, float]
    before: float
    after: float


def tune(
    problem: str,
    *,
    scenario: ScenarioSource = None,
    overrides: Mapping[str, object] | None = None,
    solvers: Sequence[str] | None = None,
    count: int = 64,
    seed: int = 0,
    progress: bool = True,
) -> list[Tuned]:
    """Tune the baselines that have parameters, such as the prices of "priced", on validation
    instances.

    Args:
        problem: The problem's name.
        scenario: The name of a scenario, or the path of a scenario file. By default the problem's
            first.
        overrides: Parameters that differ from the scenario's, by name. A plain number is in SI
            units.
        solvers: The baselines to tune. By default all.
        count: The number of instances for the search. Its result replaces the scenario's values
            only if it beats them on six times as many others.
        seed: Of the instances.
        progress: Whether to show a bar.

    Returns:
        For each baseline, its `solver` name, the best `parameters`, and the mean objective `before`
            and `after`. Pass the parameters on as overrides.
    """
    model = mec_gym.get_problem(problem)
    if not tunables_of(model):
        raise InputError(f"no solver of {problem} has parameters to tune")
    for name in set(solvers or ()) - tunables_of(model).keys():
        raise unknown("solver with parameters", name, tunables_of(model))
    setting = model.scenario(scenario, **(overrides or {}))
    return [
        _tune(model, setting, name, count, seed, progress) for name in solvers or tunables_of(model)
    ]


def _tune(
    model: Problem[NamedArrays],
    scenario: Scenario,
    solver: str,
    count: int,
    seed: int,
    progress: bool,
) -> Tuned:
    """A coarse grid, then steps to the best neighbour until none is better."""
    grids = tunables_of(model)[solver]
    tops = [len(values) - 1 for values in grids.values()]

    def at(indices: tuple[int, ...]) -> dict[str, float]:
        return {name: grids[name][index] for name, index in zip(grids, indices, strict=True)}

    @functools.cache
    def loss(indices: tuple[int, ...]) -> tuple[float, ...]:
        bar(min(loss.cache_info().currsize, 2 * len(grid) - 1), "")
        setting = model.scenario(scenario, **at(indices))
        return _merit(model, setting, solver, count, seed)

    grid = list(itertools.product(*(range(0, top + 1, _COARSE) for top in tops)))
    with progress_bar(f"tune {solver}", 2 * len(grid), progress) as bar:
        best = min(grid, key=loss)
        for stride in (2, 1):
            while True:
                sides = [
                    (k, max(0, k - stride), min(top, k + stride))
                    for k, top in zip(best, tops, strict=True)
                ]
                if (found := min(itertools.product(*sides), key=loss)) == best:
                    break
                best = found
        bar(2 * len(grid), "")
    for (name, value), index, top in zip(at(best).items(), best, tops, strict=True):
        if index == top or (index == 0 and value):
            warn(f"{name}: {value:g} is at the end of the values tried; one beyond may be better")
    return confirmed(model, scenario, solver, at(best), count, seed)


def confirmed(
    model: Problem[Data],
    scenario: Scenario,
    solver: str,
    found: dict[str, float],
    count: int,
    seed: int,
) -> Tuned:
    """A search can fit the luck of its instances, and so weaken the baseline."""
    before, after = (
        _merit(model, model.scenario(scenario, **values), solver, _CONFIRMING * count, seed ^ 1)
        for values in ({}, found)
    )
    present = {name: scenario[name] for name in found}
    if after >= before and all(value.kind == "fixed" for value in present.values()):
        found, after = {name: value.values[0] for name, value in present.items()}, before
    if after.excess:
        warn(f"{solver}: even at its best parameters it exceeds a limit, by {after.excess:.1%}")
    return Tuned(solver, found, before.objective, after.objective)


class _Merit(NamedTuple):
    """Less is better, and keeping the model's limits comes first."""

    excess: float  # the largest mean, as a share of its limit; or 0
    loss: float
    objective: float


def _merit(model: Problem[Data], scenario: Scenario, solver: str, count: int, seed: int) -> _Merit:
    objectives, usage = [], Usage()
    for part in generate_batches(model, count, scenario, seed, "validation"):
        solution = model.solve(part, solver)
        objectives.append(solution.objective)
        usage.add(model, part.data, solution.decision)
    mean = np.array(np.concatenate(objectives).mean())
    return _Merit(usage.largest(), float(as_losses(model, mean)), float(mean))
