"""Checking that an author's functions are pure, and keep the rows of a batch apart."""

import contextlib
import functools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from mec_gym.core.episodes import open_episodes
from mec_gym.core.solver import Effort
from mec_gym.declared.completion import choice_codec, completed
from mec_gym.declared.controller import act_by, memory_of, parameters_in, remember
from mec_gym.declared.dynamics import call
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.model import declares, read_only, rows_of
from mec_gym.errors import ModelError
from mec_gym.kernels.arrays import Array, NamedArrays, Rows
from mec_gym.kernels.rng import Draws

_CHECKED_SLOTS = 40
QUICK_TOLERANCE = 1e-5
"""Sums in single precision may differ so much between batches, with no mistake."""


def _leaves(tree: object, name: str = "its result") -> dict[str, Array]:
    if hasattr(tree, "_asdict") or isinstance(tree, dict):
        parts = tree if isinstance(tree, dict) else tree._asdict()
        return {k: v for key, part in parts.items() for k, v in _leaves(part, f"'{key}'").items()}
    if isinstance(tree, tuple):
        return {k: v for part in tree for k, v in _leaves(part, name).items()}
    return {name: np.array(tree)}


def _differing(
    first: dict[str, Array], second: dict[str, Array], rows: Rows = slice(None), close: float = 1e-9
) -> str | None:
    for name, values in first.items():
        part = values[rows] if values.ndim else values
        if part.shape != second[name].shape or not np.allclose(part, second[name], close, 0, True):
            return name
    return None


def _check(
    title: str,
    function: Callable[..., object],
    arguments: tuple[object, ...],
    count: int,
    close: float,
) -> None:
    """The arguments are trees of arrays with `count` rows."""

    def result(rows: Rows) -> dict[str, Array]:
        return _leaves(call(title, function, *read_only(rows_of(arguments, rows))))

    whole = result(slice(None))
    if name := _differing(whole, result(slice(None))):
        raise ModelError(
            f"{title} draws random numbers of its own, or keeps a state: {name} differs between "
            "two calls with the same arguments. Take all chance from `draws`, in `initial` and "
            "`noise`"
        )
    for rows in (np.arange(count)[::-1], np.array([0]), np.array([count - 1])):
        if name := _differing(whole, result(rows), rows, close):
            raise ModelError(
                f"{title} mixes the rows of a batch: {name} of an episode depends on which others "
                "are beside it. Give each sum, mean or maximum its axis, and draw only from `draws`"
            )


class _Unknown(np.ndarray):
    """NaN that notices whether it is asked for being so."""

    asked: list[bool]

    def __array_finalize__(self, source: object) -> None:
        self.asked = getattr(source, "asked", [])

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: object, **options: Any) -> Any:
        if ufunc in (np.isnan, np.isfinite, np.fmin, np.fmax):
            self.asked.append(True)
        options.pop("out", None)
        plain = (np.asarray(x) if isinstance(x, _Unknown) else x for x in inputs)
        result = np.asarray(getattr(ufunc, method)(*plain, **options)).view(_Unknown)
        result.asked = self.asked
        return result


def _check_blind(
    title: str, function: Callable[..., Any], arguments: tuple[Any, ...], hidden: Collection[str]
) -> None:
    """NaN compares as False, so a function that reads a hidden field may go wrong with no error.
    The arguments hold the true values. One that tests for NaN knows what it does."""

    def result(k: int, field: str, values: Any) -> dict[str, Array]:
        given = [*blind[:k], blind[k]._replace(**{field: values}), *blind[k + 1 :]]
        with np.errstate(all="ignore"):
            return _leaves(call(title, function, *given))

    blind, places = list(arguments), []
    for k, part in enumerate(arguments[:3]):
        for field in (field for field in hidden if field in part._fields):
            blind[k] = blind[k]._replace(**{field: np.full(getattr(part, field).shape, np.nan)})
            places.append((k, field))
    for k, field in places:
        true, unknown = getattr(arguments[k], field), getattr(blind[k], field)
        watched = unknown.view(_Unknown)
        with contextlib.suppress(Exception):  # compiled code may not take a subclass
            result(k, field, watched)
        tried = () if watched.asked else (unknown, true, 0 * true, 1e6 * true)
        results = [result(k, field, read_only(np.asarray(values))) for values in tried]
        if any(_differing(results[0], other) for other in results[1:]):
            raise ModelError(
                f"{title} depends on '{field}', which is hidden, and so cannot be known to it. Do "
                "without that field, or take it out of `hidden`"
            )


def _check_slot(episodes: DeclaredEpisodes, envs: Array, actions: Array, close: float) -> None:
    model, dynamics, keys = (
        episodes.problem,
        episodes.dynamics,
        episodes.draws("check", 0, envs).keys,
    )
    (own, state, noise), check = (
        episodes.seen(envs),
        functools.partial(_check, count=len(envs), close=close),
    )
    check(
        "initial",
        lambda data, keys: model.initial(data, Draws(keys, dynamics.sizes)),
        (own, keys),
    )
    for previous in (None, noise):
        check(
            "noise",
            lambda data, last, keys: model.noise(data, last, Draws(keys, dynamics.sizes)),
            (own, previous, keys),
        )
    check("step", model.step, (own, state, noise, dynamics.codec.unpack(actions[envs])))
    seen = (own, state, dynamics.conceal(noise))
    for hook in (hook for hook in ("mask", "observe") if declares(model, hook)):
        check(hook, getattr(model, hook), seen)
        _check_blind(hook, getattr(model, hook), (own, state, noise), dynamics.hidden)
    if declares(model, "complete"):
        choices = actions[envs][:, dynamics.codec.discrete]
        check("complete", functools.partial(completed, dynamics), (seen, choices))
        whole = (own, state, noise, choice_codec(dynamics).write(choices))
        _check_blind("complete", model.complete, whole, dynamics.hidden)
    for name, controller in model.controllers.items():
        rule = functools.partial(controller.rule, **parameters_in(controller, episodes, envs))
        memory = () if controller.memory is None else (memory_of(name, episodes, envs),)
        check(f"the controller '{name}'", rule, (*seen, *memory))
        _check_blind(f"the controller '{name}'", rule, (own, state, noise, *memory), model.hidden)
        if memory:
            _check_blind(f"the memory of '{name}'", controller.memory, (own,), model.hidden)


def check_functions(model: Any, data: NamedArrays, slots: int | None = None) -> None:
    """Play whole episodes, at random and with each controller, and try every function on the way.
    Shapes, NaN and ranges are checked by the episodes themselves. The quick check plays only the
    first `slots`, at random."""
    rows = np.arange(len(data.horizon))
    stride = 3 if slots else max(1, int(data.horizon.max()) // _CHECKED_SLOTS)
    for player in (None,) if slots else (None, *model.controllers):
        episodes: Any = open_episodes(model, data, len(rows), trace=False)
        for name in model.controllers:
            remember(name, episodes)
        episodes.start(rows, rows)
        while len(envs := np.flatnonzero(~episodes.board.done)):
            if episodes.board.step.max() == slots:
                break
            actions = episodes.random_actions(episodes.state.key)
            if player is not None:
                actions[envs] = act_by(player, episodes, envs, Effort(episodes.state.key))
            if player in (None, model.expert) and episodes.board.step.max() % stride == 0:
                _check_slot(episodes, envs, actions, QUICK_TOLERANCE if slots else 1e-9)
            episodes.step(actions)
