"""The planner on the grid: one slot of the real `step`, and after it the agents' own values."""

import functools
from collections.abc import Iterator

import numpy as np

from mec_gym.core.solver import Effort
from mec_gym.declared import planners
from mec_gym.declared.controller import act_by
from mec_gym.declared.dynamics import slot_values
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.pacing import Pacing
from mec_gym.declared.search import Outlook, best_actions, blocks_of
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.planning.dp import grid_in, plans_in
from mec_gym.planning.joint import Lookahead, improved, trials_of
from mec_gym.planning.pricing import Pricing
from mec_gym.planning.quadrature import StratifiedDraws

_SWEEPS, _LEVELS, _ROUNDS = 4, 9, 2
_GUESSED_VALUES = 1.5e5  # that one sweep of one episode may take, with its guesses of hidden noise
_THREAD_VALUES = 2e6  # with fewer, a thread would mostly wait for Python


def _guesses(episodes: DeclaredEpisodes, envs: Array, times: int, seed: int) -> NamedArrays:
    """This slot's noise, with so many guesses of its hidden fields, spread evenly."""
    dynamics = episodes.dynamics
    if not dynamics.hidden or planners.keeps_beliefs(episodes):
        return planners.present(episodes, envs, times, seed)
    own, _, noise = planners.repeated(episodes.seen(envs), times)
    drawn = dynamics.draw(own, None, StratifiedDraws(times, episodes.draws("guess", seed, envs)))
    return noise._replace(**{name: np.asarray(getattr(drawn, name)) for name in dynamics.hidden})


def looks(
    pricing: Pricing,
    rule: str,
    known: dict[bytes, Array] | None,
    pacing: Pacing | None,
    episodes: DeclaredEpisodes,
    envs: Array,
    effort: Effort,
) -> Iterator[Outlook]:
    """The search starts from a rule's action. `known` keeps the instances' values between plays."""
    dynamics, apart, slots = episodes.dynamics, planners.are_apart(episodes), episodes.board.step
    grid, blocks = grid_in(episodes), blocks_of(dynamics, apart, _LEVELS, 1024)
    work, guesses = trials_of(dynamics) * slot_values(dynamics), 1
    if dynamics.hidden:
        guesses = 2 ** int(np.clip(np.log2(_GUESSED_VALUES * effort.budget / work), 2, 5))
    if pricing.values is None:
        plans = plans_in(episodes, envs, "values", pricing.plan, known, effort.threads)

    def outlook(part: Array) -> Outlook:
        own, state, noise = episodes.seen(part)
        if pricing.values is None:
            tables = np.stack([plans[env][slots[env] + 1] for env in part.tolist()])
        else:
            left = episodes.state.horizon[part] - slots[part] - 1
            tables = pricing.values.later(dynamics, own, noise, left)
        weights = np.full((guesses, dynamics.agents if apart else 1), 1 / guesses)
        given = own, state, _guesses(episodes, part, guesses, effort.seed), weights, tables
        tolls = pacing and pacing.tolls(episodes, part)
        look = Lookahead(dynamics, grid, *given, np.arange(len(part)), tolls, apart)
        start, masks = act_by(rule, episodes, part, effort), episodes.board.mask[part]
        if apart or dynamics.agents == 1:
            search = dynamics, start, masks, blocks, look.measure, _LEVELS, _ROUNDS
            best = functools.partial(best_actions, *search)
        else:
            sweeps, agents = min(12, max(2, effort.work(_SWEEPS))), np.arange(dynamics.agents)
            best = functools.partial(
                improved, look, start, masks, sweeps, agents, int(slots[part[0]])
            )
        return Outlook(part, masks, look.measure, blocks, _LEVELS, _ROUNDS, best, float)

    parts = []
    for slot in np.unique(slots[envs]):  # since the slot picks the swaps
        same = envs[slots[envs] == slot]
        pieces = min(effort.threads, 1 + int(len(same) * work * guesses // _THREAD_VALUES))
        parts += [
            part
            for own in np.array_split(same, min(pieces, len(same)))
            for part in planners.chunks(own, grid.size * dynamics.agents / 16)
        ]
    return map(outlook, parts)
