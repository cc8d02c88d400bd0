"""The solvers that the frame gives every problem."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from mec_gym.core.choice_episodes import PlainEpisodes
from mec_gym.core.episodes import Episodes
from mec_gym.core.model import Model, OneShotModel
from mec_gym.core.rollout import myopic, random
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Effort, Proposal, Solver
from mec_gym.kernels.arrays import Array, Data, take
from mec_gym.schema.instances import sizes_of
from mec_gym.search import enumeration
from mec_gym.search.anneal import anneal
from mec_gym.search.driver import search
from mec_gym.search.genetic import genetic
from mec_gym.search.linear_rule import shipped_weights
from mec_gym.search.swarm import swarm
from mec_gym.search.tuned_rule import TunedRule

_BEST_FACTOR = 3
_FEW = 10_000


def _myopic_actions(episodes: Episodes[Data], scenario: Scenario | None) -> Array:
    return episodes.myopic_actions()


def _exact(problem: OneShotModel[Data], data: Data, effort: Effort) -> Proposal:
    return problem.refine(data, effort, enumeration.enumerate_choices(problem, data, effort))


def _annealed(problem: OneShotModel[Data], data: Data, effort: Effort) -> Array:
    """Annealing from a given start, or else from the choices of the problem's own algorithms."""
    starts = [] if effort.start is None else [effort.start]
    for name, solver in () if starts else problem.algorithms.items():
        if name != "exact" and solver.usual and not solver.why_not(sizes_of(data)):
            fixed = effort.fixed if solver.takes_fixed else None
            own = dataclasses.replace(effort, budget=effort.budget / 10, fixed=fixed, played=None)
            answer = solver.run(data, own)
            starts.append(answer.choice if isinstance(answer, Proposal) else answer)
    longer = dataclasses.replace(effort, budget=_BEST_FACTOR * effort.budget)
    return search(anneal, problem, data, longer, np.stack(starts, axis=1).astype(np.int64)).choice


def _best(problem: OneShotModel[Data], data: Data, effort: Effort) -> Proposal:
    """Annealing. Where a partial choice leaves few completions, all of them are scored."""
    if effort.fixed is None and effort.played is None:
        return problem.refine(data, effort, Proposal(_annealed(problem, data, effort)))
    found: dict[int, Array] = {}
    for row in np.flatnonzero(are_few(problem, data, effort)).tolist():
        with contextlib.suppress(enumeration.TooManyPlaysError):
            choices, losses = enumeration.scored_completions(problem, data, row, effort, _FEW)
            found[row] = choices[losses.argmin()]
    listed = np.isin(np.arange(len(effort.keys)), list(found))
    if len(rest := np.flatnonzero(~listed)):
        annealed = _annealed(problem, take(data, rest), effort.of_rows(rest))
        found |= dict(zip(rest.tolist(), annealed, strict=True))
    choice = np.array([found[row] for row in range(len(listed))], np.int64)
    return problem.refine(data, effort, Proposal(choice, optimal=listed & problem.origin.proves))


def are_few(problem: OneShotModel[Data], data: Data, effort: Effort) -> Array:
    """Whether scoring all completions of each partial choice is as quick as a search. Without
    `choices`, only trying can tell."""
    if problem.choices is None or effort.fixed is None:
        return np.full(len(effort.keys), problem.choices is None)
    return problem.choices.space(sizes_of(data)).digits_left(effort.fixed) <= math.log10(_FEW)


def rules(problem: Model[Data], named: Callable[[str | None], Scenario]) -> dict[str, Solver[Data]]:
    """The general rules: `random`; `myopic` if actions are discrete; `tuned-rule` if there are
    features."""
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
        solvers[method.__name__] = Solver(run, threads_from, usual=False, takes_fixed=True)
    too_many = functools.partial(enumeration.refusal, problem)
    exact, best = (functools.partial(run, problem) for run in (_exact, _best))
    solvers["exact"] = Solver(exact, refusal=too_many, usual=False, takes_fixed=True)
    solvers["best"] = Solver(best, threads_from, usual=False, takes_fixed=True)
    return solvers
