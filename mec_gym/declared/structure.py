"""What the planners need to know of a model, found by trying it: whether its noise has a memory,
and whether its agents interact."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mec_gym.declared.dynamics import Dynamics, slot_keys
from mec_gym.declared.model import Declared, each, own_part, read_only
from mec_gym.kernels.arrays import Array, NamedArrays, Reals
from mec_gym.kernels.rng import Draws, named_key, subkeys
from mec_gym.schema.fields import fields_of

if TYPE_CHECKING:
    from mec_gym.declared.episodes import DeclaredEpisodes

_ROWS, _SLOTS, _VALUES = 256, 24, 2**16


class Structure(NamedTuple):
    """`apart` says that there are agents, and that none changes another's objective or state."""

    memoryless: bool
    apart: bool


def _equal(first: Reals, second: Reals, where: Reals = True) -> bool:
    return bool((np.isclose(first, second, 1e-12, 0) | ~np.asarray(where)).all())


def agent_axes(model: Declared, kind: object) -> list[int | None]:
    """For each field of a state or a noise, the axis of its batch that runs over the agents."""
    axes = (field.axes for field in fields_of(kind).values())
    return [1 + own.index(model.agents) if model.agents in own else None for own in axes]


def _along(chosen: Array, axis: int, ndim: int) -> Array:
    """Flags by row and agent, shaped to broadcast against a field."""
    return np.expand_dims(chosen, [k for k in range(1, ndim) if k != axis])


def _interact(
    dynamics: Dynamics,
    own: NamedArrays,
    state: NamedArrays,
    noise: NamedArrays,
    actions: Array,
    draws: Draws,
) -> bool:
    """Give half of the agents the state, noise and action of another row, and watch the others."""
    model, count = dynamics.model, len(actions)
    moved = draws.uniform("moved", dynamics.agents) < 0.5

    def mixed(kind: type, arrays: NamedArrays) -> NamedArrays:
        return read_only(
            arrays._make(
                a
                if axis is None
                else np.where(_along(moved, axis, a.ndim), np.roll(a, 1, axis=0), a)
                for a, axis in zip(arrays, agent_axes(model, kind), strict=True)
            )
        )

    changed, columns = actions.copy(), dynamics.columns
    changed[:, columns] = np.where(
        moved[..., None], np.roll(actions, 1, axis=0)[:, columns], actions[:, columns]
    )
    other = mixed(model.state_type, state), mixed(model.noise_type, noise)
    (first, outcomes), (second, theirs) = (
        dynamics.step(own, *seen, a) for seen, a in (((state, noise), actions), (other, changed))
    )
    same = _equal(outcomes["objective"], theirs["objective"], ~moved)
    same &= _equal(outcomes.get("done", 0), theirs.get("done", 0))
    for a, b, axis in zip(first, second, agent_axes(model, model.state_type), strict=True):
        same &= _equal(a, b, True if axis is None else _along(~moved, axis, np.ndim(a)))
    if dynamics.has_mask:
        owners = np.empty(dynamics.codec.width, np.int64)
        owners[columns] = np.arange(dynamics.agents)[:, None]
        before, after = (dynamics.masks(own, *seen, count) for seen in ((state, noise), other))
        same &= _equal(before, after, ~moved[:, owners.repeat(dynamics.codec.options)])
    return not same


def structure_of(dynamics: Dynamics, data: NamedArrays, row: int = 0) -> Structure:
    """From random play on copies of one instance. What that never shows is not found."""
    model, count = dynamics.model, int(np.clip(_VALUES // dynamics.codec.width, 8, _ROWS))
    own = read_only(own_part(model, data, np.full(count, row)))
    keys = subkeys(named_key("structure"), np.arange(count))
    state, noise, memoryless = read_only(dynamics.initial(own, keys)), None, True
    apart = model.agents is not None and dynamics.outcomes["objective"].shape == (dynamics.agents,)
    for slot in range(min(_SLOTS, max(2, data.horizon[row]))):
        draws = Draws(slot_keys(keys, slot))
        noise = read_only(dynamics.checked(dynamics.noise, dynamics.draw(own, noise, draws), count))
        memoryless &= all(map(_equal, noise, dynamics.draw(own, None, draws)))
        actions = dynamics.codec.random(draws, dynamics.masks(own, state, noise, count))
        with np.errstate(all="ignore"):
            apart = apart and not _interact(dynamics, own, state, noise, actions, draws)
        after, outcomes = dynamics.step(own, state, noise, actions)
        done = np.broadcast_to(np.asarray(outcomes.get("done", False), np.bool_), count)
        kept = each(
            lambda new, old, done=done: np.where(done, old.T, np.transpose(new)).T, after, state
        )
        state = read_only(dynamics.checked(dynamics.next_state, kept, count))
    return Structure(memoryless, apart)


def structure_in(episodes: "DeclaredEpisodes") -> Structure:
    """The structure of the episodes' model, probed on the first row of their data."""
    if "structure" not in episodes.plans:
        episodes.plans["structure"] = structure_of(episodes.dynamics, episodes.data)
    return episodes.plans["structure"]
