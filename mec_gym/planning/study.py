"""What is fitted once for a scenario: how planners keep its limits, and which one `best` is."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Effort
from mec_gym.declared import pacing, planners
from mec_gym.declared.controller import act_by, for_running
from mec_gym.declared.dynamics import Dynamics, slot_values
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.model import Declared, declares, rows_of
from mec_gym.declared.pacing import Pacing, Played
from mec_gym.declared.search import Outlook, actions_of, count_of
from mec_gym.declared.structure import structure_of
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.planning import dp, lookahead
from mec_gym.planning.joint import trials_of
from mec_gym.planning.pricing import Pricing, why_no_values
from mec_gym.planning.samples import Samples
from mec_gym.views.progress import TimeLeft

Looks = Callable[[Pacing | None, DeclaredEpisodes, Array, Effort], Iterator[Outlook]]
Acts = Callable[[DeclaredEpisodes, Array, Effort], Array]

_VALIDATION_WORK = 1.6e7  # values that one sweep of a planner takes, over all validation episodes
_ROLLOUT_WORK = 1.5e7  # values that the rollouts of `best` take in one episode
_TABLES = 4  # validation instances, for a planner that needs a table for each
_TUNING_SLOTS, _MOST_EPISODES = 60, 256


class Planner(NamedTuple):
    """A way to play, with what it gave in validation. A rule has `looks` only to judge others."""

    title: str
    looks: Looks
    pacing: Pacing | None
    played: Played
    rule: str | None = None

    def outlooks(
        self, episodes: DeclaredEpisodes, envs: Array, effort: Effort
    ) -> Iterator[Outlook]:
        """Its view of the actions, for an oracle."""
        unit = functools.partial(float, abs(self.played.losses.mean()) or 1.0)
        for outlook in self.looks(self.pacing, episodes, envs, effort):
            if self.rule is not None:
                own = functools.partial(act_by, self.rule, episodes, outlook.envs, effort)
                outlook = outlook._replace(best=own)
            yield outlook._replace(unit=unit)

    def act(self, episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Array:
        """Its actions."""
        if self.rule is not None:
            return act_by(self.rule, episodes, envs, effort)
        return act_on(self.looks, self.pacing, episodes, envs, effort)


def act_on(
    looks: Looks, paced: Pacing | None, episodes: DeclaredEpisodes, envs: Array, effort: Effort
) -> Array:
    """The actions that a planner finds best."""
    outlooks = looks(paced, episodes, envs, effort)
    return actions_of(outlooks, envs, episodes.dynamics.codec.width, effort.threads)


def _is_better(new: Played, old: Played) -> bool:
    """Nearer to the limits; or as near, and ahead by a standard error."""
    if new.rank()[0] != old.rank()[0]:
        return new.rank()[0] < old.rank()[0]
    lead = old.losses - new.losses
    return bool(lead.mean() > lead.std() / math.sqrt(len(lead)))


class Study:
    """Each part is worked out when it is first needed, on training and validation instances."""

    def __init__(self, samples: Samples, budget: float) -> None:
        self._samples, self._model, self._budget, self.threads = samples, samples.model, budget, 1
        self._first = samples.draw("validation", 1)
        self.dynamics, self._slots = Dynamics(self._model, self._first), int(self._first.horizon[0])
        work = self._slots * trials_of(self.dynamics) * slot_values(self.dynamics)
        self.episodes = int(np.clip(_VALIDATION_WORK * min(budget, 4) / work, 16, _MOST_EPISODES))
        """How many validate."""
        self._quick = work * _MOST_EPISODES * 8 < _VALIDATION_WORK * budget

    def _play(self, title: str, data: NamedArrays, act: Acts, paced: Pacing | None) -> Played:
        rows, dynamics = np.arange(len(data.horizon)), self.dynamics
        episodes, watch = (
            DeclaredEpisodes(self._model, data, len(rows), False),
            TimeLeft(f"validating {title}", "slots"),
        )
        planners.prepare(episodes, True)
        episodes.start(rows, rows)
        effort, board = (
            Effort(rows.astype(np.uint64), self._budget, threads=self.threads),
            episodes.board,
        )
        limits = pacing.allowed(dynamics, episodes.own)
        logs = np.zeros(limits.shape)
        while not board.done.all():
            if paced is not None:
                logs += np.log(paced.tolls(episodes, rows)) * ~board.done[:, None]
            episodes.step(for_running(act, episodes, effort))
            watch(int(board.step.max()), int(data.horizon.max()))
        totals, slots = episodes.state.totals, board.step[:, None]
        over = pacing.used(dynamics, totals) / slots - limits
        return Played(dynamics.losses(totals, False)[:, 0], over, limits, logs / slots)

    def _ruled(self, name: str, data: NamedArrays) -> Played:
        return self._play(name, data, functools.partial(act_by, name), None)

    @functools.cached_property
    def rule(self) -> Planner:
        """The best of the model's own rules."""
        data = self._samples.draw("validation", self.episodes)
        played = {name: self._ruled(name, data) for name in self._model.controllers}
        name = min(played, key=lambda own: (played[own].rank(-2)[0], played[own].rank()[1]))
        reach = self._reach(name) or planners.Reach(name, 8, 4)
        looks = functools.partial(planners.rollout, reach)
        return Planner(f"the rule {name}", looks, None, played[name], name)

    def _reach(self, rule: str) -> planners.Reach | None:
        """The rollout that the budget pays for, if that is worth a try."""
        dynamics, apart = self.dynamics, structure_of(self.dynamics, self._first).apart
        blocks, levels = planners.rollout_blocks(dynamics, apart, 1)
        trials = sum(count_of(dynamics.codec, block, levels) + 1 for block in blocks)
        steps = _ROLLOUT_WORK * self._budget / (self._slots * trials * slot_values(dynamics))
        slots = int(min(math.sqrt(steps), self._slots, 16 * self._budget**0.5))
        futures = int(min(steps / max(1, slots), max(4, planners.FUTURES * self._budget)))
        return planners.Reach(rule, slots, futures) if min(slots + 2, futures) >= 4 else None

    def _tuned(
        self, title: str, looks: Looks, data: NamedArrays, tolls: Array | None = None
    ) -> Planner:
        """A planner with the pacing that suits it. `tolls` are where that starts, if they are
        known."""
        if not self._model.limits:
            act = functools.partial(act_on, looks, None)
            return Planner(title, looks, None, self._play(title, data, act, None))

        def play(paced: Pacing) -> Played:
            many = planners.repeated(data, len(paced.gain))
            return self._play(title, many, functools.partial(act_on, looks, paced), paced)

        ruled, kinds = self.rule.played, pacing.kinds(self.dynamics)
        size = np.abs(np.where(ruled.limits != 0, ruled.limits, ruled.over)).mean(axis=0)
        size = np.where(size > 0, size, 1)
        guess = (np.abs(ruled.losses).mean() or 1) / self._slots / len(kinds) / size / 2
        start = guess if tolls is None else np.maximum(tolls, guess / 100)
        return Planner(title, looks, *pacing.tuned(play, start, size, kinds, self._quick))

    @functools.cached_property
    def myopic(self) -> Pacing | None:
        """The pacing of drift plus penalty. It is tuned on the first slots of long episodes."""
        if not self._model.limits:
            return None
        data = self._samples.draw("validation", self.episodes)
        slots = np.minimum(data.horizon, max(_TUNING_SLOTS, int(_TUNING_SLOTS * self._budget)))
        return self._tuned("myopic", planners.myopic, data._replace(horizon=slots)).pacing

    @functools.cached_property
    def pricing(self) -> Pricing:
        """The relaxation's settings."""
        return Pricing(self.dynamics, self._samples, self._budget, self.threads)

    @functools.cached_property
    def _on_grid(self) -> tuple[Planner, NamedArrays] | str:
        model, dynamics, title = self._model, self.dynamics, "the planner on the grid"
        few = self._samples.draw("validation", self.episodes, _TABLES)
        fresh = not (model.limits or self._samples.traced)
        if declares(model, "grid") and fresh and not dp.why_no_dp(dynamics, self._first):
            return self._tuned("dp", dp.looks, few), few
        if reason := why_no_values(dynamics, self._first):
            return reason
        try:
            pricing = self.pricing
        except InputError as error:
            return str(error)
        data = few if pricing.values is None else self._samples.draw("validation", self.episodes)
        looks = functools.partial(lookahead.looks, pricing, str(self.rule.rule))
        planner = self._tuned(title, functools.partial(looks, {}), data, pricing.prices.tolls)
        return planner._replace(looks=functools.partial(looks, None)), data

    @property
    def on_grid(self) -> Planner | str:
        """The planner that looks ahead by the agents' values, or the reason that there is none."""
        return self._on_grid if isinstance(self._on_grid, str) else self._on_grid[0]

    @functools.cached_property
    def best(self) -> Planner:
        """The planner on the grid, if it beats the best rule. If there is none, or it is behind,
        the best of that rule, drift plus penalty, and rollouts over the rule."""
        best, name = self.rule, str(self.rule.rule)
        if not isinstance(self._on_grid, str):
            grid, ruled = self._on_grid[0], self._ruled(name, self._on_grid[1])
            if _is_better(grid.played, ruled):
                return grid
            if not _is_better(ruled, grid.played) and not ruled.rank()[0]:
                return grid._replace(title=best.title, rule=name)
        data, paced = self._samples.draw("validation", self.episodes), self.myopic
        others: list[tuple[str, Looks, Pacing | None, int]] = [
            ("myopic", planners.myopic, paced, self.episodes)
        ]
        firm = paced and paced.firm(self._slots)
        if reach := self._reach(name):
            title = f"rollouts of {reach.slots} slots over {name}"
            others.append((title, best.looks, firm, min(self.episodes, 32)))
        best = best._replace(pacing=firm)
        for title, looks, own, count in others:
            act = functools.partial(act_on, looks, own)
            played = self._play(title, rows_of(data, slice(count)), act, own)
            if _is_better(played, rows_of(best.played, slice(count))):
                best = Planner(title, looks, own, played)
        return best


def study_of(
    model: Declared, data: NamedArrays, scenario: Scenario | None, budget: float, threads: int
) -> Study:
    """The study of instances like these."""
    samples = Samples(model, data, scenario)
    study = samples.once(lambda: Study(samples, budget), budget)
    study.threads = threads
    return study
