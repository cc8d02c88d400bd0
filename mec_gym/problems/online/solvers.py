"""The baselines as solvers that play whole days, and the replay of a day from its trace."""

import functools

import numpy as np

from mec_gym.core import catalogue
from mec_gym.core.rollout import play
from mec_gym.core.scenario import Scenario
from mec_gym.core.solver import Effort, Proposal, Solver
from mec_gym.kernels.arrays import Array, Decision
from mec_gym.problems.online.episode import OnlineEpisodes
from mec_gym.problems.online.model import TRACE, Instance
from mec_gym.problems.online.planners import Style, plan


def _open(inst: Instance) -> OnlineEpisodes:
    return OnlineEpisodes(catalogue.find("online"), inst, len(inst.day), True)


def _act(rule: int | None, episodes: OnlineEpisodes, scenario: Scenario | None = None) -> Array:
    return np.zeros_like(episodes.board.row) if rule is None else episodes.rule_actions(rule)


def _follow(rule: int | None, inst: Instance, effort: Effort) -> Proposal:
    return play(_open(inst), np.arange(len(inst.day)), functools.partial(_act, rule))


def solver_of(rule: int | None) -> Solver[Instance]:
    """The solver that follows one of `rules`; with `None`, that keeps every task local."""
    return Solver(
        functools.partial(_follow, rule), threads_from=32, act=functools.partial(_act, rule)
    )


def _plan(
    style: Style,
    episodes: OnlineEpisodes,
    scenario: Scenario | None = None,
    seed: int = 0,
    budget: float = 1.0,
) -> Array:
    return plan(episodes.data, episodes.board, episodes.state, style, seed, budget)


def _plan_days(style: Style, inst: Instance, effort: Effort) -> Proposal:
    act = functools.partial(_plan, style, seed=effort.seed, budget=effort.budget)
    return play(_open(inst), np.arange(len(inst.day)), act)


def planner_of(style: Style) -> Solver[Instance]:
    """The solver that plans every task in this style. It is too slow to be compared unasked."""
    run, act = functools.partial(_plan_days, style), functools.partial(_plan, style)
    return Solver(run, threads_from=2, act=act, usual=False)


def replays(inst: Instance, decision: Decision) -> Array:
    """Whether the simulator gives each day's trace when it places the tasks as the trace says. A
    trace can be consistent, and still leave out tasks or send faster than its links allow."""
    rows, (servers, subbands) = (
        np.arange(len(inst.day)),
        (inst.server_hz.shape[1], inst.subbands[:, None]),
    )
    if decision["server"].shape[1] == 0:
        return np.zeros(len(rows), np.bool_)
    wanted = np.where(
        decision["server"] >= 0, 1 + decision["server"] * subbands + decision["subband"], 0
    )
    actions = np.nan_to_num(wanted).clip(0, servers * subbands).astype(np.int64)
    last = actions.shape[1] - 1
    played = play(
        _open(inst), rows, lambda e: actions[rows, np.minimum(e.board.step, last)]
    ).decision
    assert played is not None
    width = min(last + 1, played["user"].shape[1])
    same = played["tasks"] == decision["tasks"]
    for name in TRACE:
        close = np.isclose(
            decision[name][:, :width], played[name][:, :width], rtol=1e-7, atol=0, equal_nan=True
        )
        same &= close.all(axis=1)
    return same
