"""The rules that an author writes for a declared model."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mec_gym.core.sequential import Rule
from mec_gym.core.solver import Effort
from mec_gym.declared.dynamics import Dynamics, call
from mec_gym.declared.episodes import DeclaredEpisodes
from mec_gym.declared.model import read_only, rows_of
from mec_gym.declared.state import Memory
from mec_gym.errors import InputError, ModelError
from mec_gym.kernels.arrays import Array, NamedArrays


@dataclasses.dataclass(frozen=True)
class Controller:
    """A rule for a `SequentialProblem`. It sees the present, and never the future.

    Attributes:
        rule: A function `rule(data, state, noise)` that gives the batch's actions. The hidden
            fields of `noise` are NaN.
        memory: For a rule that remembers, as a virtual queue does: `memory(data)` gives an array,
            or a dict or named tuple of arrays, with a row for each episode. `rule` gets it as its
            fourth argument.
        update: `update(data, memory, outcomes)` gives the memory after a slot.
        parameters: By name, rising values for `mec-gym tune` to try. Each is a scenario parameter,
            and by default has its middle value. `rule` and `update` get them as keywords.
    """

    rule: Callable[..., object]
    memory: Callable[..., object] | None = None
    update: Callable[..., object] | None = None
    parameters: Mapping[str, Sequence[float]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if not callable(self.rule) or (self.memory is None) != (self.update is None):
            raise InputError("a Controller needs a function, and `memory` and `update` go together")


def parameters_in(
    controller: Controller, episodes: DeclaredEpisodes, envs: Array
) -> dict[str, float]:
    """The values of a controller's parameters in these environments, which must agree."""
    found = {
        name: getattr(episodes.data, name)[episodes.board.row[envs]]
        for name in controller.parameters
    }
    for name in (name for name, values in found.items() if (values != values[0]).any()):
        raise InputError(f"{name}: a controller's parameter must be one number for the whole batch")
    return {name: values[0].item() for name, values in found.items()}


def controlled(
    name: str,
    controller: Controller,
    dynamics: Dynamics,
    seen: tuple[NamedArrays, NamedArrays, NamedArrays],
    memory: object,
    count: int,
    **parameters: float,
) -> Array:
    """A controller's actions, as rows. `seen` holds the instances, the state and the noise."""
    own, state, noise = seen
    more = () if controller.memory is None else (memory,)
    title = f"the controller '{name}'"
    actions = call(title, controller.rule, own, state, dynamics.conceal(noise), *more, **parameters)
    try:
        return dynamics.codec.read(actions, count)
    except InputError as error:
        advice = ". Hidden noise is NaN for it" if dynamics.hidden and "nan" in str(error) else ""
        raise ModelError(f"{title}: {error}{advice}") from None


def _start(name: str, episodes: DeclaredEpisodes, envs: Array) -> object:
    return episodes.problem.controllers[name].memory(episodes.seen(envs)[0])


def _update(name: str, episodes: DeclaredEpisodes, envs: Array, kept: object) -> object:
    controller, outcomes = episodes.problem.controllers[name], rows_of(episodes.state.slot, envs)
    parameters = parameters_in(controller, episodes, envs)
    return call(
        f"the update of '{name}'",
        controller.update,
        episodes.seen(envs)[0],
        kept,
        outcomes,
        **parameters,
    )


def remember(name: str, episodes: DeclaredEpisodes) -> None:
    """Let episodes keep a controller's memory, if it has one."""
    if episodes.problem.controllers[name].memory is not None:
        episodes.keep(
            name, Memory(functools.partial(_start, name), functools.partial(_update, name))
        )


def memory_of(name: str, episodes: DeclaredEpisodes, envs: Array) -> object:
    """A controller's memory in these environments, or None."""
    return read_only(rows_of(episodes.state.memories.get(name), envs))


def for_running(act: Callable[..., Array], episodes: DeclaredEpisodes, effort: Effort) -> Array:
    """`act(episodes, envs, effort)` in the running environments, and a plain action in the
    others."""
    if len(live := np.flatnonzero(~episodes.board.done)) == len(episodes.board.done):
        return act(episodes, live, effort)
    actions = episodes.dynamics.codec.plain(episodes.board.mask)
    if len(live):
        actions[live] = act(episodes, live, effort)
    return actions


def act_by(name: str, episodes: DeclaredEpisodes, envs: Array, effort: Effort) -> Array:
    """A controller's actions in some environments."""
    controller, dynamics = episodes.problem.controllers[name], episodes.dynamics
    memory, parameters = memory_of(name, episodes, envs), parameters_in(controller, episodes, envs)
    actions = controlled(
        name, controller, dynamics, episodes.seen(envs), memory, len(envs), **parameters
    )
    if dynamics.has_mask and not dynamics.codec.allowed(actions, episodes.board.mask[envs]).all():
        raise ModelError(f"the controller '{name}' takes an action that `mask` forbids")
    return actions


def as_rule(name: str, controller: Controller) -> Rule[NamedArrays]:
    """The solver that follows a controller."""
    decide = functools.partial(for_running, functools.partial(act_by, name))
    return Rule(
        decide=decide, prepare=functools.partial(remember, name), parameters=controller.parameters
    )
