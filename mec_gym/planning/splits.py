"""Whether `step` splits its real shared fields only into equal parts.

If so, an agent alone need only be offered the shares 1/k, which gives a tighter bound. The test of
the bound is too blunt to decide this: the price of what is left unused hides small overcharges.
"""

import itertools

import numpy as np

from mec_gym.declared import pacing
from mec_gym.declared.model import read_only, rows_of
from mec_gym.declared.planners import repeated
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.rng import Draws, named_key, subkeys
from mec_gym.planning.relaxation import Prices, Relaxation

_AGENT_ROWS, _ROUNDING = 4096, 1e-9


def splits_equally(relaxed: Relaxation, prices: Prices) -> bool:
    """Play random joint actions. Each agent alone must do as well with one of the listed slices,
    and the least such slices must fit into the whole. The relaxation is solved at these prices."""
    dynamics, shape, slices, grid = relaxed.dynamics, relaxed.shape, relaxed.slices, relaxed.grid
    if dynamics.outcomes["objective"].shape != (shape.agents,):
        return False  # nothing says what each agent has got
    count = max(64, _AGENT_ROWS // shape.agents)
    draws = Draws(subkeys(named_key("splits"), np.arange(count)))
    stage, point, seen, draw = (draws.integers(n, getattr(shape, n)) for n in shape._fields[1:])
    own = repeated(relaxed.own, count)
    state = read_only(grid.scaled(rows_of(grid.states(), point), own))
    noise = read_only(
        rows_of(relaxed.noise.table, (stage * shape.seen + seen) * shape.draws + draw)
    )
    masks = dynamics.masks(own, state, noise, count)
    busy = draws.uniform("busy", shape.agents) < 2 * draws.uniform("crowd", 1)
    actions, random = dynamics.codec.plain(masks), dynamics.codec.random(draws, masks)
    actions[:, dynamics.columns] = np.where(
        busy[..., None], *(a[:, dynamics.columns] for a in (random, actions))
    )
    with np.errstate(all="ignore"):
        after, outcomes = dynamics.step(own, state, noise, actions)
    later, tolls = stage + 1, relaxed.charges(prices.shares, prices.tolls).tolls
    company = dynamics.losses(outcomes, True) + grid.read(relaxed.solved.values, later, after, own)
    if not all(pacing.by_agent(dynamics, name) for name in dynamics.model.limits):
        tolls = 0 * tolls  # no agent's part of such a limit is known
    company += (pacing.used(dynamics, outcomes)[:, pacing.owners(dynamics)] * tolls).sum(axis=2)
    agents = np.tile(np.arange(shape.agents), count)
    index = (part.repeat(shape.agents) for part in (stage, point, seen))
    cells, limits = np.ravel_multi_index((agents, *index), shape[:4]), 1 + tolls.shape[1]
    given = cells, draw.repeat(shape.agents), np.concatenate(actions[:, dynamics.columns])

    def alone(shares: Array) -> Array:
        results = relaxed.alone.play(*given, np.tile(shares, (len(cells), 1)))
        places = np.ascontiguousarray(results[:, limits:-1])
        values = grid.at(relaxed.solved.values, later.repeat(shape.agents), agents, places)
        return results[:, 0] + values + (results[:, 1:limits] * tolls[agents]).sum(axis=1)

    enough = company.ravel() + _ROUNDING * np.abs(company).max()
    with np.errstate(all="ignore"):
        without = np.where(np.eye(len(slices.field)), slices.least[slices.field], 1)
        needs = np.column_stack([~(alone(shares) <= enough) for shares in without])
        least = np.full(needs.shape, np.inf)
        levels = [zip(*own, strict=True) for own in slices.levels]
        for got, paid in (np.array(own).T[:, slices.field] for own in itertools.product(*levels)):
            better = (alone(got) <= enough) & (needs @ paid < least.sum(axis=1))
            least[better] = needs[better] * paid
    return bool(
        (least.reshape(count, shape.agents, -1).sum(axis=1) <= slices.capacity + _ROUNDING).all()
    )
