"""The expert and the oracle of a batch of environments. Both answer in any state."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from mec_gym.api.partial import continuing
from mec_gym.api.scoring import solve_on_threads, split_budget
from mec_gym.core.episodes import Episodes
from mec_gym.core.scenario import Scenario
from mec_gym.core.sequential import Rule
from mec_gym.core.solver import Effort, Solution
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.regrets import SlotOracle
from mec_gym.envs.history import History, partial_of
from mec_gym.envs.oracle import ChoiceOracle, Oracle, PlayOracle
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, take
from mec_gym.schema.instances import instance_keys, sizes_of
from mec_gym.search.repair import are_kept


def has_discrete_steps(episodes: Episodes) -> bool:
    """Whether a one-shot problem is played by whole numbers, one step after another."""
    return not (episodes.continuous or episodes.mixed)


class Expert:
    """A solver that advises. A rule over time is asked at every step. Any other solves each
    instance once, and again from the partial choice whenever an episode has left its plan, if it
    can."""

    def __init__(self, episodes: Episodes, name: str, origin: Any, threads: int) -> None:
        self._episodes, self.name, self._origin, self._threads = episodes, name, origin, threads
        self.plan: Array | None = None
        self.has_plan = np.zeros(len(episodes.board.done), np.bool_)
        self.advised: dict[int, list[int]] = {}
        """Without `choices`: by environment, the actions that are known to follow its plan."""

    def prepare(self) -> None:
        """Refuse a solver that cannot advise, and let a rule set up what it keeps."""
        model = self._episodes.problem
        solver = model.solver(split_budget(model, self.name)[0])
        if model.sequential and solver.act is None and self.name != model.expert:
            rules = [name for name, own in model.solvers.items() if own.act]
            raise InputError(
                f"expert: '{self.name}' cannot advise step by step; choose from: {', '.join(rules)}"
            )
        if (prepare := getattr(solver, "prepare", None)) is not None:
            prepare(self._episodes)

    def forget(self, envs: Array) -> None:
        """Take note that these environments begin new episodes."""
        self.has_plan[envs] = False
        if self.advised:
            self.advised = {env: own for env, own in self.advised.items() if self.has_plan[env]}

    def solve(self, envs: Array, name: str, **partial: Array) -> Solution:
        """Any solver's results on the instances of some environments. The expert's become plans."""
        problem = self._episodes.problem
        data, (own, budget) = (
            take(self._episodes.data, self._episodes.board.row[envs]),
            split_budget(problem, name),
        )
        solver = continuing(problem, own) if partial else problem.solver(own)
        assert solver is not None
        effort = Effort(instance_keys(data, 0), budget or 1.0, self._origin)
        effort = replace(effort, fixed=partial.get("fixed"), played=partial.get("played"))
        solution = solve_on_threads(problem, own, solver, data, effort, self._threads)
        if name == self.name:
            plan = self._episodes.plan_of(data, solution)
            if self.plan is None:
                self.plan = np.zeros((len(self.has_plan), *plan.shape[1:]), plan.dtype)
            self.plan[envs], self.has_plan[envs] = plan, True
        return solution

    def actions(self, history: History | None) -> Array:
        """What it would do now in each environment."""
        episodes, problem = self._episodes, self._episodes.problem
        if problem.sequential:
            name, budget = split_budget(problem, self.name)
            solver = problem.solver(name)
            if budget is not None and isinstance(solver, Rule):
                keys = np.zeros(len(self.has_plan), np.uint64)
                return solver.decide(episodes, Effort(keys, budget, self._origin))
            if solver.act is not None:
                return solver.act(episodes, self._origin)
        actions = episodes.expert_actions(lambda: self._plans(history))
        if history is not None and problem.choices is None:
            for env, played in enumerate(history.actions):
                self.advised[env] = [*played[played >= 0].tolist(), int(actions[env])]
        return actions

    def _plans(self, history: History | None) -> Array:
        episodes, problem = self._episodes, self._episodes.problem
        running = (episodes.board.step > 0) & ~episodes.board.done
        goes_on = has_discrete_steps(episodes) and not problem.sequential
        if goes_on and running.any() and continuing(problem, split_budget(problem, self.name)[0]):
            self._plan_again(running, history)
        if not self.has_plan.all():
            self.solve(np.flatnonzero(~self.has_plan), self.name)
        assert self.plan is not None
        return self.plan

    def _plan_again(self, running: Array, history: History | None) -> None:
        if self._episodes.problem.choices is not None:
            if not self.has_plan.all():  # the same advice, whether it was asked before or not
                self.solve(np.flatnonzero(~self.has_plan), self.name)
            partial = partial_of(self._episodes, history)
            assert self.plan is not None
            if len(left := np.flatnonzero(running & ~are_kept(partial, self.plan))):
                self.solve(left, self.name, fixed=partial[left])
        elif history is not None:
            played = [own[own >= 0].tolist() for own in history.actions]
            kept = [self.advised.get(k, [])[: len(own)] == own for k, own in enumerate(played)]
            if len(left := np.flatnonzero(running & ~np.array(kept))):
                self.solve(left, self.name, played=history.actions[left])


class NoRegretsError(InputError):
    """These environments have no regrets, whatever the oracle."""


def open_oracle(
    episodes: Episodes,
    history: History | None,
    oracle: str | None,
    threads: int,
    origin: Scenario | None,
) -> Oracle | SlotOracle:
    """The oracle of this name, or by default the strongest; or the reason that there is none."""
    problem = episodes.problem
    if isinstance(episodes, DeclaredEpisodes):
        planners = [name for name, own in problem.solvers.items() if getattr(own, "outlooks", None)]
        sizes = sizes_of(episodes.data)
        able = (name for name in planners if not problem.solver(name).why_not(sizes))
        name, budget = split_budget(problem, oracle or next(able, ""))
        if name not in planners or problem.origin.variant is not None:
            able_names = " and ".join(planners) if problem.origin.variant is None else "none"
            raise NoRegretsError(
                f"regrets over time need a planner's values for the objective of `step`; "
                f"{problem.name} has {able_names}"
            )
        problem.solver(name).admit(name, sizes)
        return SlotOracle(episodes, name, budget or 1.0, origin)
    if problem.sequential:
        raise NoRegretsError(
            f"{problem.name} has no solver that could give regrets; use reward='gap'"
        )
    if not has_discrete_steps(episodes):
        raise NoRegretsError("regrets are for discrete actions; with these, use reward='gap'")
    name, budget = split_budget(problem, oracle or "best")
    (continuing(problem, name) or problem.solver(name)).admit(name, sizes_of(episodes.data))
    kind = PlayOracle if problem.choices is None else ChoiceOracle
    return kind(episodes, history, name, budget or 1.0, threads)


def copied(known: Any, episodes: Episodes | None, onto: Episodes | None = None) -> Any:
    """A copy of oracles and histories, which refers to other episodes or to none."""
    if known is None:
        return None
    copies = copy.deepcopy(known, {} if episodes is None else {id(episodes): None})
    for own in copies:
        if hasattr(own, "_episodes"):
            own._episodes = onto
    return copies
