"""The checks between a caller and a problem's kernels, which trust their shapes and indices."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mec_gym.core.episodes import open_episodes
from mec_gym.core.model import Model, Variable
from mec_gym.core.scoring import score_decisions
from mec_gym.errors import InputError, brief, unknown, within
from mec_gym.kernels.arrays import Array, Arrays, Data, Decision, Rows
from mec_gym.schema.instances import Instances, sizes_of
from mec_gym.schema.limits import POPULATION, POPULATION_VALUES, at_most

_FEW = 32


def _extremes(array: Array) -> tuple[float, float]:
    """The least and the largest value, or NaN. For a few values, plain Python is quicker."""
    if array.size > _FEW:
        return array.min(), array.max()
    values = array.ravel().tolist()
    return (math.nan, math.nan) if math.isnan(sum(values)) else (min(values), max(values))


def check_data(model: Model[Data], data: Arrays) -> dict[str, int]:
    """Refuse a batch whose arrays do not fit each other, or hold what no physics can. Returns its
    sizes. Zero passes where a file would need a positive value."""
    if not isinstance(data, model.data_type):
        raise InputError(f"expected the data of {model.name} instances, not {brief(data)}")
    sizes: dict[str, int] = {}
    for (name, field), array in zip(model.fields.items(), data, strict=True):
        axes = ("instances", *field.axes)
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "biuf":
            raise InputError(f"{name}: expected an array of numbers, not {brief(array)}")
        lengths = tuple(sizes.setdefault(a, n) for a, n in zip(axes, array.shape, strict=False))
        if (
            array.shape != lengths
            or array.ndim != len(axes)
            or (0 in lengths[1:] and not field.optional)
        ):
            raise InputError(
                f"{name}: its shape is {array.shape}, but it runs over {' x '.join(axes)}, "
                f"and the fields before it give {sizes}"
            )
        if array.size == 0:
            continue
        low = field.low if field.whole else min(0, field.low)
        high = len(field.choices) - 1 if field.choices else field.high
        least, most = _extremes(array)
        if not (least >= low and most <= high):
            if field.choices:
                raise InputError(f"{name}: give the index of one of {', '.join(field.choices)}")
            with within(name):
                field.check(array)
    del sizes["instances"]
    for axis, length in model.derive_sizes(dict(sizes)).items():
        stated = getattr(data, axis) if axis in model.fields else length
        if sizes.get(axis, length) != length or np.any(stated != length):
            raise InputError(f"{axis}: the fields disagree on its length")
    model.check_together(data)
    return sizes


def as_numbers(name: str, value: object) -> Array:
    """A value as an array of real numbers."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):
        raise InputError(f"{name}: give an array whose rows have one length") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name}: give an array of numbers, not {brief(value)}")
    return array


def as_indices(name: str, array: Array, low: float, high: float) -> Array:
    """Whole numbers within a range, as kernels take them."""
    if array.dtype.kind == "f" and (array != np.floor(array)).any():
        raise InputError(f"{name}: {array[array != np.floor(array)][0]} is not a whole number")
    if array.size and not (array.min() >= low and array.max() <= high):
        bad = array[(array < low) | (array > high)][0]
        raise InputError(f"{name}: {bad} is out of range; it must be from {low} to {high}")
    return np.ascontiguousarray(array, np.int64)


def check_population(members: int, values: int) -> None:
    """Refuse more choices or decisions than fit in memory, if each has so many values."""
    at_most("the number of choices or decisions", members, POPULATION)
    at_most("the number of their values", members * values, POPULATION_VALUES)


def read_choices(
    problem: Any, data: Data, choice: object, count: int, population: bool = False
) -> Array:
    """Choices of shape (count, length), or if allowed (count, population, length)."""
    array = as_numbers("choice", choice)
    if problem.sequential:
        raise InputError(f"{problem.name} has no choice to complete: it is played step by step")
    if problem.choices is None:
        length = open_episodes(problem, data, 1).board.choice.shape[1]
        low, high = -(2**31), 2**31
    else:
        _, length, low, high, _ = problem.choices.space(sizes_of(data))
    if array.ndim not in (2, 2 + population) or (len(array), array.shape[-1]) != (count, length):
        many = f", or ({count}, population, {length})" * population
        raise InputError(
            f"choice: its shape is {array.shape}, but ({count}, {length}){many} is needed"
        )
    check_population(array.size // max(1, length), length)
    return as_indices("choice", array, low, high)


def read_decision(
    model: Model[Data], data: Data, decision: Any, batch: tuple[int, ...], indices: bool = True
) -> Decision:
    """A decision whose arrays start with the axes `batch`, which come back as one axis. Without
    `indices`, an index out of range is left for the audit to name."""
    if not isinstance(decision, Mapping):
        raise InputError(f"decision: give a mapping of arrays by name, not {brief(decision)}")
    variables, sizes, read = model.variables, sizes_of(data), {}
    for name in variables or ():
        if name not in decision:
            raise InputError(
                f"decision: '{name}' is missing; it needs {', '.join(variables or ())}"
            )
    for name, value in decision.items():
        if variables is not None and name not in variables:
            raise unknown("decision variable", name, variables)
        array = as_numbers(name, value)
        own = array.shape[len(batch) :]
        if variables is not None:
            own = _shape(variables[name], own, sizes)
        if array.shape != (*batch, *own):
            raise InputError(f"{name}: its shape is {array.shape}, but {(*batch, *own)} is needed")
        array = array.reshape(int(np.prod(batch)), *own)
        read[name] = (
            array if variables is None else _typed(name, array, variables[name], sizes, indices)
        )
    return read


def _shape(variable: Variable, found: tuple[int, ...], sizes: dict[str, int]) -> tuple[int, ...]:
    """An axis that no field has, such as a day's tasks, takes the first length that is seen."""
    for axis, length in zip(variable.axes, found, strict=False):
        sizes.setdefault(axis, length)
    return tuple(sizes.get(axis, 1) for axis in variable.axes)


def _typed(
    name: str, array: Array, variable: Variable, sizes: dict[str, int], indices: bool
) -> Array:
    if variable.into is None:
        if not variable.axes and array.dtype.kind == "i":  # a count stays one
            return array
        return np.ascontiguousarray(array, np.float64)
    entries = array[~np.isnan(array)] if variable.padded else array
    low, high = (
        (variable.low, variable.first + sizes[variable.into] - 1) if indices else (-(2**31), 2**31)
    )
    entries = as_indices(name, entries, low, high)
    return np.ascontiguousarray(array, np.float64) if variable.padded else entries


def _read_rows(data: Arrays, rows: Rows) -> Array:
    array = as_numbers("rows", rows)
    if array.ndim != 1:
        raise InputError(f"rows: give a list of instances' numbers, not shape {array.shape}")
    return as_indices("rows", array, 0, len(data[0]) - 1)


def _complete(model: Model[Data], hook: Any, data: Data, rows: Rows, choice: object) -> Decision:
    rows = _read_rows(data, rows)
    return hook(data, rows, read_choices(model, data, choice, len(rows)))


def _outcomes(
    model: Model[Data],
    hook: Callable[..., object],
    data: Data,
    rows: Rows,
    decision: Mapping[str, ArrayLike],
) -> Any:
    rows = _read_rows(data, rows)
    return hook(data, rows, read_decision(model, data, decision, (len(rows),)))


def _score(
    model: Model[Data],
    hook: Callable[..., object],
    data: Data,
    rows: Rows,
    decision: Mapping[str, ArrayLike],
) -> Array:
    rows = _read_rows(data, rows)
    decision = read_decision(model, data, decision, (len(rows),))
    return score_decisions(model, data, rows, decision, hook)


def _audit(
    model: Model[Data], hook: Callable[..., object], data: Data, decision: Mapping[str, ArrayLike]
) -> Any:
    return hook(data, read_decision(model, data, decision, (len(data[0]),), indices=False))


def _metrics(
    model: Model[Data], hook: Callable[..., object], data: Data, decision: Mapping[str, ArrayLike]
) -> Any:
    return hook(data, read_decision(model, data, decision, (len(data[0]),)))


GUARDS: dict[str, Callable[..., Any]] = {
    "complete": _complete,
    "score": _score,
    "outcomes": _outcomes,
    "audit": _audit,
    "metrics": _metrics,
}


def guarded(model: Model[Data], name: str) -> Callable[..., Any]:
    """One of the author's hooks as a user may call it: with its arguments checked first."""
    hook = getattr(model, name)

    @functools.wraps(hook)
    def call(data: Arrays, *arguments: Any) -> Any:
        check_data(model, data)
        return GUARDS[name](model, hook, data, *arguments)

    return call


def check_instances(model: Model[Data], instances: Instances[Data]) -> None:
    """Refuse anything but sound instances of this problem, or of one with the same fields."""
    if not isinstance(instances, Instances):
        raise InputError(f"expected instances of {model.name}, not {instances!r:.80}")
    if not isinstance(instances.data, model.data_type):
        raise InputError(f"expected instances of {model.name}, not those of {instances.problem}")
    check_data(model, instances.data)
