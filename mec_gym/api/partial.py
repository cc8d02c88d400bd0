"""Solving from a partial choice: checking one, and finding the solver that can go on from it."""

import dataclasses
import math
from typing import Any

import numpy as np

from mec_gym.api.guards import as_indices
from mec_gym.core.choices import OPEN, ORDER
from mec_gym.core.episodes import open_episodes
from mec_gym.core.model import OneShotModel
from mec_gym.core.solver import Solver
from mec_gym.errors import InputError, brief
from mec_gym.kernels.arrays import Array, Data
from mec_gym.schema.instances import sizes_of
from mec_gym.search.enumeration import MOST_CHOICES
from mec_gym.search.standard import searches


def read_fixed(problem: OneShotModel[Data], data: Data, fixed: object) -> Array:
    """A user's partial choices, with `OPEN` where they have None or NaN."""
    if problem.sequential or problem.episodes.continuous:
        raise InputError(f"fixed: {problem.name} has no choice of which a part could be decided")
    count, space = len(data[0]), problem.choices and problem.choices.space(sizes_of(data))
    length = space.length if space else open_episodes(problem, data, 1).board.choice.shape[1]
    try:
        array = np.ma.filled(np.ma.asarray(fixed, np.float64), np.nan)
    except (ValueError, TypeError):
        raise InputError(
            f"fixed: give rows of one length, with None where an entry is open; not {brief(fixed)}"
        ) from None
    array = np.tile(array, (count, 1)) if array.ndim == 1 else array
    is_order = space is not None and space.kind == ORDER
    if is_order and array.ndim == 2 and array.shape[1] < length:
        array = np.pad(array, ((0, 0), (0, length - array.shape[1])), constant_values=np.nan)
    if array.shape != (count, length):
        raise InputError(f"fixed: its shape is {array.shape}, but ({count}, {length}) is needed")
    low, high = (space.low, space.high) if space else (-1, 2**31)
    is_open = np.isnan(array) | ((array == -1) & (low >= 0))
    partial = np.where(is_open, OPEN, as_indices("fixed", np.where(is_open, low, array), low, high))
    if is_order and (is_open[:, :-1] > is_open[:, 1:]).any():
        raise InputError("fixed: the decided items of an order must come first")
    if space and not (legal := space.legal(partial)).all():
        values, counts = np.unique(partial[legal.argmin()], return_counts=True)
        twice = values[(counts > 1) & (values >= 0)][0]
        what = "item" if is_order else "option"
        raise InputError(f"fixed: row {legal.argmin()} has the {what} {twice} more than once")
    if space and np.isinf(space.digits_left(partial)).any():
        raise InputError("fixed: too few options are left for the open items")
    return np.ascontiguousarray(partial)


def as_shown(partial: Array) -> Array:
    """Partial choices as users give them: NaN where an entry is open."""
    return np.where(partial == OPEN, np.nan, partial)


def continuing(problem: Any, name: str) -> Solver[Any] | None:
    """What a solver's name stands for on a partial choice. The general search of that name stands
    in for a problem's own, if that cannot go on from one. None if nothing can."""
    solver, name = problem.solver(name), problem.expert if name == "expert" else name
    if solver.takes_fixed:
        return solver
    general = searches(problem.model).get(name)
    return general and dataclasses.replace(general, author="frame")


def solver_from(problem: Any, name: str, data: Data, fixed: Array) -> Solver[Any]:
    """The solver that goes on from these partial choices, or the reason that there is none."""
    if (solver := continuing(problem, name)) is None:
        able = [own for own in problem.solvers if continuing(problem, own)]
        raise InputError(
            f"solver '{name}' cannot go on from a partial choice; choose from: {', '.join(able)}"
        )
    sizes = sizes_of(data)
    if name == "exact" and solver.why_not(sizes) and problem.choices is not None:
        digits = problem.choices.space(sizes).digits_left(fixed).max()
        if digits <= math.log10(MOST_CHOICES):
            return dataclasses.replace(searches(problem.model)[name], author="frame")
    solver.admit(name, sizes)
    return solver
