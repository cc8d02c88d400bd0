"""The planners that need no grid: `random`, `myopic` and `rollout`."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mec_gym.core.solver import Effort
from mec_gym.declared.controller import act_by, controlled, memory_of, parameters_in, remember
from mec_gym.declared.dynamics import Dynamics, slot_values
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.model import Tree, each, read_only, rows_of
from mec_gym.declared.pacing import Pacing, by_agent, charged
from mec_gym.declared.search import Outlook, best_actions, blocks_of, count_of
from mec_gym.declared.state import Memory
from mec_gym.declared.structure import structure_in
from mec_gym.kernels.arrays import Array, NamedArrays
from mec_gym.kernels.rng import Draws, subkeys

FUTURES = 16
ROLLOUT_SLOTS, HINDSIGHT_SLOTS = 48, 200
_BELIEF = "the belief"
_CHUNK_VALUES = 2**19  # so that the author's temporary arrays stay in the processor's cache


def repeated(tree: Tree, times: int) -> Tree:
    """Each row so many times in a row."""
    return read_only(each(lambda array: np.repeat(array, times, axis=0), tree))


def chunks(envs: Array, values: float) -> list[Array]:
    """A few environments at a time, if each takes so many values."""
    size = max(1, int(_CHUNK_VALUES // values))
    return [envs[k : k + size] for k in range(0, len(envs), size)]


def in_chunks(envs: Array, values: float, act: Callable[[Array], Array]) -> Array:
    """`act` on each of the `chunks`."""
    return np.concatenate([act(part) for part in chunks(envs, values)])


def random(episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Array:
    """A fresh legal action."""
    draws = episodes.draws("random", effort.seed, envs)
    return episodes.dynamics.codec.random(draws, episodes.board.mask[envs])


def _spread(draws: Draws, times: int, round_: int = 0) -> Draws:
    """Draws for so many futures of each row."""
    numbers = np.tile(np.arange(times), len(draws))
    return Draws(subkeys(subkeys(draws.keys.repeat(times), numbers), np.array([round_])))


def _guess(
    episodes: DeclaredEpisodes, envs: Array, previous: NamedArrays | None, times: int, seed: int
) -> NamedArrays:
    """This slot's noise, with its hidden fields drawn afresh so many times."""
    dynamics, (own, _, noise) = episodes.dynamics, repeated(episodes.seen(envs), times)
    if not dynamics.hidden:
        return noise
    drawn = dynamics.draw(own, previous, _spread(episodes.draws("guess", seed, envs), times))
    return noise._replace(**{name: np.asarray(getattr(drawn, name)) for name in dynamics.hidden})


def _believe(episodes: DeclaredEpisodes, envs: Array, kept: object = None) -> NamedArrays:
    """Hidden noise may never be seen. Where it has a memory, a planner therefore follows paths of
    its own, which agree with the real noise in all that is seen."""
    previous = each(lambda array: array.reshape(-1, *array.shape[2:]), kept)
    guess = _guess(episodes, envs, previous, FUTURES, 0)
    return each(lambda array: array.reshape(len(envs), FUTURES, *array.shape[1:]), guess)


def prepare(episodes: DeclaredEpisodes, every_rule: bool = False) -> None:
    """Let episodes keep what a causal planner needs."""
    for name in episodes.problem.controllers if every_rule else [episodes.problem.expert]:
        remember(name, episodes)
    if episodes.dynamics.hidden and not structure_in(episodes).memoryless:
        episodes.keep(_BELIEF, Memory(_believe, _believe))


def keeps_beliefs(episodes: DeclaredEpisodes) -> bool:
    """Whether guesses of hidden noise must come from `present`, which follows its memory."""
    return _BELIEF in episodes.state.memories


def present(episodes: DeclaredEpisodes, envs: Array, times: int, seed: int) -> NamedArrays:
    """Guesses of this slot's noise, with `times` rows for each environment."""
    if not keeps_beliefs(episodes):
        return _guess(episodes, envs, None, times, seed)
    paths = envs.repeat(times), np.tile(np.arange(times) % FUTURES, len(envs))
    return rows_of(episodes.state.memories[_BELIEF], paths)


def are_apart(episodes: DeclaredEpisodes) -> bool:
    """Whether each agent can be searched for by itself: none touches another, or its limits."""
    dynamics = episodes.dynamics
    own = all(by_agent(dynamics, name) for name in dynamics.model.limits)
    return own and structure_in(episodes).apart


class Trials:
    """Plays trial actions of some environments through futures, with a rule playing on. All
    trials meet the same futures. The rows run over environments, trials and futures."""

    def __init__(
        self,
        episodes: DeclaredEpisodes,
        envs: Array,
        noises: list[NamedArrays],
        rule: str,
        pacing: Pacing | None,
    ) -> None:
        self._episodes, self._envs, self._noises, self._rule = episodes, envs, noises, rule
        self._apart = are_apart(episodes)
        self._tolls = None if pacing is None else pacing.tolls(episodes, envs)

    def losses(self, trials: Array, futures: int) -> Array:
        """The loss of each trial, of shape (environments, trials, futures, groups)."""
        episodes, envs, dynamics = self._episodes, self._envs, self._episodes.dynamics
        (count, tried, _), name = trials.shape, self._rule
        controller = episodes.problem.controllers[name]
        parameters = parameters_in(controller, episodes, envs)
        future = np.arange(count * futures).reshape(count, 1, futures).repeat(tried, axis=1).ravel()
        own, state, _ = repeated((*episodes.seen(envs)[:2], None), tried * futures)
        memory = memory_of(name, episodes, envs) if len(self._noises) > 1 else None
        memory, tolls = repeated((memory, self._tolls), tried * futures)
        left = (episodes.state.horizon - episodes.board.step)[envs].repeat(tried * futures)
        actions = trials.reshape(count * tried, -1).repeat(futures, axis=0)
        going = np.arange(len(future))
        total = np.zeros((len(future), dynamics.agents if self._apart else 1))
        for slot, noises in enumerate(self._noises):
            noise = read_only(rows_of(noises, future))
            if slot:
                seen = own, state, noise
                actions = controlled(
                    name, controller, dynamics, seen, memory, len(going), **parameters
                )
            state, outcomes = dynamics.step(own, state, noise, actions)
            total[going if len(going) < len(total) else slice(None)] += charged(
                dynamics, outcomes, tolls, self._apart
            )
            if slot + 1 == len(self._noises):
                break
            if controller.update is not None:
                memory = controller.update(own, memory, outcomes, **parameters)
            if not (
                on := (left > slot + 1) & ~np.asarray(outcomes.get("done", False), np.bool_)
            ).all():
                if not on.any():
                    break
                own, state, memory, tolls, left, future, going = rows_of(
                    (own, state, memory, tolls, left, future, going), on
                )
        return total.reshape(count, tried, futures, -1)


def myopic(
    pacing: Pacing | None, episodes: DeclaredEpisodes, envs: Array, effort: Effort
) -> Iterator[Outlook]:
    """Actions by their expected objective in this slot alone, with the tolls on their limits."""
    dynamics = episodes.dynamics
    blocks = blocks_of(dynamics, are_apart(episodes), 9, 1024)
    futures = effort.work(FUTURES) if dynamics.hidden else 1

    def outlook(part: Array) -> Outlook:
        noise, masks = present(episodes, part, futures, effort.seed), episodes.board.mask[part]
        trials = Trials(episodes, part, [noise], episodes.problem.expert, pacing)

        def measure(tried: Array) -> Array:
            return trials.losses(tried, futures).mean(axis=2)

        start, sweeps = dynamics.codec.plain(masks), blocks if len(blocks) == 1 else 2 * blocks
        best = functools.partial(best_actions, dynamics, start, masks, sweeps, measure, 9, 3)
        return Outlook(part, masks, measure, blocks, 9, 3, best, float)

    values = count_of(dynamics.codec, blocks[0], 9) * futures * slot_values(dynamics)
    return map(outlook, chunks(envs, values))


def _sampled(
    episodes: DeclaredEpisodes, envs: Array, futures: int, slots: int, seed: int
) -> Iterator[NamedArrays]:
    own, draws = repeated(episodes.seen(envs)[0], futures), episodes.draws("future", seed, envs)
    yield (noise := present(episodes, envs, futures, seed))
    for slot in range(1, slots):
        yield (
            noise := each(
                np.asarray, episodes.dynamics.draw(own, noise, _spread(draws, futures, slot))
            )
        )


def true_noise(episodes: DeclaredEpisodes) -> NamedArrays:
    """All noise of the running episodes, as arrays of shape (environments, slots, ...)."""
    keys, slots = episodes.state.key, int(episodes.state.horizon.max())
    known = episodes.plans.get("future")
    if known is None or not np.array_equal(known[0], keys) or known[1] != slots:
        known = (
            keys.copy(),
            slots,
            episodes.dynamics.all_noise(episodes.data, episodes.board.row, slots),
        )
        episodes.plans["future"] = known
    return known[2]


class Reach(NamedTuple):
    """A rollout: the rule that plays on, for so many slots, through so many redrawn futures; or
    with none, through the true noise."""

    rule: str
    slots: int
    futures: int


def rollout_blocks(dynamics: Dynamics, apart: bool, futures: int) -> tuple[list[Array], int]:
    """The blocks of the action that a rollout searches, and their levels."""
    levels = 5 if futures else 9
    return blocks_of(dynamics, apart, levels, 64), levels


def rollout(
    reach: Reach, pacing: Pacing | None, episodes: DeclaredEpisodes, envs: Array, effort: Effort
) -> Iterator[Outlook]:
    """Try actions, and let a rule play on. Through redrawn futures, the rule's action stays unless
    another is better by a standard error."""
    dynamics, futures = episodes.dynamics, max(1, reach.futures)
    blocks, levels = rollout_blocks(dynamics, are_apart(episodes), reach.futures)

    def outlook(part: Array) -> Outlook:
        now, horizon = episodes.board.step[part], episodes.state.horizon[part]
        slots, masks = min(reach.slots, int((horizon - now).max())), episodes.board.mask[part]
        if reach.futures:
            noises = list(_sampled(episodes, part, futures, slots, effort.seed))
        else:
            ahead = (np.minimum(now + slot, horizon - 1) for slot in range(slots))
            noises = [rows_of(true_noise(episodes), (part, slot)) for slot in ahead]
        trials = Trials(episodes, part, noises, reach.rule, pacing)

        def measure(tried: Array) -> Array:
            return trials.losses(tried, futures).mean(axis=2)

        def cautious(tried: Array) -> Array:
            losses = trials.losses(tried, futures)
            behind = losses - losses[:, :1]
            doubt = behind.std(axis=2, ddof=1) / np.sqrt(futures) if reach.futures else 0
            return behind.mean(axis=2) + doubt

        start = act_by(reach.rule, episodes, part, effort)
        best = functools.partial(best_actions, dynamics, start, masks, blocks, cautious, levels, 1)
        return Outlook(part, masks, measure, blocks, levels, 1, best, float)

    values = count_of(dynamics.codec, blocks[0], levels) * futures * slot_values(dynamics)
    return map(outlook, chunks(envs, values))
