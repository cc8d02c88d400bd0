"""The test of a bound.

A bound holds if, in every state and for every joint action, the real expected loss, the agents'
next values and the price of all that is shared add up to no less than the agents' own minima. The
planner's search seeks the least such sum, so it is run in each slot of some episodes. That finds
agents that help each other, an objective that is divided by their number, and a coarse table.
"""

from typing import NamedTuple

import numpy as np

from mec_gym.declared.dynamics import slot_values
from mec_gym.declared.model import each, read_only, rows_of
from mec_gym.declared.planners import chunks, repeated
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.kernels.rng import Draws, named_key, subkeys
from mec_gym.planning.joint import Lookahead, improved, trials_of
from mec_gym.planning.quadrature import is_by_agent, mixed
from mec_gym.planning.relaxation import Prices, Relaxation

_WORK = 3e6  # values that one sweep of all tests may take
_SEARCHED_AGENTS, _SEARCHED_DRAWS, _SWEEPS = 10, 2, 3
_ROUNDING = 1e-9


class Shortfall(NamedTuple):
    """By slot, the most by which the agents' minima were too high; and the worst case in words."""

    by_slot: Array
    case: str


class _Met(NamedTuple):
    """Situations that play reached, with the agents' own best actions and the sum of their
    minima."""

    slot: Array
    state: NamedArrays
    seen: Array
    masks: Array
    actions: Array
    minima: Array


def _picked(weights: Array, chances: Array) -> Array:
    """For chances by row and agent, the sample that each falls on."""
    return (chances[:, None] > weights.cumsum(axis=0)[:-1]).sum(axis=1)


def _play(relaxed: Relaxation, count: int) -> _Met:
    """Episodes on the table's own samples of the noise. In the first, each agent does what it would
    alone. In the others it acts ever more often at random, which leads to other states."""
    dynamics, shape, noise, met = relaxed.dynamics, relaxed.shape, relaxed.noise, []
    codec, agents, apart = dynamics.codec, np.arange(shape.agents), is_by_agent(dynamics)
    own, state = repeated((relaxed.own, rows_of(relaxed.start, slice(1))), count)
    keys, whim = subkeys(named_key("inequality"), np.arange(count)), np.linspace(0, 0.6, count)
    for slot in range(relaxed.slots):
        draws = Draws(subkeys(keys, np.array([slot])))
        seen, hidden = (
            _picked(weights, draws.uniform(label, shape.agents if apart else 1))
            for label, weights in (("seen", noise.seen_weights), ("hidden", noise.hidden_weights))
        )
        sample = min(slot, shape.stages - 1) * shape.seen + seen
        now = read_only(mixed(dynamics, noise.table, sample * shape.draws + hidden))
        places = relaxed.grid.coordinates(state, own, shape.agents, count)
        points, weights = (
            a.reshape(count, shape.agents, -1) for a in relaxed.grid.around(np.concatenate(places))
        )
        cells = points * shape.seen + seen[..., None]
        nearest = np.take_along_axis(cells, weights.argmax(axis=2)[..., None], axis=2)[..., 0]
        masks, actions = dynamics.masks(own, state, now, count), np.empty((count, codec.width))
        actions[:, dynamics.columns] = relaxed.solved.actions(slot, nearest)
        actions = codec.made_legal(actions, masks)[0]
        minima = (relaxed.solved.minima[slot, agents[:, None], cells] * weights).sum(axis=(1, 2))
        met.append(_Met(np.full(count, slot), state, sample, masks, actions, minima))
        astray = np.empty(actions.shape, np.bool_)
        astray[:, dynamics.columns] = (whim > draws.uniform("whim", shape.agents).T).T[..., None]
        played = np.where(astray, codec.random(draws, masks), actions)
        after = dynamics.step(own, state, now, played)[0]
        state = read_only(dynamics.checked(dynamics.next_state, after, count))
    return each(lambda *arrays: np.concatenate(arrays), *met)


def _coupled(weights: Array, apart: bool) -> tuple[Array, Array]:
    """Joint draws of the hidden noise, and their chances, under which each agent meets each of its
    own samples with just its weight. Otherwise sampling error would look like a shortfall."""
    order = np.tile(np.arange(len(weights))[:, None], weights.shape[1])
    order = np.random.default_rng(0).permuted(order, axis=0) if apart else order
    shuffled = np.take_along_axis(weights, order, axis=0)
    ends = np.unique(np.append(0, shuffled.cumsum(axis=0).round(13)))
    picked = _picked(shuffled, ((ends[:-1] + ends[1:]) / 2)[:, None])
    return np.take_along_axis(order, picked, axis=0), np.diff(ends)


def shortfall(relaxed: Relaxation, prices: Prices) -> Shortfall:
    """Test a relaxation that is solved at these prices."""
    dynamics, shape = relaxed.dynamics, relaxed.shape
    hidden, chances = _coupled(relaxed.noise.hidden_weights, is_by_agent(dynamics))
    rough = np.searchsorted(chances.cumsum(), (np.arange(_SEARCHED_DRAWS) + 0.5) / _SEARCHED_DRAWS)
    work = relaxed.slots * trials_of(dynamics) * slot_values(dynamics) * shape.draws
    met = _play(relaxed, int(np.clip(_WORK * relaxed.method.budget / work, 2, 64)))

    def look(rows: Array, draws: Array, weights: Array) -> Lookahead:
        samples = met.seen[rows, None] * shape.draws + hidden[draws]
        noise = mixed(dynamics, relaxed.noise.table, np.concatenate(samples))
        own, tolls = repeated((relaxed.own, prices.tolls[None]), len(rows))
        given = own, rows_of(met.state, rows), noise, weights[:, None], relaxed.solved.values
        return Lookahead(dynamics, relaxed.grid, *given, met.slot[rows] + 1, tolls, False)

    rows, every = np.arange(len(met.slot)), np.arange(len(chances))
    rough, weights = (
        (every, chances)
        if len(every) * work < _WORK or len(every) == 1
        else (rough, np.full(len(rough), 1 / len(rough)))
    )
    some = np.sort(np.random.default_rng(0).permutation(shape.agents)[:_SEARCHED_AGENTS])
    found = improved(look(rows, rough, weights), met.actions, met.masks, _SWEEPS, some)
    real = np.concatenate(
        [
            look(part, every, chances).measure(np.stack([found[part], met.actions[part]], axis=1))
            for part in chunks(rows, len(every) * slot_values(dynamics))
        ]
    ).min(axis=(1, 2))
    real += (prices.shares @ relaxed.slices.capacity)[met.slot]
    short = np.where(met.minima - real > _ROUNDING * np.abs(met.minima), met.minima - real, 0)
    worst = short.argmax()
    with np.printoptions(precision=3, threshold=12, linewidth=10**6):
        state = ", ".join(f"{name} {a[worst]}" for name, a in met.state._asdict().items())
        action = dynamics.codec.write_one(found[[worst]])
        case = (
            f"In slot {met.slot[worst]}{f' with {state}' * bool(state)}, the action {action} does "
            f"{short[worst]:.3g} better in company than the agents can do alone"
        )
    return Shortfall(short.reshape(relaxed.slots, -1).max(axis=1), case)
