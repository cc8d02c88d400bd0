"""The smallest changes that make a plan begin with another action."""

import numpy as np

from mec_gym.core.choices import OPEN, ORDER, SUBSET, Space
from mec_gym.kernels.arrays import Array
from mec_gym.search.moves import impose


def extended(space: Space, partial: Array, item: Array, entry: Array) -> Array:
    """Partial choices after one more action. In an order `entry` is the next item. In a subset it
    is the action: 0 closes the set. In an assignment it is the option that `item` gets."""
    partial, each = partial.copy(), np.arange(len(partial))
    if space.kind == ORDER:
        partial[each, (partial != OPEN).sum(axis=1)] = entry
    elif space.kind == SUBSET:
        partial[each[entry > 0], entry[entry > 0] - 1] = 1
        partial[(entry == 0)[:, None] & (partial == OPEN)] = 0
    else:
        partial[each, item] = entry
    return partial


def are_kept(partial: Array, plan: Array) -> Array:
    """Whether each plan keeps its partial choice."""
    return np.asarray(((partial == OPEN) | (partial == plan)).all(axis=-1))


def repaired(space: Space, plan: Array, partial: Array, dropped: Array) -> list[Array]:
    """Ways to make plans keep their partial choices.

    In an order the decided items move to the front. In a subset the new members join the planned
    ones, or take the place of the item `dropped`. In an assignment, whoever was to have an option
    that is taken now gets one that has become free, or else none.
    """
    decided, items = partial != OPEN, np.arange(plan.shape[1])
    if space.kind == ORDER:
        place = np.empty((len(plan), len(items) + 2), np.int64)  # OPEN lands past the items
        np.put_along_axis(place, plan, len(items) + items, axis=1)
        np.put_along_axis(place, partial, items, axis=1)
        return [place[:, : len(items)].argsort(axis=1)]
    kept = np.where(decided, partial, plan)
    if space.kind == SUBSET:
        return [kept, np.where(~decided & (items == dropped[:, None]), 0, kept)]
    if not space.exclusive:
        return [kept]
    swapped = plan.copy()[:, None]
    impose(space, partial, swapped)
    ousted = (swapped[:, 0] != plan) & ~decided
    return [swapped[:, 0], np.where(ousted, -1, swapped[:, 0])][: 1 + (space.low < 0)]
