"""The solvers that the frame gives every problem."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mec_gym.core.choice_episodes import PlainEpisodes
from mec_gym.core.episodes import Episodes
from mec_gym.core.model import Model, OneShotModel
from mec_gym.core.rollout import myopic, random
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Effort, Proposal, Solver
from mec_gym.kernels.arrays import Array, Data
from mec_gym.schema.instances import sizes_of
from mec_gym.search import enumeration
from mec_gym.search.anneal import anneal
from mec_gym.search.driver import search
from mec_gym.search.genetic import genetic
from mec_gym.search.linear_rule import shipped_weights
from mec_gym.search.swarm import swarm
from mec_gym.search.tuned_rule import TunedRule

_BEST_FACTOR = 3


def _myopic_actions(episodes: Episodes[Any], scenario: Scenario | None) -> Array:
    return episodes.myopic_actions()


def _exact(problem: OneShotModel[Data], data: Data, effort: Effort) -> Proposal:
    return problem.refine(data, effort, enumeration.enumerate_choices(problem, data, effort))


def _best(problem: OneShotModel[Data], data: Data, effort: Effort) -> Proposal:
    """Annealing from the choices of the problem's own algorithms."""
    starts = []
    for name, solver in problem.algorithms.items():
        if name != "exact" and solver.usual and not solver.why_not(sizes_of(data)):
            answer = solver.run(data, dataclasses.replace(effort, budget=effort.budget / 10))
            starts.append(answer.choice if isinstance(answer, Proposal) else answer)
    longer = dataclasses.replace(effort, budget=_BEST_FACTOR * effort.budget)
    found = search(anneal, problem, data, longer, np.stack(starts, axis=1).astype(np.int64))
    return problem.refine(data, effort, Proposal(found.choice))


def rules(problem: Model[Data], named: Callable[[str | None], Scenario]) -> dict[str, Solver[Data]]:
    """Those that can run: `random`, with discrete actions `myopic`, and with features
    `tuned-rule`."""
    solvers: dict[str, Solver[Data]] = {}
    if not problem.episodes.continuous:
        solvers["myopic"] = Solver(functools.partial(myopic, problem), act=_myopic_actions)
    solvers["random"] = Solver(functools.partial(random, problem))
    if not (problem.episodes.continuous or issubclass(problem.episodes, PlainEpisodes)):
        rule, usual = TunedRule(problem, named), bool(shipped_weights(problem))
        solvers["tuned-rule"] = Solver(rule, act=rule.act, usual=usual, tune=rule.tune)
    return solvers


def searches(problem: OneShotModel[Data]) -> dict[str, Solver[Data]]:
    """The searches over a problem's choices."""
    solvers: dict[str, Solver[Data]] = {}
    threads_from = 64 if problem.trusted else None  # others' code may not bear threads
    for method in (anneal, genetic, swarm):
        run = functools.partial(search, method, problem)
        solvers[method.__name__] = Solver(run, threads_from, usual=False)
    too_many = functools.partial(enumeration.refusal, problem)
    solvers["exact"] = Solver(functools.partial(_exact, problem), refusal=too_many, usual=False)
    solvers["best"] = Solver(functools.partial(_best, problem), threads_from, usual=False)
    return solvers
