"""How a planner keeps a model's limits. Each limit of each agent has a virtual queue, whose
length raises the price of further use.

The queue is what an episode has used beyond its limit so far. The planner adds a *toll* on further
use to its objective, which rises with the queue, and the faster the fewer slots are left to make
up for it. Arrays here have a column for each entry of each limited outcome.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from mec_gym.declared.dynamics import Dynamics
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.model import rows_of
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.schema.fields import fields_of

GAINS, _MORE_GAINS = (0.5, 4.0), (0.1, 0.5, 1.5, 4.0)
_ROUNDS, _MOST_ROUNDS = 2, 7
_FARTHEST = 9.0  # of a toll from its start, as a logarithm
_TESTED_EPISODES = 128  # a limit is kept with room for the sampling error of so many


def by_agent(dynamics: Dynamics, outcome: str) -> bool:
    """Whether a limited outcome has an entry for each agent."""
    model, shape = dynamics.model, dynamics.outcomes[outcome].shape
    axes = fields_of(model.instance_type)[model.limits[outcome]].axes
    return shape[:1] == (dynamics.agents,) and axes[:1] in ((), (model.agents,))


def _limited(dynamics: Dynamics) -> list[str]:
    return [name for name in dynamics.outcomes if name in dynamics.model.limits]


def owners(dynamics: Dynamics) -> Array:
    """The columns that each agent's use counts towards: shape (agents, entries)."""
    parts, first, agents = [np.zeros((dynamics.agents, 0), np.int64)], 0, dynamics.agents
    for name in _limited(dynamics):
        own = np.arange(first, first := first + math.prod(dynamics.outcomes[name].shape))
        parts.append(
            own.reshape(agents, -1) if by_agent(dynamics, name) else np.tile(own, (agents, 1))
        )
    return np.hstack(parts)


def kinds(dynamics: Dynamics) -> Array:
    """For each column, which limit it belongs to."""
    sizes = [math.prod(dynamics.outcomes[name].shape) for name in _limited(dynamics)]
    return np.arange(len(sizes)).repeat(sizes)


def used(dynamics: Dynamics, outcomes: Mapping[str, Array]) -> Array:
    """The limited outcomes side by side."""
    count = len(outcomes["objective"])
    parts = (np.reshape(outcomes[name], (count, -1)) for name in _limited(dynamics))
    return np.hstack([np.zeros((count, 0)), *parts])


def allowed(dynamics: Dynamics, own: NamedArrays) -> Array:
    """The limits side by side."""
    count, parts = len(own[0]), []
    for name in _limited(dynamics):
        limit = getattr(own, dynamics.model.limits[name]).reshape(count, -1)
        parts.append(np.broadcast_to(limit, (count, math.prod(dynamics.outcomes[name].shape))))
    return np.hstack([np.zeros((count, 0)), *parts])


def charged(
    dynamics: Dynamics, outcomes: Mapping[str, Array], tolls: Array | None, apart: bool
) -> Array:
    """`Dynamics.losses`, with the tolls on what was used."""
    losses = dynamics.losses(outcomes, apart)
    if tolls is None or not tolls.shape[1]:
        return losses
    paid = tolls * used(dynamics, outcomes)
    return losses + (paid[:, owners(dynamics)].sum(axis=2) if apart else paid.sum(axis=1)[:, None])


class Pacing(NamedTuple):
    """Settings of the virtual queues. The first three have a row for each of some that are tried
    side by side: instance k takes row k, counted round and round."""

    start: Array
    """The tolls while the queues are empty."""
    margin: Array
    """The share of each limit that is left unused, to be safe."""
    gain: Array
    """How strongly a toll follows its queue."""
    size: Array
    """The size of each limit, or for one of zero that of the usual use."""

    def tolls(self, episodes: DeclaredEpisodes, envs: Array) -> Array:
        """Those of this slot in some environments."""
        dynamics, state, done = episodes.dynamics, episodes.state, episodes.board.step[envs, None]
        own = episodes.board.row[envs] % len(self.gain)
        limits = allowed(dynamics, episodes.seen(envs)[0])
        size = np.where(limits != 0, np.abs(limits), self.size)
        queue = (used(dynamics, rows_of(state.totals, envs)) - done * limits) / size
        urge = (queue + done * self.margin[own]) / (state.horizon[envs, None] - done + 1)
        return self.start[own] * np.exp((self.gain[own] * urge).clip(-_FARTHEST, _FARTHEST))

    def firm(self, slots: int) -> "Pacing":
        """For a planner that it was not tuned for, whose toll may have to rise far above its start.
        The gain is high, and the allowance of one of the `slots` is held back to pay for the
        rise."""
        return self._replace(
            gain=np.full_like(self.gain, 2 * GAINS[-1]), margin=self.margin + 1 / max(slots, 20)
        )


class Played(NamedTuple):
    """What some episodes gave: the loss, and by column the mean use beyond the limit, its size
    and the mean logarithm of its toll."""

    losses: Array
    over: Array
    limits: Array
    log_tolls: Array

    def excess(self, errors: float) -> Array:
        """By column, the mean excess as a share of the limit, plus so many standard errors."""
        size = np.abs(self.limits).mean(axis=0)
        size = np.where(size > 0, size, np.abs(self.over).mean(axis=0) + 1e-300)
        error = self.over.std(axis=0) / math.sqrt(min(len(self.over), _TESTED_EPISODES))
        return np.asarray((self.over.mean(axis=0) + errors * error) / size)

    def rank(self, errors: float = 0.0) -> tuple[float, float]:
        """Less is better: first the excess over the limits, and then the loss."""
        return round(float(self.excess(errors).max(initial=0)), 9), float(self.losses.mean())


def tuned(
    play: Callable[[Pacing], Played], start: Array, size: Array, kind: Array, thorough: bool
) -> tuple[Pacing, Played]:
    """The best settings that were tried, with what they gave. `play` plays each validation episode
    with each row of its settings in turn.

    The next tolls start where the last were on average, and higher where a limit was not kept. A
    margin moves by the excess. Unless episodes are so quick that the search can be `thorough`, the
    excess of one entry is mostly chance, so all entries of a limit follow its worst.
    """
    gains, tried = (
        np.array(_MORE_GAINS if thorough else GAINS)[:, None],
        list[tuple[Pacing, Played]](),
    )
    pacing = Pacing(
        np.tile(start, (len(gains), 1)), np.zeros((len(gains), len(start))), gains, size
    )
    for done in range(_MOST_ROUNDS):
        if not thorough and done >= _ROUNDS and any(not own.rank(0.5)[0] for _, own in tried):
            break
        played, starts, margins = play(pacing), [], []
        for k in range(len(gains)):
            own = Played(*(array[k :: len(gains)] for array in played))
            tried.append((Pacing(pacing.start[[k]], pacing.margin[[k]], gains[[k]], size), own))
            excess = own.excess(0.8 if thorough else 1.5).clip(-0.3, 0.3)
            if not thorough:
                np.maximum.at(worst := np.full(len(kind), -np.inf), kind, excess)
                excess = worst[kind]
            drift = own.log_tolls.mean(axis=0) - np.log(pacing.start[k])
            stuck = done * own.excess(0).clip(0.1, 0.5) - done * 0.1
            starts.append(pacing.start[k] * np.exp(drift + excess + 3 * stuck))
            margins.append((pacing.margin[k] + (np.abs(drift) < 1) * excess / 1.5).clip(0, 0.5))
        pacing = pacing._replace(start=np.array(starts), margin=np.array(margins))
    return min(tried, key=lambda pair: pair[1].rank(0.5))
