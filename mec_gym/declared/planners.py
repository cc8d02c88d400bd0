"""`random`, `myopic`, `rollout` and `hindsight`, which any declared model has."""

from collections.abc import Callable, Iterator

import numpy as np

from mec_gym.core.solver import Effort
from mec_gym.declared.controller import act_by, controlled, memory_of, parameters_in, remember
from mec_gym.declared.dynamics import slot_values
from mec_gym.declared.episodes import DeclaredEpisodes, Memory
from mec_gym.declared.model import Tree, each, read_only, rows_of
from mec_gym.declared.search import best_actions, blocks_of, count_of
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


def prepare(episodes: DeclaredEpisodes) -> None:
    """Let episodes keep what a causal planner needs."""
    remember(episodes.problem.expert, episodes)
    if episodes.dynamics.hidden and not structure_in(episodes).memoryless:
        episodes.keep(_BELIEF, Memory(_believe, _believe))


def _present(episodes: DeclaredEpisodes, envs: Array, times: int, seed: int) -> NamedArrays:
    """Guesses of this slot's noise, with `times` rows for each environment."""
    if _BELIEF not in episodes.memories:
        return _guess(episodes, envs, None, times, seed)
    paths = envs.repeat(times), np.tile(np.arange(times) % FUTURES, len(envs))
    return rows_of(episodes.state.memories[_BELIEF], paths)


class Trials:
    """Plays trial actions of some environments through futures, with the expert playing on. All
    trials meet the same futures. The rows run over environments, trials and futures."""

    def __init__(
        self, episodes: DeclaredEpisodes, envs: Array, noises: list[NamedArrays], apart: bool
    ) -> None:
        self._episodes, self._envs, self._noises, self._apart = episodes, envs, noises, apart

    def losses(self, trials: Array, futures: int) -> Array:
        """The loss of each trial, of shape (environments, trials, futures, groups)."""
        episodes, envs, dynamics = self._episodes, self._envs, self._episodes.dynamics
        (count, tried, _), name = trials.shape, episodes.problem.expert
        controller = episodes.problem.controllers[name]
        parameters = parameters_in(controller, episodes, envs)
        future = np.arange(count * futures).reshape(count, 1, futures).repeat(tried, axis=1).ravel()
        own, state, _ = repeated((*episodes.seen(envs)[:2], None), tried * futures)
        memory = repeated(memory_of(name, episodes, envs), tried * futures)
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
            total[going if len(going) < len(total) else slice(None)] += dynamics.losses(
                outcomes, self._apart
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
                own, state, memory, left, future, going = rows_of(
                    (own, state, memory, left, future, going), on
                )
        return total.reshape(count, tried, futures, -1)


def myopic(episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Array:
    """The action with the best expected objective in this slot alone."""
    dynamics, apart = episodes.dynamics, structure_in(episodes).apart
    blocks, futures = (
        blocks_of(dynamics, apart, 9, 1024),
        effort.work(FUTURES) if dynamics.hidden else 1,
    )

    def act(part: Array) -> Array:
        noise, masks = _present(episodes, part, futures, effort.seed), episodes.board.mask[part]
        trials = Trials(episodes, part, [noise], apart)
        return best_actions(
            dynamics,
            dynamics.codec.plain(masks),
            masks,
            blocks if len(blocks) == 1 else 2 * blocks,
            lambda tried: trials.losses(tried, futures).mean(axis=2),
            levels=9,
            rounds=3,
        )

    return in_chunks(
        envs, count_of(dynamics.codec, blocks[0], 9) * futures * slot_values(dynamics), act
    )


def _sampled(
    episodes: DeclaredEpisodes, envs: Array, futures: int, slots: int, seed: int
) -> Iterator[NamedArrays]:
    own, draws = repeated(episodes.seen(envs)[0], futures), episodes.draws("future", seed, envs)
    yield (noise := _present(episodes, envs, futures, seed))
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


def rollout(sees_future: bool, episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Array:
    """Try actions, and let the expert play on: through the true noise, or through redrawn futures.
    With those, the expert's action stays unless another is better by a standard error."""
    dynamics, apart = episodes.dynamics, structure_in(episodes).apart
    levels, futures = (9, 1) if sees_future else (5, max(2, effort.work(FUTURES)))
    blocks = blocks_of(dynamics, apart, levels, 64)
    reach = effort.work(HINDSIGHT_SLOTS) if sees_future else ROLLOUT_SLOTS

    def act(part: Array) -> Array:
        now, horizon = episodes.board.step[part], episodes.state.horizon[part]
        slots = min(reach, int((horizon - now).max()))
        if sees_future:
            ahead = (np.minimum(now + slot, horizon - 1) for slot in range(slots))
            noises = [rows_of(true_noise(episodes), (part, slot)) for slot in ahead]
        else:
            noises = list(_sampled(episodes, part, futures, slots, effort.seed))
        trials = Trials(episodes, part, noises, apart)

        def measure(tried: Array) -> Array:
            losses = trials.losses(tried, futures)
            behind = losses - losses[:, :1]
            doubt = 0 if sees_future else behind.std(axis=2, ddof=1) / np.sqrt(futures)
            return behind.mean(axis=2) + doubt

        start = act_by(episodes.problem.expert, episodes, part, effort)
        return best_actions(dynamics, start, episodes.board.mask[part], blocks, measure, levels, 1)

    return in_chunks(
        envs, count_of(dynamics.codec, blocks[0], levels) * futures * slot_values(dynamics), act
    )
