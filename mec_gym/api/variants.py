"""A problem with a user's own objective, and perhaps a cost."""

import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mec_gym.api.problem import Problem
from mec_gym.core.model import unchecked
from mec_gym.errors import InputError, brief
from mec_gym.kernels.arrays import Array, Arrays, Decision, Outcomes

Measure = Callable[[Outcomes], Any]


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
        parts = (self.base, self.maximise, _essence(self.objective), _essence(self.cost))
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _essence(thing: Any, depth: int = 4) -> Any:
    """A function's code, with the numbers and the functions of its own module that it reads."""
    if isinstance(thing, np.ndarray):
        return thing.tolist()
    if inspect.iscode(thing):
        return thing.co_code, thing.co_names, [_essence(c, depth) for c in thing.co_consts]
    if depth and inspect.isfunction(thing):
        reads = inspect.getclosurevars(thing)
        near = [
            *reads.nonlocals.items(),
            *reads.globals.items(),
            *enumerate(thing.__defaults__ or ()),
        ]
        return _essence(thing.__code__), [
            (k, _essence(v, depth - 1)) for k, v in sorted(near, key=lambda pair: str(pair[0]))
        ]
    if depth and hasattr(thing, "func"):  # a partial
        return [_essence(part, depth - 1) for part in (thing.func, thing.args, thing.keywords)]
    plain = isinstance(thing, int | float | str | bytes | tuple | list | dict | np.generic)
    if depth and inspect.ismethod(thing):
        return _essence(thing.__func__, depth), _essence(thing.__self__, depth)
    if depth and hasattr(thing, "__dict__") and not inspect.ismodule(thing):  # an object, a class
        own = sorted((k, v) for k, v in vars(thing).items() if not k.startswith("_"))
        return type(thing).__name__, [(k, _essence(v, depth - 1)) for k, v in own]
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
            f"decision"
        )
    return values


def make_variant(base: Problem[Any], variant: Variant) -> Problem[Any]:
    """The problem of a variant. Its completion, constraints and episodes are those of `base`."""
    parent: Any = type(base)

    class VariantProblem(parent):
        definition = variant

        def _measure(
            self, role: str, function: Measure, data: Arrays, rows: Array, decision: Decision
        ) -> Array:
            feasible = ~np.isnan(unchecked(super().score)(data, rows, decision))
            values = np.full(len(rows), np.nan)
            if not feasible.any():
                return values
            if not feasible.all():
                rows, decision = rows[feasible], {k: v[feasible] for k, v in decision.items()}
            outcomes = unchecked(self.outcomes)(data, rows, decision)
            if not self.ragged:
                values[feasible] = _call(variant, role, function, outcomes, len(rows))
                return values
            # One instance at a time, so that the function never sees the padding.
            lengths = (~np.isnan(next(iter(outcomes.values())))).sum(axis=1)
            for k, (row, length) in enumerate(zip(np.flatnonzero(feasible), lengths, strict=True)):
                own = {name: v[k : k + 1, :length] for name, v in outcomes.items()}
                values[row] = _call(variant, role, function, own, 1)[0]
            return values

        def score(self, data: Arrays, rows: Array, decision: Decision, /) -> Array:
            return self._measure("objective", variant.objective, data, rows, decision)

        def costs(self, data: Arrays, rows: Array, decision: Decision, /) -> Array | None:
            if variant.cost is None:
                return None
            return self._measure("cost", variant.cost, data, rows, decision)

        def offset(self, data: Arrays, rows: Array | slice = slice(None), /) -> Array:
            return np.zeros(len(data[0][rows]))

    return base.derive(
        VariantProblem,
        variant.name,
        title=variant.title or variant.name,
        unit=variant.unit,
        maximise=variant.maximise,
        shaped=False,
        has_cost=variant.cost is not None,
        gap_title=None,
        notes={},
    )
