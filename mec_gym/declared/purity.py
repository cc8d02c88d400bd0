"""Checking that an author's functions are pure, and keep the rows of a batch apart."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mec_gym.core.episodes import open_episodes
from mec_gym.core.solver import Effort
from mec_gym.declared.completion import completed
from mec_gym.declared.controller import act_by, memory_of, parameters_in, remember
from mec_gym.declared.dynamics import call
from mec_gym.declared.model import declares, read_only, rows_of
from mec_gym.errors import ModelError
from mec_gym.kernels.rng import Draws

_CHECKED_SLOTS = 40


def _leaves(tree: Any, name: str = "its result") -> dict[str, Any]:
    if hasattr(tree, "_asdict") or isinstance(tree, dict):
        parts = tree if isinstance(tree, dict) else tree._asdict()
        return {k: v for key, part in parts.items() for k, v in _leaves(part, f"'{key}'").items()}
    if isinstance(tree, tuple):
        return {k: v for part in tree for k, v in _leaves(part, name).items()}
    return {name: np.array(tree)}


def _differing(
    first: dict[str, Any], second: dict[str, Any], rows: Any = slice(None)
) -> str | None:
    for name, values in first.items():
        part = values[rows] if values.ndim else values
        if part.shape != second[name].shape or not np.allclose(part, second[name], 1e-9, 0, True):
            return name
    return None


def _check(
    title: str, function: Callable[..., Any], arguments: tuple[Any, ...], count: int
) -> None:
    """The arguments are trees of arrays with `count` rows."""

    def result(rows: Any) -> dict[str, Any]:
        return _leaves(call(title, function, *read_only(rows_of(arguments, rows))))

    whole = result(slice(None))
    if name := _differing(whole, result(slice(None))):
        raise ModelError(
            f"{title} draws random numbers of its own, or keeps a state: {name} differs between "
            "two calls with the same arguments. Take all chance from `draws`, in `initial` and "
            "`noise`"
        )
    for rows in (np.arange(count)[::-1], np.array([0]), np.array([count - 1])):
        if name := _differing(whole, result(rows), rows):
            raise ModelError(
                f"{title} mixes the rows of a batch: {name} of an episode depends on which others "
                "are beside it. Give each sum, mean or maximum its axis, and draw only from `draws`"
            )


def _check_slot(episodes: Any, envs: Any, actions: Any) -> None:
    model, dynamics, keys = (
        episodes.problem,
        episodes.dynamics,
        episodes.draws("check", 0, envs).keys,
    )
    (own, state, noise), check = episodes.seen(envs), functools.partial(_check, count=len(envs))
    check("initial", lambda data, keys: model.initial(data, Draws(keys)), (own, keys))
    for previous in (None, noise):
        check(
            "noise",
            lambda data, last, keys: model.noise(data, last, Draws(keys)),
            (own, previous, keys),
        )
    check("step", model.step, (own, state, noise, dynamics.codec.unpack(actions[envs])))
    seen = (own, state, dynamics.conceal(noise))
    for hook in (hook for hook in ("mask", "observe") if declares(model, hook)):
        check(hook, getattr(model, hook), seen)
    if declares(model, "complete"):
        choices = actions[envs][:, dynamics.codec.discrete]
        check("complete", functools.partial(completed, dynamics), (seen, choices))
    for name, controller in model.controllers.items():
        rule = functools.partial(controller.rule, **parameters_in(controller, episodes, envs))
        memory = () if controller.memory is None else (memory_of(name, episodes, envs),)
        check(f"the controller '{name}'", rule, (*seen, *memory))


def check_functions(model: Any, data: Any) -> None:
    """Play whole episodes, at random and with each controller, and try every function on the way.
    Shapes, NaN and ranges are checked by the episodes themselves."""
    rows = np.arange(len(data.horizon))
    stride = max(1, int(data.horizon.max()) // _CHECKED_SLOTS)
    for player in (None, *model.controllers):
        episodes: Any = open_episodes(model, data, len(rows), trace=False)
        for name in model.controllers:
            remember(name, episodes)
        episodes.start(rows, rows)
        while len(envs := np.flatnonzero(~episodes.board.done)):
            actions = episodes.random_actions(episodes.state.key)
            if player is not None:
                actions[envs] = act_by(player, episodes, envs, Effort(episodes.state.key))
            if player in (None, model.expert) and episodes.board.step.max() % stride == 0:
                _check_slot(episodes, envs, actions)
            episodes.step(actions)
