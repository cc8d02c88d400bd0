"""Problems that run over time: their episodes, and the rules that play them.

The folder `declared` builds on this for every model that is written as NumPy functions. `online`
alone differs: it brings a compiled simulator of its own, whose steps are tasks and not slots.
"""

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_gym.core.episodes import Episodes, open_episodes
from mec_gym.core.model import Model
from mec_gym.core.rollout import play
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import BOUND, Effort, Proposal, Solver
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Data, Decision
from mec_gym.schema.fields import Field


class SequentialModel(Model[Data]):
    """A problem whose actions are taken one after another, up to a horizon, without knowing the
    future. Its decision is the log of an episode."""

    sequential = True
    horizon_parameter: str = "horizon"
    """The parameter that says how long an episode is."""

    def _shortened(self, share: float) -> dict[str, float]:
        name = self.horizon_parameter
        field = self.fields.get(name) or self.parameters[name]
        assert isinstance(field, Field)
        length = share * field.read(next(iter(self.presets.values()))[name])
        return {name: max(2, round(length)) if field.whole else length}


def shortened(problem: Model[Data], share: float) -> dict[str, Any]:
    """The overrides that cut a problem's usual episode to a share of its length, if it has one."""
    return problem._shortened(share)


def is_bound(problem: Any, name: str) -> bool:
    """Whether a solver's name stands for a bound, which has no decision."""
    solver = problem.solvers.get(name)
    return name == BOUND and solver is not None and solver.author == "frame"


class SequentialEpisodes(Episodes[Data]):
    """Episodes that have no choice to follow: a rule is asked afresh at every step."""

    @abstractmethod
    def log(self, envs: Array) -> Decision:
        """What has happened in these episodes."""

    def planned(self, plan: Array) -> Array:
        raise InputError(f"the expert of {self.problem.name} cannot advise step by step")

    def reach(self, envs: Array) -> Array:
        """For about how many steps the next action of these episodes can matter."""
        return np.full(len(envs), np.inf)

    def cost_so_far(self) -> Array:
        """The estimated objective so far, with what is already bound to follow, for rollouts that
        are cut short."""
        return self.board.value


@dataclass(frozen=True)
class Rule(Solver[Data]):
    """A solver that decides step by step. `decide(episodes, effort)` gives the next action of each
    episode. Its `parameters` are its own, and `tune` finds values for them."""

    run: Any = None
    decide: Any = None
    prepare: Any = None
    """`prepare(episodes)` is called before any that it will advise begins."""
    sees_future: bool = False
    outlooks: Any = None
    """For a planner that can be an oracle: `outlooks(episodes, envs, effort)` gives its values."""

    def bound_to(self, model: Any) -> "Rule[Data]":
        run, act = (
            functools.partial(_follow, model, self),
            functools.partial(_advise, self.decide),
        )
        return dataclasses.replace(self, run=run, act=act)


def _follow(model: Model[Data], rule: Rule[Data], data: Data, effort: Effort) -> Proposal:
    episodes = open_episodes(model, data, len(effort.keys))
    if rule.prepare is not None:
        rule.prepare(episodes)
    return play(episodes, np.arange(len(effort.keys)), lambda each: rule.decide(each, effort))


def _advise(
    decide: Callable[..., Array], episodes: Episodes[Data], scenario: Scenario | None
) -> Array:
    return decide(episodes, Effort(np.zeros(len(episodes.board.row), np.uint64), 1.0, scenario))


def replays(problem: Model[Data], data: Data, actions: Array, log: Decision) -> Array:
    """Whether the simulator gives each log when it plays these actions, of shape (instances, steps,
    ...). A log can be consistent, and still leave out work or break the physics."""
    rows, last = np.arange(len(actions)), actions.shape[1] - 1
    if last < 0:
        return np.zeros(len(rows), np.bool_)
    episodes = open_episodes(problem, data, len(rows))
    assert isinstance(episodes, SequentialEpisodes)
    episodes.start(rows, rows)
    while not episodes.board.done.all():
        episodes.step(actions[rows, np.minimum(episodes.board.step, last)])
    same = np.ones(len(rows), np.bool_)
    for name, played in episodes.log(rows).items():
        if (
            (given := log.get(name)) is None
            or given.shape[2:] != played.shape[2:]
            or given.ndim != played.ndim
        ):
            raise InputError(f"decision: '{name}' is missing from the log, or has another shape")
        if played.ndim > 1:  # either may be padded further
            steps = min(given.shape[1], played.shape[1])
            given, played = given[:, :steps], played[:, :steps]
        close = np.isclose(given, played, rtol=1e-7, atol=0, equal_nan=True)
        same &= close.reshape(len(rows), -1).all(axis=1)
    return same
