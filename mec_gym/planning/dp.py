"""`dp`: backward induction for agents that do not interact, so that nothing needs a price."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from mec_gym.core.solver import Effort
from mec_gym.declared.dynamics import Dynamics, slot_values
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.model import own_part, read_only, rows_of
from mec_gym.declared.pacing import Pacing, owners
from mec_gym.declared.planners import chunks, repeated
from mec_gym.declared.search import Outlook, best_actions, count_of, grid_of
from mec_gym.declared.structure import structure_of
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.kernels.rng import named_key, subkeys
from mec_gym.kernels.threads import shared_out
from mec_gym.planning.alone import Shape, without_company
from mec_gym.planning.grid import Grid
from mec_gym.planning.induction import Charges, Induction
from mec_gym.planning.joint import Lookahead
from mec_gym.planning.quadrature import Quadrature, hidden_is_independent, quadrature
from mec_gym.planning.samples import is_traced
from mec_gym.planning.table import tabulate
from mec_gym.schema.limits import LOG_VALUES, at_most
from mec_gym.views.progress import TimeLeft

Solved = TypeVar("Solved")

_TRANSITIONS = 3e7  # of a table, with each corner of the grid counted
_EFFORTS = ((65, 128, 8), (33, 128, 4), (17, 64, 4), (9, 32, 4))
"""The levels of a continuous action, and the samples of seen and of hidden noise, as far as they
fit."""
_EXACT_WORK = 5e8  # up to this, the best actions are found anew for every slot
_HELD = 12  # and beyond it, they are held for this part of the slots that are left
POLICY_LEVELS, _POLICY_ROUNDS = 17, 2
_STARTS = 256
NEEDS_FRESH_NOISE = "needs noise that is drawn afresh in each slot, which a trace is not"


class Plan(NamedTuple):
    """For one instance: the least expected loss from each slot on, by slot, point and agent."""

    losses: Array
    noise: Quadrature
    expected: float
    """The objective that it expects of a whole episode."""

    @property
    def size(self) -> int:
        """The number of its values."""
        return self.losses.size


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
    if is_traced(data):
        return NEEDS_FRESH_NOISE
    if not structure.memoryless:
        return "needs noise that does not depend on `previous`, and this does"
    if not hidden_is_independent(dynamics, own_part(dynamics.model, data, [row])):
        return "needs hidden noise that is independent of the noise that is seen, and this is not"
    return why_no_grid_search(dynamics, structure.apart)


def induction_of(
    dynamics: Dynamics,
    grid: Grid,
    own: NamedArrays,
    noise: Quadrature,
    levels: int,
    shape: Shape,
    slots: int,
) -> Induction:
    """For one instance whose agents do not interact."""
    actions = grid_of(dynamics.codec, dynamics.columns, levels)[:, 0]
    alone = without_company(dynamics, grid, own, noise.table, shape, actions)
    table = tabulate(alone, actions, noise.hidden_weights)
    return Induction(table, shape, noise.seen_weights, slots, False)


def only_tolls(dynamics: Dynamics, slots: int, tolls: Array | None = None) -> Charges:
    """The charges of agents that share nothing."""
    own = np.zeros(owners(dynamics).shape) if tolls is None else tolls[owners(dynamics)]
    return Charges(np.zeros((slots, 0)), np.zeros(0, np.int64), np.ascontiguousarray(own))


def solve_instance(dynamics: Dynamics, data: NamedArrays, row: int, stride: int = 1) -> Plan:
    """Backward induction for one instance."""
    if reason := why_no_dp(dynamics, data, row):
        raise InputError(f"solver 'dp' {reason}")
    grid, own = Grid(dynamics, stride), own_part(dynamics.model, data, [row])
    horizon = int(data.horizon[row])
    at_most(
        "solver 'dp': horizon x points x agents", horizon * grid.size * dynamics.agents, LOG_VALUES
    )
    for levels, seen, hidden in _EFFORTS:
        noise = quadrature(dynamics, own, seen, hidden)
        samples = len(noise.seen_weights), len(noise.hidden_weights)
        if (
            size := _sizes_of(dynamics, Grid(dynamics), levels, samples[0] * samples[1])
        ) <= _TRANSITIONS:
            break
    at_most("solver 'dp': the number of transitions on this grid", int(size), int(_TRANSITIONS))
    shape, exact = Shape(dynamics.agents, 1, grid.size, *samples), size * horizon <= _EXACT_WORK
    induction = induction_of(dynamics, grid, own, noise, levels, shape, horizon if exact else 1)
    if exact:
        losses = induction.solve(only_tolls(dynamics, horizon))
    else:
        losses = _holding_actions(dynamics, induction, horizon)
    return Plan(losses, noise, _expected(dynamics, grid, own, losses))


def _holding_actions(dynamics: Dynamics, one_slot: Induction, horizon: int) -> Array:
    """The losses if the best actions of a slot are also taken in some slots before it."""
    losses, slot = np.zeros((horizon + 1, *one_slot.values.shape[1:])), horizon - 1
    while slot >= 0:
        losses[slot] = one_slot.solve(only_tolls(dynamics, 1), losses[slot + 1])[0]
        if held := min((horizon - slot) // _HELD, slot):
            charges = only_tolls(dynamics, held)
            losses[slot - held : slot + 1] = one_slot.held(held).solve(charges, losses[slot])
        slot -= held + 1
    return losses


def _expected(dynamics: Dynamics, grid: Grid, own: NamedArrays, losses: Array) -> float:
    """The objective of a whole episode, on average over first states."""
    own = read_only(rows_of(own, np.zeros(_STARTS, np.int64)))
    state = dynamics.initial(own, subkeys(named_key("starts"), np.arange(_STARTS)))
    first = grid.read(losses, np.zeros(_STARTS, np.int64), state, own)
    return dynamics.objective_of(float(first.sum(axis=1).mean()))


def grid_in(episodes: DeclaredEpisodes) -> Grid:
    """The grid of the episodes' model."""
    if "grid" not in episodes.plans:
        episodes.plans["grid"] = Grid(episodes.dynamics)
    return episodes.plans["grid"]


def key_of(dynamics: Dynamics, data: NamedArrays, row: int) -> bytes:
    """Instances that differ only in their chance have the same."""
    parts = (*own_part(dynamics.model, data, row), data.horizon[row], list(dynamics.sizes.values()))
    return b"".join(np.asarray(part).tobytes() for part in parts)


def plans_in(
    episodes: DeclaredEpisodes,
    envs: Array,
    name: str,
    solve: Callable[[NamedArrays, int], Solved],
    known: dict[bytes, Solved] | None,
    threads: int,
) -> dict[int, Solved]:
    """By environment, what `solve` gives for its instance. Each is solved once, and is kept in
    `known`, or else with the episodes."""
    rows, data = episodes.board.row, episodes.data
    known = episodes.plans.setdefault(f"known {name}", {}) if known is None else known
    held, plans = episodes.plans.setdefault(name, ({}, {}))
    now = {env: (episodes.state.key[env], rows[env]) for env in envs.tolist()}
    new = (env for env, own in now.items() if held.get(env) != own or not episodes.board.step[env])
    if keys := {env: key_of(episodes.dynamics, data, rows[env]) for env in new}:
        if sum(getattr(plan, "size", 0) for plan in known.values()) > LOG_VALUES // 10:
            known.clear()
        lacking = {key: int(rows[env]) for env, key in keys.items() if key not in known}
        solved = shared_out(functools.partial(solve, data), list(lacking.values()), threads)
        watch = TimeLeft("tables", "instances")
        for done, (key, plan) in enumerate(zip(lacking, solved, strict=True), 1):
            known[key] = plan
            watch(done, len(lacking))
        held |= now
        plans |= {env: known[key] for env, key in keys.items()}
    return plans


def look_ahead(
    episodes: DeclaredEpisodes,
    envs: Array,
    tables: Array,
    which: Array,
    noise: Quadrature | None,
    pacing: Pacing | None = None,
    unit: Callable[[], float] = float,
) -> Iterator[Outlook]:
    """For a few environments at a time, the losses of actions, given those that follow. Hidden
    noise takes the samples of `noise`; without them, it is the true one."""
    dynamics = episodes.dynamics
    weights = np.ones((1, dynamics.agents)) if noise is None else noise.hidden_weights
    tried = count_of(dynamics.codec, dynamics.columns, POLICY_LEVELS)
    for part in chunks(np.arange(len(envs)), tried * len(weights) * slot_values(dynamics)):
        (own, state, met), masks = episodes.seen(envs[part]), episodes.board.mask[envs[part]]
        if noise is not None:
            hidden = rows_of(noise.hidden, np.tile(np.arange(len(weights)), len(part)))
            met = repeated(met, len(weights))._replace(**hidden)
        given = (
            own,
            state,
            met,
            weights,
            tables,
            which[part],
            pacing and pacing.tolls(episodes, envs[part]),
        )
        losses = Lookahead(dynamics, grid_in(episodes), *given, dynamics.agents > 1).measure
        blocks, fineness = [dynamics.columns], (POLICY_LEVELS, _POLICY_ROUNDS)
        start = dynamics.codec.plain(masks)
        best = functools.partial(best_actions, dynamics, start, masks, blocks, losses, *fineness)
        yield Outlook(envs[part], masks, losses, blocks, *fineness, best, unit)


_BUILT_IN: dict[str, dict[bytes, Plan]] = {}


def kept_plans(dynamics: Dynamics) -> dict[bytes, Plan] | None:
    """Plans are kept between calls only for a built-in model, since only its code is known."""
    model = dynamics.model
    return _BUILT_IN.setdefault(model.name, {}) if model.origin.built_in else None


def looks(
    pacing: Pacing | None, episodes: DeclaredEpisodes, envs: Array, effort: Effort
) -> Iterator[Outlook]:
    """The losses of actions in the real state, by the grid's values of the next."""
    solve = functools.partial(solve_instance, episodes.dynamics)
    plans = plans_in(episodes, envs, "dp", solve, kept_plans(episodes.dynamics), effort.threads)
    solved = np.array([id(plans[env]) for env in envs.tolist()])
    for one in np.unique(solved):
        plan, which = plans[(part := envs[solved == one])[0]], episodes.board.step[part] + 1
        unit = functools.partial(float, abs(plan.expected) or 1.0)
        yield from look_ahead(episodes, part, plan.losses, which, plan.noise, pacing, unit)
