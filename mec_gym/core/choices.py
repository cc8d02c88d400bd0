"""The shapes that a problem's choice can have, and the set of all choices of one size."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import inline, kernel
from mec_gym.maths.sorting import fill, identity, sort_by

ORDER, SUBSET, ASSIGNMENT = range(3)
OPEN = -2
"""An entry of a partial choice that is not decided. In an order, the decided ones come first."""


class Space(NamedTuple):
    """Lists of `length` whole numbers from `low` to `high`. If `exclusive`, no number but -1
    comes twice."""

    kind: int
    length: int
    low: int
    high: int
    exclusive: bool

    @property
    def options(self) -> int:
        """The number of values that an entry can have."""
        return self.high - self.low + 1

    @property
    def width(self) -> int:
        """The number of scores that stand for a choice: one for each item, or for each item and
        option of an assignment."""
        return self.length * (self.options if self.kind == ASSIGNMENT else 1)

    def digits(self) -> float:
        """The decimal logarithm of the number of choices."""
        if not self.exclusive:
            return self.length * math.log10(self.options)
        from scipy.special import gammaln, logsumexp

        items, seats = self.length, self.high + 1
        seated = np.arange(0 if self.low < 0 else items, min(items, seats) + 1)
        ways = gammaln(items + 1) - gammaln(seated + 1) - gammaln(items - seated + 1)
        ways += gammaln(seats + 1) - gammaln(seats - seated + 1)
        return float(logsumexp(ways)) / math.log(10) if len(ways) else -math.inf

    def digits_left(self, fixed: Array) -> Array:
        """The base-10 logarithm of the number of completions of each partial choice."""
        items = (fixed == OPEN).sum(axis=1)
        seats = self.high - self.exclusive * (fixed >= 0).sum(axis=1)
        pairs, which = np.unique(np.column_stack([items, seats]), axis=0, return_inverse=True)
        rests = (self._replace(length=length, high=high) for length, high in pairs.tolist())
        return np.array([_digits(rest) for rest in rests])[which]

    def legal(self, choices: Array) -> Array:
        """Whether each choice, whose entries are in range, repeats no exclusive one."""
        legal = np.ones(len(choices), np.bool_)
        if self.exclusive:
            _mark_repeats(choices, np.full(self.high + 1, -1), legal)
        return legal

    def scores_of(self, choices: Array) -> Array:
        """Scores within [-1, 1] that decode to these choices."""
        if self.kind == ORDER:
            return np.linspace(1, -1, self.length)[choices.argsort(axis=1)]
        if self.kind == SUBSET:
            return 2.0 * choices - 1
        picked = choices[..., None] == np.arange(self.low, self.high + 1)
        return 2.0 * picked.reshape(len(choices), self.width) - 1


_digits = functools.lru_cache(maxsize=4096)(Space.digits)


@inline
def placed_in(fixed: Array) -> int:
    """The number of a partial choice's entries that are decided."""
    count = 0
    for entry in fixed:
        count += entry != OPEN
    return count


@inline
def keeps(fixed: Array, item: int, value: int) -> bool:
    """Whether a partial choice lets an item have this value."""
    return fixed[item] == OPEN or fixed[item] == value


def completions(space: Space, fixed: Array) -> Array:
    """All legal choices that keep one partial choice."""
    values, items = np.arange(space.low, space.high + 1), np.flatnonzero(fixed == OPEN)
    if space.exclusive:
        values = values[(values < 0) | ~np.isin(values, fixed)]
    rest = every_choice(space._replace(length=len(items), high=space.low + len(values) - 1))
    if len(items) == space.length:
        return rest
    choices = np.tile(fixed.astype(np.min_scalar_type(-max(2, space.high + 1))), (len(rest), 1))
    choices[:, items] = values[rest.astype(np.int64) - space.low]
    return choices


@kernel
def _mark_repeats(choices: Array, seen_in: Array, legal: Array) -> None:
    for k in range(len(choices)):
        for value in choices[k]:
            if value >= 0:
                legal[k] &= seen_in[value] != k
                seen_in[value] = k


@inline
def decode(space: Space, scores: Array, scratch: Array, choice: Array) -> None:
    """The choice that scores stand for: an order by falling score, the items with a positive
    score, or each item's best option that is still free. `scratch` has room for every option."""
    options = space.high - space.low + 1
    if space.kind == ORDER:
        for item in range(space.length):
            scratch[item] = -scores[item]
        identity(choice)
        sort_by(scratch, choice)
    elif space.kind == SUBSET:
        for item in range(space.length):
            choice[item] = scores[item] > 0.0
    else:
        fill(scratch, 0.0)
        for item in range(space.length):
            best, most = 0, -math.inf
            for option in range(options):
                if scratch[option] == 0.0 and scores[item * options + option] > most:
                    best, most = option, scores[item * options + option]
            choice[item] = space.low + best
            scratch[best] = space.exclusive and choice[item] >= 0


def every_choice(space: Space) -> Array:
    """All legal choices of a small space, in as few bytes as they fit."""
    return (_few_choices if _digits(space) < 5 else _many_choices)(space)


def _list_choices(space: Space) -> Array:
    kind = np.min_scalar_type(-max(1, space.high + 1))
    choices = np.zeros((1, 0), kind)
    for _ in range(space.length):
        longer = [np.zeros((0, choices.shape[1] + 1), kind)]
        for value in range(space.low, space.high + 1):
            taken = space.exclusive and value >= 0
            starts = choices[(choices != value).all(axis=1)] if taken else choices
            longer.append(np.column_stack([starts, np.full(len(starts), value, kind)]))
        choices = np.concatenate(longer)
    return choices


_few_choices, _many_choices = (functools.lru_cache(kept)(_list_choices) for kept in (64, 1))


@dataclass(frozen=True)
class Choices:
    """The shape of a problem's choice. Build one with `order`, `subset` or `assignment`. Each also
    fixes what the actions of the problem's episodes must mean.
    """

    kind: int
    axis: str
    option_axes: tuple[str, ...] = ()
    declines: bool = False
    exclusive: bool = False
    first: int = 0

    @staticmethod
    def order(axis: str) -> "Choices":
        """A choice that lists all items in some order. Action u puts item u next.

        Args:
            axis: The axis of the items, such as "users".
        """
        return Choices(ORDER, axis, (axis,), exclusive=True)

    @staticmethod
    def subset(axis: str) -> "Choices":
        """A choice of 0 or 1 for each item. Action 0 closes the set, and action u + 1 admits item
        u.

        Args:
            axis: The axis of the items, such as "users".
        """
        return Choices(SUBSET, axis)

    @staticmethod
    def assignment(
        axis: str,
        to: tuple[str, ...],
        declines: bool = False,
        exclusive: bool = False,
        first: int = 0,
    ) -> "Choices":
        """A choice of one option for each item. Items take turns, as `board.deciding` says, and the
        actions are the options from the lowest on.

        Args:
            axis: The axis of the items, such as "users".
            to: The axes of the options, such as ("servers", "subbands"). The last runs fastest.
            declines: Whether an item may take no option. That is the number before `first`.
            exclusive: Whether an option takes at most one item.
            first: The number of the first option, 0 or 1.
        """
        if first != 0 and (exclusive or first != 1 or not declines):
            raise InputError("options count from 0, or from 1 if 0 declines and none is exclusive")
        return Choices(ASSIGNMENT, axis, to, declines, exclusive, first)

    @property
    def low(self) -> int:
        """The least value of an entry."""
        return self.first - self.declines

    def space(self, sizes: Mapping[str, int]) -> Space:
        """The choices of instances with these sizes."""
        options = 2 if self.kind == SUBSET else math.prod(sizes[a] for a in self.option_axes)
        return Space(
            self.kind, sizes[self.axis], self.low, self.first + options - 1, self.exclusive
        )


def first_order(fixed: Array) -> Array:
    """For each partial order, the whole one in which the open items follow by their indices."""
    count, items = fixed.shape
    place = np.tile(np.arange(items, 2 * items + 2), (count, 1))  # OPEN lands past the items
    np.put_along_axis(place, fixed, np.arange(items), axis=1)
    return place[:, :items].argsort(axis=1)
