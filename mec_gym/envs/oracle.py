"""The regret of each action, in any state of a one-shot problem.

An action's regret is the loss of the best completion after it, less that of the best completion
before it, as a share of the best result of the whole instance. So the regrets of an episode add up
to its gap.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from mec_gym.api.partial import continuing
from mec_gym.api.scoring import solve_on_threads
from mec_gym.core.choices import OPEN, SUBSET
from mec_gym.core.episodes import Episodes
from mec_gym.core.scoring import as_losses, score_choices
from mec_gym.core.solver import Effort, Solver
from mec_gym.envs.history import History, made_legal, partial_of
from mec_gym.errors import InputError, notice
from mec_gym.kernels.arrays import Array, Arrays, take
from mec_gym.kernels.rng import subkeys
from mec_gym.schema.instances import instance_keys, sizes_of
from mec_gym.search.enumeration import scored_completions
from mec_gym.search.repair import are_kept, extended, repaired
from mec_gym.search.standard import are_few

LEAST_BUDGET = 0.1
"""Up to this budget, other actions than the plan's are not searched, but only scored on the
repaired plan."""
_SOLVES = 4  # the searches of all actions of an episode get so many times the budget, together
_TIE = 1e-9
_CHUNK_VALUES = 2**22
_MOST_VALUES = 1e10  # that the searches of an episode load


class Completions(NamedTuple):
    """The best known completions of some partial choices."""

    choice: Array
    loss: Array
    proven: Array

    def put(self, rows: Array, others: "Completions") -> None:
        """Take over the others for these rows, unless they are worse."""
        better = others.loss <= self.loss[rows]
        self.choice[rows[better]], self.loss[rows[better]] = (
            others.choice[better],
            others.loss[better],
        )
        self.proven[rows] |= others.proven


class Oracle(ABC):
    """Gives the regrets of a batch of episodes. It works only when it is asked.

    Attributes:
        plan: By environment, the best known completion of its state, as of the last question.
        unit: By environment, what regrets are shares of.
    """

    def __init__(
        self, episodes: Episodes, history: History | None, name: str, budget: float, threads: int
    ) -> None:
        self._episodes, self._history, self._threads = episodes, history, threads
        self._name, self._budget = name, budget
        envs = len(episodes.board.done)
        self.plan = Completions(episodes.board.choice.copy(), np.zeros(envs), np.zeros(envs, bool))
        self.unit, self._keys = np.ones(envs), np.zeros(envs, np.uint64)
        self._begun, self._unit_proven = np.zeros((2, envs), np.bool_)
        self._searches = budget > LEAST_BUDGET and self._solver() is not None
        if self._solver() is None:
            notice(
                f"The oracle '{name}' cannot go on from a partial choice. So regrets come from its "
                "first plan alone, changed as little as each action needs, and are too high."
            )

    def _solver(self) -> Solver[Arrays] | None:
        return continuing(self._episodes.problem, self._name)

    def forget(self, envs: Array) -> None:
        """Take note that these environments begin new episodes."""
        self._begun[envs] = False

    def regrets(self) -> tuple[Array, Array]:
        """By environment and action: the regret, and whether it is proven. It is infinite for an
        action that is masked, or after which no feasible completion is known."""
        board = self._episodes.board
        self.expect_quick()
        env, action = np.nonzero(board.mask * ~board.done[:, None])
        regrets, proven = np.full(board.mask.shape, np.inf), np.ones(board.mask.shape, np.bool_)
        regrets[env, action], proven[env, action] = self._regrets_of(env, action)
        return regrets, proven

    def regret_of(self, actions: Array) -> Array:
        """By environment, that of one action. It is 0 where the episode has ended, or is lost
        whatever is done."""
        board, regret = self._episodes.board, np.zeros(len(actions))
        live = np.flatnonzero(~board.done)
        regret[live] = self._regrets_of(live, made_legal(board.mask[live], actions[live]))[0]
        return np.where(np.isinf(self.plan.loss), 0.0, regret)

    def best_actions(self) -> Array:
        """By environment, the next action of the plan."""
        self._catch_up(np.flatnonzero(~self._episodes.board.done))
        return self._episodes.expert_actions(lambda: self.plan.choice)

    def expect_quick(self) -> None:
        """Refuse instances on which a search for every action would take too long."""
        problem, data = self._episodes.problem, self._episodes.data
        if self._searches and self._actions() * problem.footprint(data) > _MOST_VALUES:
            raise InputError(
                f"oracle: '{self._name}' would search some {self._actions():,.0f} actions in an "
                f"episode of this size. 'best@{LEAST_BUDGET}' only scores them, and "
                "reward='regret' searches just those that are played"
            )

    def _actions(self) -> float:
        """About how many actions an episode offers beside those of its plan."""
        board, choices = self._episodes.board, self._episodes.problem.choices
        falling = choices is None or choices.exclusive or choices.kind == SUBSET
        return max(1.0, board.choice.shape[1] * (board.mask.shape[1] - 1) / (1 + falling))

    def _share(self) -> float:
        return self._budget * min(1.0, _SOLVES / self._actions())

    def _regrets_of(self, env: Array, action: Array) -> tuple[Array, Array]:
        if not len(env):
            return np.zeros(0), np.zeros(0, np.bool_)
        self._catch_up(np.unique(env))
        found = self._after(env, action)
        order = np.lexsort((found.loss, env))  # if one beats the plan, it is the new plan
        best = order[np.unique(env[order], return_index=True)[1]]
        best = best[found.loss[best] < self.plan.loss[env[best]]]
        self.plan.choice[env[best]], self.plan.loss[env[best]] = (
            found.choice[best],
            found.loss[best],
        )
        self._set_unit(env[best][self._episodes.board.step[env[best]] == 0])
        with np.errstate(invalid="ignore"):
            regret = (found.loss - self.plan.loss[env]) / self.unit[env]
        proven = found.proven & self.plan.proven[env] & (self._unit_proven[env] | (regret == 0))
        return np.where(np.isinf(found.loss), np.inf, regret), proven

    def _catch_up(self, envs: Array) -> None:
        """Bring the plans up to the present states."""
        if len(new := envs[~self._begun[envs]]):
            problem, data = self._episodes.problem, self._episodes.data
            self._keys[new] = instance_keys(take(data, self._episodes.board.row[new]), 0)
            effort = Effort(self._keys[new], self._budget)
            for own, first in zip(
                self.plan, self._solve(new, effort, problem.solver(self._name)), strict=True
            ):
                own[new] = first
            self._begun[new] = True
            self._set_unit(new)
            self._begin(new)
        self._follow(envs)

    def _set_unit(self, envs: Array) -> None:
        problem, rows = self._episodes.problem, self._episodes.board.row[envs]
        offset = as_losses(problem, problem.offset(self._episodes.data, rows))
        size = np.abs(self.plan.loss[envs] - offset)
        self.unit[envs] = np.where((size > 0) & np.isfinite(size), size, 1.0)
        self._unit_proven[envs] = self.plan.proven[envs]

    def _solve(
        self, env: Array, effort: Effort, solver: Solver[Arrays] | None = None
    ) -> Completions:
        """Search on the instances of these environments, which may come many times."""
        problem, data, solver = (
            self._episodes.problem,
            self._episodes.data,
            solver or self._solver(),
        )
        assert solver is not None
        parts, size = [], max(1, _CHUNK_VALUES // problem.footprint(data))
        for first in range(0, len(env), size):
            part = slice(first, first + size)
            rows, own = self._episodes.board.row[env[part]], effort.of_rows(part)
            found = solve_on_threads(
                problem, self._name, solver, take(data, rows), own, self._threads
            )
            choice = np.ascontiguousarray(found.choice, np.int64)
            objective = found.objective
            if self._name not in ("exact", "best"):  # an algorithm may set its own powers and times
                objective = score_choices(problem, data, rows, choice)[0]
            proven = found.optimal | (self._name == "exact" and problem.origin.proves)
            parts.append((choice, as_losses(problem, objective), proven))
        return Completions(*map(np.concatenate, zip(*parts, strict=True)))

    @abstractmethod
    def _begin(self, envs: Array) -> None:
        """Take note that the plans of these environments are those of their whole instances."""

    @abstractmethod
    def _follow(self, envs: Array) -> None:
        """Let the plans of these environments be completions of their present states."""

    @abstractmethod
    def _after(self, env: Array, action: Array) -> Completions:
        """The best completion after each of these actions."""


class ChoiceOracle(Oracle):
    """For a problem with `choices`. One search serves many labels: the completion of the action
    that was taken is the next state's plan, and every other action's search starts from that plan,
    repaired."""

    def __init__(self, episodes: Episodes, *arguments: Any) -> None:
        super().__init__(episodes, *arguments)
        self._space = episodes.problem.choices.space(sizes_of(episodes.data))
        self._state = np.full(episodes.board.choice.shape, OPEN)
        """The partial choice that each plan completes."""
        self._last: tuple[Array, Array, Completions] | None = None
        """The environments, the partial choices and the completions of the last question."""

    def _begin(self, envs: Array) -> None:
        self._state[envs] = OPEN
        if self._last is not None:
            self._last[0][np.isin(self._last[0], envs)] = -1

    def _follow(self, envs: Array) -> None:
        plan, partial = self.plan, partial_of(self._episodes, self._history)
        moved = envs[(partial[envs] != self._state[envs]).any(axis=1)]
        self._state[moved] = partial[moved]
        left = lost = moved[~are_kept(partial[moved], plan.choice[moved])]
        if self._last is not None and len(left):
            env, asked, found = self._last
            hit = np.isin(env, left) & (asked == partial[env]).all(axis=1)
            for own, theirs in zip(plan, found, strict=True):
                own[env[hit]] = theirs[hit]
            lost = np.setdiff1d(left, env[hit])
        for own, theirs in zip(plan, self._repaired(lost, partial[lost]), strict=True):
            own[lost] = theirs
        if self._solver() is None:
            return
        # A state that no search has seen gets the whole budget, and the others that of an action.
        unseen = lost if self._searches else left
        seen = np.setdiff1d(moved[~plan.proven[moved]], unseen) if self._searches else moved[:0]
        for own_envs, budget in ((unseen, self._budget), (seen, self._share())):
            self._improve(plan, own_envs, own_envs, partial[own_envs], budget)

    def _improve(
        self, found: Completions, rows: Array, env: Array, fixed: Array, budget: float
    ) -> None:
        """Search from some of the completions."""
        if len(rows):
            state = (fixed != OPEN).sum(axis=1) + (fixed + 2) @ np.arange(
                1, fixed.shape[1] + 1
            ) ** 2
            effort = Effort(
                subkeys(self._keys[env], state), budget, fixed=fixed, start=found.choice[rows]
            )
            found.put(rows, self._solve(env, effort))

    def _repaired(self, env: Array, partial: Array) -> Completions:
        """The best of the repaired plans, without any search."""
        episodes, plan = self._episodes, self.plan.choice[env]
        found = Completions(plan, self.plan.loss[env], (partial != OPEN).all(axis=1))
        if not len(changed := np.flatnonzero(~are_kept(partial, plan))):
            return found
        dropped = np.zeros(len(changed), np.int64)
        if self._space.kind == SUBSET:
            owners, which = np.unique(env[changed], return_inverse=True)
            waiting = (self.plan.choice[owners] > 0) & (self._state[owners] == OPEN)
            dropped = np.where(waiting, self.flipped(owners, waiting), np.inf).argmin(axis=1)[which]
        found.loss[changed], rows = np.inf, episodes.board.row[env[changed]]
        for way in repaired(self._space, plan[changed], partial[changed], dropped):
            objective = score_choices(episodes.problem, episodes.data, rows, way)[0]
            found.put(
                changed,
                Completions(way, as_losses(episodes.problem, objective), found.proven[changed]),
            )
        return found

    def flipped(self, envs: Array, asked: Array) -> Array:
        """For planned subsets, the loss if one item alone changes sides: by environment and item,
        where that is asked for."""
        episodes, (k, item) = self._episodes, np.nonzero(asked)
        ways, losses = self.plan.choice[envs[k]], np.full(asked.shape, np.inf)
        if len(ways):
            ways[np.arange(len(k)), item] ^= 1
            rows = episodes.board.row[envs[k]]
            objective = score_choices(episodes.problem, episodes.data, rows, ways)[0]
            losses[k, item] = as_losses(episodes.problem, objective)
        return losses

    def _after(self, env: Array, action: Array) -> Completions:
        episodes, plan = self._episodes, self.plan
        entry = episodes.entries(env, action) if episodes.takes_turns else action
        partial = extended(self._space, self._state[env], episodes.board.deciding[env], entry)
        found = self._repaired(env, partial)
        tied = found.loss <= plan.loss[env] + _TIE * self.unit[env]
        found.proven[tied & plan.proven[env]] = True
        open_ = np.flatnonzero(~found.proven & ~are_kept(partial, plan.choice[env]))
        if self._searches and len(open_):
            open_ = open_[~np.isin(env[open_], self._enumerate(env, partial, found, open_))]
            self._improve(found, open_, env[open_], partial[open_], self._share())
        self._last = env.copy(), partial, found
        return found

    def _enumerate(self, env: Array, partial: Array, found: Completions, open_: Array) -> Array:
        """Where a general search would score every completion of each action, score those of the
        state once. Returns the environments that this has settled."""
        episodes, solver = self._episodes, self._solver()
        envs, counts = np.unique(env[open_], return_counts=True)
        if solver is None or solver.author != "frame" or self._name not in ("exact", "best"):
            return envs[:0]
        data = take(episodes.data, episodes.board.row[envs])
        effort = Effort(self._keys[envs], fixed=self._state[envs])
        settled = (counts > 1) & (are_few(episodes.problem, data, effort) | (self._name == "exact"))
        for k in np.flatnonzero(settled).tolist():
            choices, losses = scored_completions(episodes.problem, data, k, effort)
            for row in open_[env[open_] == envs[k]]:
                new = partial[row] != self._state[envs[k]]
                among = np.flatnonzero((choices[:, new] == partial[row, new]).all(axis=1))
                best = among[losses[among].argmin()]
                found.choice[row], found.loss[row] = choices[best], losses[best]
                found.proven[row] = episodes.problem.origin.proves
        return envs[settled]


class PlayOracle(Oracle):
    """For a plug-in without `choices`, whose state is the actions so far. Each gets a search of its
    own."""

    def __init__(self, episodes: Episodes, *arguments: Any) -> None:
        super().__init__(episodes, *arguments)
        if self._solver() is None:
            raise InputError(f"oracle: on {episodes.problem.name}, give 'best' or 'exact'")
        self._steps = np.zeros(len(episodes.board.done), np.int64)
        """How many actions each plan begins with."""

    def _played(self, env: Array) -> Array:
        assert self._history is not None
        return np.pad(self._history.actions[env], ((0, 0), (0, 1)), constant_values=-1)

    def _begin(self, envs: Array) -> None:
        self._steps[envs] = 0

    def _follow(self, envs: Array) -> None:
        steps = (self._played(envs) >= 0).sum(axis=1)
        moved, self._steps[envs] = envs[steps != self._steps[envs]], steps
        if len(moved):
            effort = Effort(self._keys[moved], self._share(), played=self._played(moved))
            for own, found in zip(self.plan, self._solve(moved, effort), strict=True):
                own[moved] = found

    def _after(self, env: Array, action: Array) -> Completions:
        played = self._played(env)
        played[np.arange(len(env)), self._steps[env]] = action
        return self._solve(env, Effort(self._keys[env], self._share(), played=played))
