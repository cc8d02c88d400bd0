"""What programs that were written against earlier releases need, and the frame no longer does.

They may subclass a built-in problem or patch its hooks without saying what still holds of it, keep
the state of their episodes in any attribute, and use names that have changed.
"""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mec_gym.api.guards import GUARDS, check_instances, guarded
from mec_gym.api.scenarios import parameter_specs
from mec_gym.api.scoring import reference_of, run_solver
from mec_gym.api.streams import generate_batches
from mec_gym.core.board import Board
from mec_gym.core.episodes import Episodes, open_episodes
from mec_gym.core.generation import draw_batch, tunables_of, validate
from mec_gym.core.model import Origin
from mec_gym.core.scoring import as_losses, score_choices
from mec_gym.declared.model import DeclaredModel
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array

_STATEMENT = {"score", "complete", "audit", "offset", "maximise"}  # all that a proof rests on
_VOUCHED = {"complete", "audit", "algorithms"}
_FIXED = ("problem", "data", "layout", "_run")  # attributes of episodes that play never changes
_RENAMED_HOOKS = {"settle_sizes": "derive_sizes", "settle_tables": "derive_parameters"}


def _open(problem: Any, data: Any, slots: int, continuous: bool = False, trace: bool = True) -> Any:
    return open_episodes(problem, data, slots, "continuous" if continuous else None, trace)


def _complete(problem: Any, *arguments: Any) -> None:
    raise InputError(f"{problem.name} has no choice to complete: it is played step by step")


_METHODS: dict[str, Any] = {
    "batches": generate_batches,
    "complete": _complete,
    "drawn": draw_batch,
    "expect": check_instances,
    "losses": as_losses,
    "open_episodes": _open,
    "parameter_specs": parameter_specs,
    "run": run_solver,
    "scored": score_choices,
    "validate": validate,
}
_ATTRIBUTES: dict[str, Any] = {
    "choices": lambda problem: None,
    "continuous_episodes": lambda problem: problem.actions.get("continuous"),
    "reference": reference_of,
    "tunables": tunables_of,
}


def _foreign(solvers: Any, old: Collection[Any]) -> dict[str, Any]:
    """The solvers, with those that were written for the `old` objective marked as such."""
    runs = [getattr(solver, "decide", solver.run) for solver in old]
    return {
        name: dataclasses.replace(solver, foreign=True)
        if getattr(solver, "decide", solver.run) in runs and solver.author != "frame"
        else solver
        for name, solver in solvers.items()
    }


def _after(origin: Origin, changed: Collection[str], has_proofs: bool) -> Origin:
    """What holds of a problem once these members have changed."""
    restated = bool(_STATEMENT & {*changed})
    proves = "complete" in changed or (origin.proves and not (restated and has_proofs))
    return dataclasses.replace(
        origin, built_in=False, restated=origin.restated or restated, proves=proves
    )


class Released:
    """A base of every problem."""

    _inherited = Origin(())
    actions: Mapping[str, Any]
    algorithms: Mapping[str, Any]

    def __init_subclass__(cls: Any, **options: Any) -> None:
        super().__init_subclass__(**options)
        own = dict(vars(cls))
        for old in _RENAMED_HOOKS.keys() & own:
            setattr(cls, _RENAMED_HOOKS[old], own[old])
        if own.get("continuous_episodes") is not None:
            cls.actions = {**cls.actions, "continuous": own["continuous_episodes"]}
        if getattr(own.get("episodes"), "truncates", False):
            cls.sequential = True
        parent: Any = next(
            (kind for kind in cls.__mro__[1:] if issubclass(kind, Released)), Released
        )
        declared = issubclass(cls, DeclaredModel)  # whose solvers all follow from its functions
        if hasattr(parent, "algorithms") and not inspect.isabstract(parent) and not declared:
            look = functools.partial(inspect.getattr_static, default=None)
            changed = {
                name for name in _STATEMENT | _VOUCHED if look(cls, name) is not look(parent, name)
            }
            cls._inherited = _after(parent._inherited, changed, "exact" in parent.algorithms)
            if changed & _STATEMENT:
                cls.algorithms = _foreign(cls.algorithms, parent.algorithms.values())
            if changed & _VOUCHED and "trusted" not in own:
                cls.trusted = False

    def _inherit(self: Any, origin: Origin) -> Origin:
        """The origin of a new problem, given what its class and its attributes have changed."""
        tunables = vars(self).get("tunables") or getattr(type(self), "tunables", {})
        self.algorithms = {
            name: dataclasses.replace(solver, parameters=tunables.get(name, solver.parameters))
            for name, solver in self.algorithms.items()
        }
        if vars(self).get("continuous_episodes") is not None:
            self.actions = {**self.actions, "continuous": self.continuous_episodes}
        origin = dataclasses.replace(self._inherited, family=origin.family)
        if changed := _STATEMENT & vars(self).keys():
            self.algorithms = _foreign(
                self.algorithms, getattr(type(self), "algorithms", {}).values()
            )
            self.trusted = self.trusted and not changed & _VOUCHED
        return _after(origin, changed, "exact" in self.algorithms)

    def __setattr__(self: Any, name: str, value: Any) -> None:
        """What is set on a problem is set on its model too."""
        object.__setattr__(self, name, value)
        if (model := vars(self).get("model", self)) is self:
            return
        object.__setattr__(model, name, value)
        if name in GUARDS and self.variables is not None:
            vars(self)[name] = guarded(model, name)
        if name in _STATEMENT or (callable(value) and hasattr(type(self), name)):
            self.origin = _after(self.origin, [name], "exact" in self.algorithms)
        if name in _STATEMENT:
            self.trusted = self.trusted and name not in _VOUCHED
            self.solvers = _foreign(self.solvers, [self.solvers[n] for n in self.algorithms])
            vars(self).update(vars(model))  # without the guards
            self._assemble()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if hasattr(type(self), name):  # a property has failed, and its own error says why
                return object.__getattribute__(self, name)
            if name in _METHODS:
                return functools.partial(_METHODS[name], self)
            if name in _ATTRIBUTES:
                return _ATTRIBUTES[name](self)
            if name in _RENAMED_HOOKS:
                return getattr(self, _RENAMED_HOOKS[name])
            raise AttributeError(f"the problem {type(self).__name__} has no attribute '{name}'")


# Episodes that do not declare their state.


def declares_state(episodes: Episodes[Any]) -> bool:
    """Whether the class of these episodes, and of any inside them, has stated `scratch`."""
    inner = (part for part in vars(episodes).values() if isinstance(part, Episodes))
    return "scratch" in vars(type(episodes)) and all(map(declares_state, inner))


def _arrays(thing: Any) -> Iterator[Array]:
    if isinstance(thing, np.ndarray):
        yield thing
    elif isinstance(thing, Episodes):
        yield from _arrays([value for name, value in vars(thing).items() if name != "data"])
    elif isinstance(thing, tuple | list | dict):
        for part in thing.values() if isinstance(thing, dict) else thing:
            yield from _arrays(part)


@functools.lru_cache(maxsize=1)
def _by_env(episodes: Episodes[Any]) -> list[bool]:
    opened = (type(episodes)(episodes.problem, episodes.data, n, episodes.trace) for n in (1, 2))
    return [
        (a.shape[:1], b.shape[:1]) == ((1,), (2,))
        for a, b in zip(*map(_arrays, opened), strict=True)
    ]


def found_arrays(episodes: Episodes[Any]) -> list[Array]:
    """The arrays that have a row for each environment, found by opening batches of other sizes."""
    return [a for a, by_env in zip(_arrays(episodes), _by_env(episodes), strict=True) if by_env]


def saved(thing: Any) -> Any:
    """A copy of all that play can change in episodes, or in one of their attributes."""
    if isinstance(thing, np.ndarray):
        return thing.copy()
    if isinstance(thing, Episodes):
        return {name: saved(value) for name, value in vars(thing).items() if name not in _FIXED}
    if isinstance(thing, tuple) and hasattr(thing, "_make"):
        return thing._make(map(saved, thing))
    return thing if isinstance(thing, int | float | str | None) else copy.deepcopy(thing)


def restored(thing: Any, kept: Any) -> Any:
    """`thing` as it was when it was saved. It is changed in place where it can be, so that views of
    it stay valid."""
    if isinstance(thing, Board):  # the instances may stand in other rows now
        kept = kept._replace(row=thing.row)
    if isinstance(thing, Episodes):
        for name, value in kept.items():
            setattr(thing, name, restored(getattr(thing, name, None), value))
        return thing
    if type(thing) is type(kept) and isinstance(thing, np.ndarray):
        if (thing.shape, thing.dtype) != (kept.shape, kept.dtype):
            return kept.copy()
        thing[...] = kept
        return thing
    if type(thing) is type(kept) and isinstance(thing, tuple) and hasattr(thing, "_make"):
        parts = list(map(restored, thing, kept))
        return (
            thing if all(a is b for a, b in zip(parts, thing, strict=True)) else thing._make(parts)
        )
    return saved(kept)
