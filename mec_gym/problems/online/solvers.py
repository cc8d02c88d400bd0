"""The baselines as rules, with the values that `tune` tries for their parameters."""

import functools
from typing import Any

import numpy as np

from mec_gym.core.sequential import Rule
from mec_gym.core.solver import Effort
from mec_gym.kernels.arrays import Array
from mec_gym.problems.online import planners, rules
from mec_gym.problems.online.episode import OnlineEpisodes
from mec_gym.problems.online.model import Instance

_GRID = [float(f"{0.1 * 1.2**k:.2g}") for k in range(31)]


def _act(rule: int | None, episodes: OnlineEpisodes, effort: Effort) -> Array:
    return np.zeros_like(episodes.board.row) if rule is None else episodes.rule_actions(rule)


def _plan(style: planners.Style, episodes: OnlineEpisodes, effort: Effort) -> Array:
    day = episodes.data, episodes.board, episodes.state
    return planners.plan(*day, style, effort.seed, effort.budget)


def _rule(rule: int | None, **parameters: Any) -> Rule[Instance]:
    return Rule(decide=functools.partial(_act, rule), threads_from=32, parameters=parameters)


def _planner(style: planners.Style) -> Rule[Instance]:
    """A rule that searches at every step, and so is too slow to be compared unasked."""
    decide = functools.partial(_plan, style)
    return Rule(decide=decide, threads_from=2, usual=False, sees_future=style.sees_future)


ALGORITHMS = {
    "hjtora": _rule(rules.HJTORA),
    "priced": _rule(rules.PRICED, band_price=[0, *_GRID[:25]], server_price=[0, *_GRID[2::2]]),
    "lyapunov": _rule(rules.LYAPUNOV, lyapunov_v=_GRID),
    "all-local": _rule(None),
    "nearest": _rule(rules.NEAREST),
    "hindsight": _planner(planners.HINDSIGHT),
    "rollout": _planner(planners.ROLLOUT),
}
