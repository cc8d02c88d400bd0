"""Backward induction on a model's grid: over sampled noise for `dp`, and over the true noise for
`hindsight`."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mec_gym.core.solver import Effort
from mec_gym.declared.dynamics import Dynamics, slot_values
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.grid import Grid
from mec_gym.declared.model import TRACE, declares, own_part, read_only, rows_of
from mec_gym.declared.planners import chunks, in_chunks, repeated, true_noise
from mec_gym.declared.quadrature import Quadrature, hidden_is_independent, quadrature
from mec_gym.declared.search import (
    Outlook,
    actions_of,
    best_actions,
    count_of,
    grid_of,
    legal_points,
)
from mec_gym.declared.structure import structure_in, structure_of
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.schema.limits import LOG_VALUES, at_most

_TRANSITIONS = 3e7  # of a table, with each corner of the grid counted
_EFFORTS = ((65, 128, 8), (33, 128, 4), (17, 64, 4), (9, 32, 4))
"""The levels of a continuous action, and the samples of seen and of hidden noise, as far as they
fit."""
_EXACT_WORK = 5e8  # up to this, the best actions are found anew for every slot
_HELD = 12  # and beyond it, they are held for this part of the slots that are left
_POLICY_LEVELS, _POLICY_ROUNDS = 17, 2
_STARTS = 256


class Plan(NamedTuple):
    """For one instance: the least expected loss by slots left, point and agent."""

    losses: Array
    noise: Quadrature
    expected: float
    """The objective that it expects of a whole episode."""


def _sizes_of(dynamics: Dynamics, grid: Grid, levels: int, samples: float) -> float:
    actions = count_of(dynamics.codec, dynamics.columns, levels)
    return grid.size * actions * samples * dynamics.agents * grid.corners


def why_no_grid_search(dynamics: Dynamics, apart: bool) -> str | None:
    """Why one agent's grid does not describe the model, or is too large."""
    if dynamics.agents > 1 and not apart:
        return "needs agents that do not interact, and an objective for each; these interact"
    try:
        size = _sizes_of(dynamics, Grid(dynamics), _EFFORTS[-1][0], 1)
    except InputError as error:
        return f"cannot use this grid: {error}"
    return (
        f"takes at most {_TRANSITIONS:,.0f} transitions, and this grid has {size:,.0f}"
        if size > _TRANSITIONS
        else None
    )


def why_no_dp(dynamics: Dynamics, data: NamedArrays, row: int = 0) -> str | None:
    """Which of its terms an instance breaks."""
    structure = structure_of(dynamics, data, row)
    if any(getattr(data, TRACE + spec.name).shape[1] for spec in dynamics.noise):
        return "needs noise that is drawn afresh in each slot, which a trace is not"
    if not structure.memoryless:
        return "needs noise that does not depend on `previous`, and this does"
    if not hidden_is_independent(dynamics, own_part(dynamics.model, data, [row])):
        return "needs hidden noise that is independent of the noise that is seen, and this is not"
    return why_no_grid_search(dynamics, structure.apart)


def _successors(
    dynamics: Dynamics,
    own: NamedArrays,
    state: NamedArrays,
    noise: NamedArrays,
    count: int,
    actions: Array,
    draws: int,
) -> tuple[Array, NamedArrays, Array]:
    """Play each action of a grid in each row. `noise` has `draws` rows for each. Returns the losses
    by row, action, draw and agent, infinite where masked; the next states; and who goes on."""
    codec, tried = dynamics.codec, len(actions)
    masks = dynamics.masks(own, state, rows_of(noise, slice(None, None, draws)), count)
    plain = codec.plain(masks)[:, None, dynamics.columns]
    trials = np.empty((count, tried, codec.width))
    trials[..., dynamics.columns] = actions
    legal = legal_points(codec, dynamics.columns, trials, masks)
    trials[..., dynamics.columns] = np.where(legal[..., None], actions, plain)
    index = np.arange(count * draws).reshape(count, 1, draws).repeat(tried, axis=1).ravel()
    (own, state), noise = repeated((own, state), tried * draws), read_only(rows_of(noise, index))
    with np.errstate(all="ignore"):  # a point of the grid may be one that no episode reaches
        after, outcomes = dynamics.step(
            own, state, noise, trials.reshape(-1, codec.width).repeat(draws, axis=0)
        )
    losses = dynamics.losses(outcomes, dynamics.agents > 1).reshape(count, tried, draws, -1)
    if np.isnan(losses).any() or any(np.isnan(array).any() for array in after):
        raise InputError("grid: `step` gives NaN at one of its points")
    going = ~np.broadcast_to(np.asarray(outcomes.get("done", False), np.bool_), len(index))
    return np.where(legal[:, :, None], losses, np.inf), after, going


def _table(
    dynamics: Dynamics, grid: Grid, own: NamedArrays, noise: Quadrature, levels: int
) -> tuple[Array, Any]:
    """The expected loss of each point, seen noise, action and agent, and the sparse matrix from the
    losses of the next points to the expected loss that follows each."""
    from scipy import sparse

    actions, states, agents = (
        grid_of(dynamics.codec, dynamics.columns, levels),
        grid.scaled(grid.states(), own),
        dynamics.agents,
    )
    seen, draws = len(noise.seen_weights), len(noise.hidden_weights)
    columns: list[Array] = []
    weights: list[Array] = []

    def add(pairs: Array) -> Array:
        point, sample = np.divmod(pairs, seen)
        given = repeated(own, len(pairs)), read_only(rows_of(states, point))
        drawn = rows_of(noise.table, (sample[:, None] * draws + np.arange(draws)).ravel())
        loss, after, going = _successors(dynamics, *given, drawn, len(pairs), actions, draws)
        points, shares = grid.locate(after, own, len(going))
        shares = shares * (going * np.tile(noise.hidden_weights, len(going) // draws))[:, None]
        for parts, values in (
            (columns, points * agents + np.arange(agents, dtype=np.int32)),
            (weights, shares),
        ):
            parts.append(
                values.reshape(grid.corners, -1, draws, agents).transpose(1, 3, 2, 0).ravel()
            )
        return np.einsum("ptda,d->pta", loss, noise.hidden_weights)

    losses = in_chunks(
        np.arange(grid.size * seen), len(actions) * draws * slot_values(dynamics), add
    )
    starts = np.arange(losses.size + 1, dtype=np.int32) * (draws * grid.corners)
    parts = np.concatenate(weights), np.concatenate(columns), starts
    onward = sparse.csr_array(parts, shape=(losses.size, grid.size * agents))
    return losses.reshape(grid.size, seen, len(actions), agents), onward


def solve_instance(dynamics: Dynamics, data: NamedArrays, row: int, stride: int = 1) -> Plan:
    """Backward induction for one instance."""
    from scipy import sparse

    if reason := why_no_dp(dynamics, data, row):
        raise InputError(f"solver 'dp' {reason}")
    grid, own, horizon = (
        Grid(dynamics, stride),
        own_part(dynamics.model, data, [row]),
        int(data.horizon[row]),
    )
    at_most(
        "solver 'dp': horizon x points x agents", horizon * grid.size * dynamics.agents, LOG_VALUES
    )
    for levels, *samples in _EFFORTS:
        noise = quadrature(dynamics, own, *samples)
        size = _sizes_of(
            dynamics, Grid(dynamics), levels, len(noise.seen_weights) * len(noise.hidden_weights)
        )
        if size <= _TRANSITIONS:
            break
    at_most("solver 'dp': the number of transitions on this grid", int(size), int(_TRANSITIONS))
    now, onward = _table(dynamics, grid, own, noise, levels)
    point, sample, agent = np.indices(now[:, :, 0].shape)
    averaging = sparse.csr_array(
        (
            noise.seen_weights[sample].ravel(),
            ((point * dynamics.agents + agent).ravel(), np.arange(point.size)),
        )
    )
    losses, left = np.zeros((horizon + 1, grid.size * dynamics.agents)), 0
    while left < horizon:
        totals = now + (onward @ losses[left]).reshape(now.shape)
        best = np.ravel_multi_index(
            (point, sample, totals.argmin(axis=2), agent), now.shape
        ).ravel()
        left += 1
        losses[left] = averaging @ totals.ravel()[best]
        if size * horizon > _EXACT_WORK and (held := min(left // _HELD, horizon - left)):
            loss, chain = averaging @ now.ravel()[best], averaging @ onward[best]
            for left in range(left + 1, left + held + 1):  # noqa: B020
                losses[left] = loss + chain @ losses[left - 1]
    by_agent = losses.reshape(horizon + 1, grid.size, -1)
    return Plan(by_agent, noise, _expected(dynamics, grid, own, by_agent))


def _expected(dynamics: Dynamics, grid: Grid, own: NamedArrays, losses: Array) -> float:
    """The objective of a whole episode, on average over first states."""
    own = read_only(rows_of(own, np.zeros(_STARTS, np.int64)))
    state = dynamics.initial(own, subkeys(named_key("starts"), np.arange(_STARTS)))
    first = grid.read(losses, np.full(_STARTS, len(losses) - 1), state, own)
    return dynamics.objective_of(float(first.sum(axis=1).mean()))


def plan_for(dynamics: Dynamics, data: NamedArrays, row: int, known: dict[bytes, Plan]) -> Plan:
    """An instance's plan. Instances that differ only in their chance share one."""
    parts = (*own_part(dynamics.model, data, row), data.horizon[row], list(dynamics.sizes.values()))
    key = b"".join(np.asarray(part).tobytes() for part in parts)
    if key not in known:
        if sum(plan.losses.size for plan in known.values()) > LOG_VALUES // 10:
            known.clear()
        known[key] = solve_instance(dynamics, data, row)
    return known[key]


def _look_ahead(
    episodes: DeclaredEpisodes,
    envs: Array,
    tables: Array,
    which: Array,
    noise: NamedArrays | None,
    weights: Array,
    unit: Callable[[], float] = float,
) -> Iterator[Outlook]:
    """For a few environments at a time, the losses of actions, given those that follow. `noise` has
    a row for each weight of each environment."""
    dynamics, (count, draws) = episodes.dynamics, weights.shape
    if "grid" not in episodes.plans:
        episodes.plans["grid"] = Grid(dynamics)

    def measure(part: Array, trials: Array) -> Array:
        tried = trials.shape[1]
        index = (part[:, None, None] * draws + np.zeros((tried, 1), int) + np.arange(draws)).ravel()
        own, state = repeated(episodes.seen(envs[part])[:2], tried * draws)
        actions = trials.reshape(-1, trials.shape[2]).repeat(draws, axis=0)
        after, outcomes = dynamics.step(own, state, read_only(rows_of(noise, index)), actions)
        later = episodes.plans["grid"].read(tables, which[part].repeat(tried * draws), after, own)
        if "done" in outcomes:
            later[np.asarray(outcomes["done"], np.bool_)] = 0
        totals = dynamics.losses(outcomes, dynamics.agents > 1) + later
        return np.einsum("etda,ed->eta", totals.reshape(len(part), tried, draws, -1), weights[part])

    tried = count_of(dynamics.codec, dynamics.columns, _POLICY_LEVELS)
    for part in chunks(np.arange(count), tried * draws * slot_values(dynamics)):
        masks, losses = episodes.board.mask[envs[part]], functools.partial(measure, part)
        blocks, fineness = [dynamics.columns], (_POLICY_LEVELS, _POLICY_ROUNDS)
        start = dynamics.codec.plain(masks)
        best = functools.partial(best_actions, dynamics, start, masks, blocks, losses, *fineness)
        yield Outlook(envs[part], masks, losses, blocks, *fineness, best, unit)


def outlooks(
    shared: dict[bytes, Plan] | None, episodes: DeclaredEpisodes, envs: Array, effort: Effort
) -> Iterator[Outlook]:
    """The losses of actions in the real state, by the grid's values of the next. `shared` keeps
    plans between calls, where the model cannot have changed."""
    dynamics, plans, state = episodes.dynamics, episodes.plans, episodes.state
    known = plans.setdefault("known", {}) if shared is None else shared
    by_env = plans.setdefault("dp", {})
    for env in envs.tolist():
        episode = state.key[env], episodes.board.row[env]
        if by_env.get(env, (None,))[0] != episode or not episodes.board.step[env]:
            by_env[env] = episode, plan_for(dynamics, episodes.data, episode[1], known)
    owners = np.array([id(by_env[env][1]) for env in envs.tolist()])
    for owner in np.unique(owners):
        part = envs[owners == owner]
        plan, left = by_env[part[0]][1], (state.horizon - episodes.board.step)[part] - 1
        draws = len(plan.noise.hidden_weights)
        hidden = rows_of(plan.noise.hidden, np.tile(np.arange(draws), len(part)))
        noise = repeated(episodes.seen(part)[2], draws)._replace(**hidden)
        weights = np.tile(plan.noise.hidden_weights, (len(part), 1))
        unit = functools.partial(_unit, plan)
        yield from _look_ahead(episodes, part, plan.losses, left, noise, weights, unit)


def _unit(plan: Plan) -> float:
    return abs(plan.expected) or 1.0


def _known_future(episodes: DeclaredEpisodes, noise: NamedArrays, levels: int) -> Array:
    """The least loss by environment, slot, point and agent, if all noise is known."""
    dynamics, horizon = episodes.dynamics, episodes.state.horizon
    grid, actions = Grid(dynamics), grid_of(dynamics.codec, dynamics.columns, levels)
    shape = (len(horizon), int(horizon.max()) + 1, grid.size, dynamics.agents)
    at_most(
        "solver 'hindsight': episodes x horizon x points x agents", math.prod(shape), 2 * LOG_VALUES
    )
    losses, states = np.zeros(shape), grid.states()

    def best(slot: int, pairs: Array) -> Array:
        env, point = np.divmod(pairs, grid.size)
        own, met = read_only((rows_of(episodes.own, env), rows_of(noise, (env, slot))))
        state = read_only(grid.scaled(rows_of(states, point), own))
        now, after, going = _successors(dynamics, own, state, met, len(pairs), actions, 1)
        which = (env * shape[1] + slot + 1).repeat(len(actions))
        owners = repeated(own, len(actions)) if declares(dynamics.model, "grid_scale") else None
        later = grid.read(losses, which, after, owners) * going[:, None]
        return (now[:, :, 0] + later.reshape(len(pairs), len(actions), -1)).min(axis=1)

    for slot in reversed(range(shape[1] - 1)):
        least = in_chunks(
            np.arange(shape[0] * grid.size),
            len(actions) * slot_values(dynamics),
            functools.partial(best, slot),
        )
        losses[:, slot] = least.reshape(shape[0], grid.size, -1) * (slot < horizon)[:, None, None]
    return losses


def hindsight(episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Array | None:
    """The best action if all noise is known, by the grid; or None if the grid cannot serve."""
    plans = episodes.plans
    if "grid serves" not in plans:
        plans["grid serves"] = not why_no_grid_search(
            episodes.dynamics, structure_in(episodes).apart
        )
    if not plans["grid serves"]:
        return None
    if plans.get("hindsight", (None,))[0] is not (noise := true_noise(episodes)):
        plans["hindsight"] = noise, _known_future(episodes, noise, _POLICY_LEVELS)
    losses, slots = plans["hindsight"][1], episodes.board.step[envs]
    which = envs * losses.shape[1] + slots + 1
    seen = episodes.seen(envs)[2], np.ones((len(envs), 1))
    ahead = _look_ahead(episodes, envs, losses, which, *seen)
    return actions_of(ahead, envs, episodes.dynamics.codec.width)
