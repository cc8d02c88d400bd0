"""The names that earlier releases gave to members of a problem, as aliases of today's."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mec_gym.api.guards import check_instances
from mec_gym.api.scenarios import parameter_specs
from mec_gym.api.scoring import reference_of, run_solver
from mec_gym.api.streams import generate_batches
from mec_gym.core.episodes import open_episodes
from mec_gym.core.generation import draw_batch, tunables_of, validate
from mec_gym.core.model import Model
from mec_gym.core.scoring import as_losses, score_choices
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Data

_RENAMED_HOOKS = {"settle_sizes": "derive_sizes", "settle_tables": "derive_parameters"}


def _open(
    problem: Model[Data], data: Data, slots: int, continuous: bool = False, trace: bool = True
) -> Any:
    return open_episodes(problem, data, slots, "continuous" if continuous else None, trace)


def _complete(problem: Model[Data], *arguments: object) -> None:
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


class Released:
    """A base of every problem."""

    actions: Mapping[str, Any]
    algorithms: Mapping[str, Any]

    def __init_subclass__(cls: Any, **options: object) -> None:
        super().__init_subclass__(**options)
        own = dict(vars(cls))
        for old in _RENAMED_HOOKS.keys() & own:
            setattr(cls, _RENAMED_HOOKS[old], own[old])
        if own.get("continuous_episodes") is not None:
            cls.actions = {**cls.actions, "continuous": own["continuous_episodes"]}
        if getattr(own.get("episodes"), "truncates", False):
            cls.sequential = True

    def _adopt_old_attributes(self: Any) -> None:
        """Take over `tunables` and `continuous_episodes`, if a problem has set them."""
        tunables = vars(self).get("tunables") or getattr(type(self), "tunables", {})
        self.algorithms = {
            name: dataclasses.replace(solver, parameters=tunables.get(name, solver.parameters))
            for name, solver in self.algorithms.items()
        }
        if vars(self).get("continuous_episodes") is not None:
            self.actions = {**self.actions, "continuous": self.continuous_episodes}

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
