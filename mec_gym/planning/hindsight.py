"""`hindsight`: a planner that knows all noise. It is a reference, and no bound."""

import math
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from mec_gym.core.scoring import as_losses
from mec_gym.core.solver import Effort, Proposal, Solver
from mec_gym.declared import pacing, planners
from mec_gym.declared.dynamics import Dynamics
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.model import Declared, declares, own_part, rows_of
from mec_gym.declared.pacing import Pacing
from mec_gym.declared.search import Outlook, count_of
from mec_gym.kernels.arrays import Array, NamedArrays, stacked
from mec_gym.planning import dp
from mec_gym.planning.alone import Shape
from mec_gym.planning.quadrature import Quadrature
from mec_gym.schema.limits import LOG_VALUES, at_most

_TABLE_ROWS = 2**21  # of the slots whose table is held at once


def _known_future(episodes: DeclaredEpisodes, noise: NamedArrays, paced: Pacing | None) -> Array:
    """The least loss by environment and slot, point and agent, if all noise is known."""
    dynamics, horizon, grid = episodes.dynamics, episodes.state.horizon, dp.grid_in(episodes)
    shape = (len(horizon), int(horizon.max()) + 1, grid.size, dynamics.agents)
    at_most(
        "solver 'hindsight': episodes x horizon x points x agents", math.prod(shape), 2 * LOG_VALUES
    )
    losses, sure = np.zeros(shape), np.ones((1, dynamics.agents))
    rows = (
        grid.size * dynamics.agents * count_of(dynamics.codec, dynamics.columns, dp.POLICY_LEVELS)
    )
    most = max(1, int(_TABLE_ROWS // rows))
    for env, slots in enumerate(horizon.tolist()):
        own = rows_of(episodes.own, [env])
        for end in range(slots, 0, -most):
            count = min(most, end)
            met = Quadrature(rows_of(noise, (env, slice(end - count, end))), sure, sure, {}, True)
            cells = Shape(dynamics.agents, count, grid.size, 1, 1)
            induction = dp.induction_of(dynamics, grid, own, met, dp.POLICY_LEVELS, cells, count)
            induction.values[-1] = losses[env, end]
            charges = dp.only_tolls(dynamics, count, paced and paced.start[0])
            losses[env, end - count : end + 1] = induction.solve(charges)
    return losses.reshape(-1, *shape[2:])


def looks(
    paced: Pacing | None, episodes: DeclaredEpisodes, envs: Array, effort: Effort
) -> Iterator[Outlook]:
    """By the grid if it can serve, and otherwise by rollouts through the true noise."""
    plans, model = episodes.plans, episodes.problem
    if "grid serves" not in plans:
        plans["grid serves"] = declares(model, "grid") and not dp.why_no_grid_search(
            episodes.dynamics, planners.are_apart(episodes)
        )
    if not plans["grid serves"]:
        reach = planners.Reach(model.expert, effort.work(planners.HINDSIGHT_SLOTS), 0)
        return planners.rollout(reach, paced, episodes, envs, effort)
    if plans.get("hindsight", (None,))[0] is not (noise := planners.true_noise(episodes)):
        plans["hindsight"] = noise, _known_future(episodes, noise, paced)
    losses = plans["hindsight"][1]
    which = envs * (len(losses) // len(episodes.board.row)) + episodes.board.step[envs] + 1
    return dp.look_ahead(episodes, envs, losses, which, None, paced)


def best_of(
    model: Declared, solvers: Sequence[Solver[NamedArrays]], data: NamedArrays, effort: Effort
) -> Proposal:
    """In each episode, the play that turned out best. The search alone is only as good as the
    expert that it builds on, and a weak reference would flatter a policy. Another play counts only
    if it uses no more than the limits, or than the search."""
    plays = [cast(Proposal, solver.run(data, effort)) for solver in solvers]
    count, dynamics = len(effort.keys), Dynamics(model, data)
    logs = [play.decision or {} for play in plays]
    log = {name: stacked([own[name] for own in logs]) for name in logs[0]}
    objective = np.concatenate([play.objective for play in plays])
    means = {name: np.nanmean(log[name], axis=1) for name in ("objective", *model.limits)}
    used = pacing.used(dynamics, means).reshape(len(plays), count, -1)
    fair = (used <= np.maximum(used[0], pacing.allowed(dynamics, own_part(model, data)))).all(
        axis=2
    )
    losses = np.where(fair, as_losses(model, objective).reshape(-1, count), np.inf)
    log = rows_of(log, best := losses.argmin(axis=0) * count + np.arange(count))
    slots = max(1, log["slots"].max())
    log = {name: values[:, :slots] if values.ndim > 1 else values for name, values in log.items()}
    return Proposal(plays[0].choice, log, objective[best])
