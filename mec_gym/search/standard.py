"""The solvers that the frame gives every problem."""

import dataclasses
import functools
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from mec_gym.core.definition import Definition
from mec_gym.core.episodes import Episodes
from mec_gym.core.rollout import myopic, play, random
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Effort, Proposal, Solver
from mec_gym.errors import notice
from mec_gym.kernels.arrays import Array, Data
from mec_gym.schema.instances import sizes_of
from mec_gym.search import enumeration
from mec_gym.search.anneal import anneal
from mec_gym.search.driver import search
from mec_gym.search.genetic import genetic
from mec_gym.search.linear_rule import QUICK_FIT, fit_rule, rule_actions, shipped_weights
from mec_gym.search.swarm import swarm

_QUICK_ROUNDS = 30
_BEST_FACTOR = 3


class TunedRule:
    """Plays the weights that ship for the instances' scenario, or else fits some at first use."""

    def __init__(self, problem: Definition[Any], default: Callable[[], Scenario]) -> None:
        self._problem, self._default = problem, default
        self._weights: dict[str, Array] = {}

    def __call__(self, data: Data, effort: Effort) -> Proposal:
        episodes = self._problem.open_episodes(data, len(effort.keys))
        act = functools.partial(rule_actions, self._weights_for(effort.scenario, episodes))
        return play(episodes, np.arange(len(effort.keys)), act)

    def act(self, episodes: Episodes[Any], scenario: Scenario | None) -> Array:
        """The rule's next action in every slot."""
        return rule_actions(self._weights_for(scenario, episodes), episodes)

    def _weights_for(self, scenario: Scenario | None, episodes: Episodes[Any]) -> Array:
        problem, known = self._problem, scenario or self._default()
        shipped = shipped_weights(problem).get(known.name)
        key = json.dumps([scenario is None, known.name, shipped or known.overrides], default=str)
        if key not in self._weights:
            if scenario is None:
                notice(f"tuned-rule plays the weights of the scenario '{known.name}'")
            if shipped is None:
                notice(f"Fitting tuned-rule on validation instances of {problem.name} {known.name}")
                self._weights[key] = fit_rule(problem, known, QUICK_FIT, _QUICK_ROUNDS)
            else:
                self._weights[key] = np.array([shipped[name] for name in episodes.layout.features])
        return self._weights[key]


def _exact(problem: Definition[Data], data: Data, effort: Effort) -> Proposal:
    return problem.refine(data, effort, enumeration.enumerate_choices(problem, data, effort))


def _best(problem: Definition[Data], data: Data, effort: Effort) -> Proposal:
    """Annealing from the choices of the problem's own algorithms."""
    starts = []
    for name, solver in problem.algorithms.items():
        if name != "exact" and solver.usual and not solver.why_not(sizes_of(data)):
            answer = solver.run(data, dataclasses.replace(effort, budget=effort.budget / 10))
            starts.append(answer.choice if isinstance(answer, Proposal) else answer)
    longer = dataclasses.replace(effort, budget=_BEST_FACTOR * effort.budget)
    found = search(anneal, problem, data, longer, np.stack(starts, axis=1).astype(np.int64))
    return problem.refine(data, effort, Proposal(found.choice))


def standard_solvers(
    problem: Definition[Data], default: Callable[[], Scenario]
) -> dict[str, Solver[Data]]:
    """The rules, and on a problem that is decided in one go, the searches."""
    rule = TunedRule(problem, default)
    solvers: dict[str, Solver[Data]] = {
        "myopic": Solver(
            functools.partial(myopic, problem), act=lambda episodes, _: episodes.myopic_actions()
        ),
        "random": Solver(functools.partial(random, problem)),
        "tuned-rule": Solver(rule, act=rule.act, usual=bool(shipped_weights(problem))),
    }
    if problem.episodes.truncates or problem.episodes.continuous:
        return solvers
    threads_from = 64 if problem.completes_validly else None  # others' code may not bear threads
    for method in (anneal, genetic, swarm):
        run = functools.partial(search, method, problem)
        solvers[method.__name__] = Solver(run, threads_from, usual=False)
    too_many = functools.partial(enumeration.refusal, problem)
    solvers["exact"] = Solver(functools.partial(_exact, problem), refusal=too_many, usual=False)
    solvers["best"] = Solver(functools.partial(_best, problem), threads_from, usual=False)
    return solvers
