"""Problems that differ from another only in their objective: a user's, or that of an action."""

import dataclasses
import functools
import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mec_gym.api.problem import BaseProblem
from mec_gym.core.episodes import episodes_class
from mec_gym.core.model import Model
from mec_gym.core.sequential import is_bound
from mec_gym.errors import InputError, brief
from mec_gym.kernels.arrays import Array, Arrays, Decision, Outcomes

Measure = Callable[[Outcomes], Any]
Kind = TypeVar("Kind", bound=BaseProblem[Any])
FLAT = "flat-"
"""Before the name of an action that has several parts, this names the same as one `Box`."""


@dataclass(frozen=True)
class Variant:
    """The arguments of `register_variant`: all that another process needs to register it too."""

    base: str
    name: str
    env_id: str
    objective: Measure
    maximise: bool
    cost: Measure | None
    title: str | None
    unit: str

    def fingerprint(self) -> str:
        """Changes when the objective or the cost does, as far as their code and numbers show."""
        parts = (self.base, self.maximise, _fingerprint(self.objective), _fingerprint(self.cost))
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _fingerprint(thing: Any, depth: int = 4) -> object:
    """A function's code, with the numbers and the functions of its own module that it reads."""
    if isinstance(thing, np.ndarray):
        return thing.tolist()
    if inspect.iscode(thing):
        return thing.co_code, thing.co_names, [_fingerprint(c, depth) for c in thing.co_consts]
    if depth and inspect.isfunction(thing):
        reads = inspect.getclosurevars(thing)
        near = [
            *reads.nonlocals.items(),
            *reads.globals.items(),
            *enumerate(thing.__defaults__ or ()),
        ]
        return _fingerprint(thing.__code__), [
            (k, _fingerprint(v, depth - 1)) for k, v in sorted(near, key=lambda pair: str(pair[0]))
        ]
    if depth and hasattr(thing, "func"):  # a partial
        return [_fingerprint(part, depth - 1) for part in (thing.func, thing.args, thing.keywords)]
    plain = isinstance(thing, int | float | str | bytes | tuple | list | dict | np.generic)
    if depth and inspect.ismethod(thing):
        return _fingerprint(thing.__func__, depth), _fingerprint(thing.__self__, depth)
    if depth and hasattr(thing, "__dict__") and not inspect.ismodule(thing):  # an object, a class
        own = sorted((k, v) for k, v in vars(thing).items() if not k.startswith("_"))
        return type(thing).__name__, [(k, _fingerprint(v, depth - 1)) for k, v in own]
    return thing if plain else type(thing).__name__


class _Outcomes(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        raise KeyError(f"{name}; the outcomes are {', '.join(self)}")


def _call(variant: Variant, role: str, function: Measure, outcomes: Outcomes, count: int) -> Array:
    """A user's function, which must give one finite number for each row."""
    name = getattr(function, "__qualname__", type(function).__name__)
    culprit = f"the {role} of the variant '{variant.name}' ({name})"
    try:
        result = function(_Outcomes(outcomes))
        values = np.asarray(result)
    except Exception as error:
        raise InputError(f"{culprit} raised {type(error).__name__}: {error}") from error
    if values.dtype.kind not in "biuf":
        raise InputError(f"{culprit} gave {brief(result)}, which is no array of numbers")
    if values.shape != (count,):
        raise InputError(
            f"{culprit} gave the shape {values.shape}, but ({count},) is needed: one number for "
            "each row of the outcomes. Reduce over axis=-1"
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"{culprit} gave {'NaN' if np.isnan(values).any() else 'infinity'} for a feasible "
            "decision. To forbid a choice, give it a large but finite penalty"
        )
    return values


class Objective(NamedTuple):
    """A variant's objective and cost, as functions of the decisions of its base."""

    base: Model[Arrays]
    definition: Variant

    def score(self, data: Arrays, rows: Array, decision: Decision) -> Array:
        """The user's objective, or NaN where the decision is infeasible."""
        return self._measure("objective", data, rows, decision)

    def cost(self, data: Arrays, rows: Array, decision: Decision) -> Array:
        """The user's cost of each decision."""
        return self._measure("cost", data, rows, decision)

    def _measure(self, role: str, data: Arrays, rows: Array, decision: Decision) -> Array:
        call = functools.partial(_call, self.definition, role, getattr(self.definition, role))
        feasible = ~np.isnan(self.base.score(data, rows, decision))
        values = np.full(len(rows), np.nan)
        if not feasible.any():
            return values
        if not feasible.all():
            rows, decision = rows[feasible], {k: v[feasible] for k, v in decision.items()}
        outcomes = self.base.outcomes(data, rows, decision)
        if not self.base.sequential:
            values[feasible] = call(outcomes, len(rows))
            return values
        # Logs differ in length. Those of one length go together, so that no padding is seen.
        first = next(iter(outcomes.values()))
        lengths = (~np.isnan(first.reshape(*first.shape[:2], -1)[..., 0])).sum(axis=1)
        for length in np.unique(lengths):
            own = {name: v[lengths == length, :length] for name, v in outcomes.items()}
            values[np.flatnonzero(feasible)[lengths == length]] = call(
                own, (lengths == length).sum()
            )
        return values

    def traits(self) -> dict[str, object]:
        """The attributes in which the variant differs from its base."""
        variant = self.definition
        shown = {"title": variant.title or variant.name, "unit": variant.unit, "gap_title": None}
        hooks = {"score": self.score, "offset": functools.partial(Model.offset, self.base)}
        return shown | hooks | {"maximise": variant.maximise}


def _derive(problem: Kind, name: str, traits: Mapping[str, object], **origin: Any) -> Kind:
    """A problem with another's instances, scenarios and solvers, but its own objective."""
    derived, family = object.__new__(type(problem)), (name, *problem.family)
    own = dataclasses.replace(problem.origin, family=family, restated=True, proves=False, **origin)
    solvers = {
        key: dataclasses.replace(solver, foreign=True)
        for key, solver in problem.solvers.items()
        if not is_bound(problem, key)
    }
    vars(derived).update(vars(problem.model), **traits)
    vars(derived).update(name=name, origin=own, solvers=solvers, scenarios=dict(problem.scenarios))
    derived._assemble()
    return derived


def make_variant(base: Kind, variant: Variant) -> Kind:
    """The problem of a variant. Its completion, constraints and episodes are those of `base`."""
    objective = Objective(base.model, variant)
    notes = {action: note for action, note in base.notes.items() if action in base.actions}
    traits = objective.traits() | {"notes": notes}
    return _derive(base, variant.name, traits, variant=objective, built_in=False)


def for_action(problem: Kind, action: str | None) -> Kind:
    """The problem as it is scored when it is played with an action. If that differs, its name is
    followed by + and the action's."""
    action = action and action.removeprefix(FLAT)
    traits, origin = episodes_class(problem, action).rescoring, problem.origin
    if not traits or origin.action:
        return problem
    if (variant := origin.variant) is not None:
        variant = variant._replace(base=for_action(variant.base, action).model)
        traits = {**traits, **variant.traits()}
    return _derive(problem, f"{problem.name}+{action}", traits, action=action, variant=variant)
