"""What each action of an agent alone leads to, stored so that an induction needs no `step`.

An action has a *branch* for each sample of the hidden noise. A branch has *options*: the slices
that the agent may then buy. An action that needs no slice has one branch, the mean of them all.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mec_gym.declared.planners import chunks
from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import kernel
from mec_gym.planning.alone import Alone
from mec_gym.planning.grid import Lines, corners_of
from mec_gym.planning.slices import Levels, Slices


class Table(NamedTuple):
    """Each `*_ends` says where the parts of each item end; they begin where the last item's ended.
    Losses, uses, payments and weights are multiplied by their branch's chance already."""

    cell: Array  # by action
    action: Array
    branch_ends: Array
    needs: Array  # by branch and entry of the shared fields: whether it changes the result
    option_ends: Array
    loss: Array  # by option
    spent: Array  # by option and limit
    got: Array  # by option and shared field
    paid: Array
    corner_ends: Array
    point: Array  # by corner of the next state: its place among the values of a slot
    weight: Array


_ENDS = {"branch_ends": "needs", "option_ends": "loss", "corner_ends": "point"}


def joined(tables: Sequence[Table]) -> Table:
    """One table with the actions of all."""
    if len(tables) == 1:
        return tables[0]
    parts = {name: [getattr(table, name) for table in tables] for name in Table._fields}
    for name, items in _ENDS.items():
        before = np.cumsum([0, *map(len, parts[items])])
        parts[name] = [
            np.zeros(1, np.int32),
            *(ends[1:] + np.int32(first) for ends, first in zip(parts[name], before, strict=False)),
        ]
    return Table(*map(np.concatenate, parts.values()))


def by_cell(table: Table) -> Table:
    """The same table, with its actions in the order of their cells."""
    if (np.diff(table.cell) >= 0).all():
        return table
    return taken(table, np.argsort(table.cell, kind="stable"))


def taken(table: Table, order: Array) -> Table:
    """The table of the actions with these numbers."""
    parts = {}
    for name, array in table._asdict().items():
        if name not in _ENDS:
            parts[name] = array.take(order, axis=0)
            continue
        lengths = array[order + 1] - array[order]
        parts[name] = ends = np.append(0, lengths.cumsum()).astype(np.int32)
        order = (array[order] - ends[:-1]).repeat(lengths) + np.arange(ends[-1], dtype=np.int32)
    return Table(**parts)


@kernel
def _store(
    lines: Lines,
    results: Array,
    kept: Array,
    got: Array,
    paid: Array,
    chances: Array,
    agent: Array,
    agents: int,
    merge: bool,
    points: Array,
    weights: Array,
    table: Table,
) -> tuple[int, int]:
    """Write the options that are kept, of shape (actions, draws, options), into a table."""
    (actions, draws, options), limits = kept.shape, table.spent.shape[1]
    branch, option, corner = 0, 0, 0
    for a in range(actions):
        for d in range(draws):
            chance = chances[a, d]
            for o in range(options):
                if not kept[a, d, o]:
                    continue
                result = results[a, d, o]
                if chance > 0:
                    table.loss[option] += chance * result[0]
                    for k in range(limits):
                        table.spent[option, k] += chance * result[1 + k]
                    reached = corners_of(lines, result[1 + limits : -1], points, weights)
                    for k in range(reached if result[-1] else 0):
                        place, slot = points[k] * agents + agent[a], corner
                        for other in range(max(table.corner_ends[option], corner - 8), corner):
                            slot = other if table.point[other] == place else slot
                        if slot == corner:
                            table.point[slot], table.weight[slot] = place, 0.0
                            corner += 1
                        table.weight[slot] += chance * weights[k]
                for k in range(got.shape[3]):
                    table.got[option, k] = got[a, d, o, k]
                    table.paid[option, k] = chance * paid[a, d, o, k]
                if not merge or d == draws - 1:
                    if corner == table.corner_ends[option]:
                        table.point[corner], table.weight[corner] = agent[a], 0.0
                        corner += 1
                    option += 1
                    table.corner_ends[option] = corner
            if not merge or d == draws - 1:
                branch += 1
                table.option_ends[branch] = option
        table.branch_ends[a + 1] = branch
    return option, corner


class Tried(NamedTuple):
    """Actions with their results, by action, draw and option."""

    cells: Array
    actions: Array
    needs: Array
    results: Array
    kept: Array
    got: Array
    paid: Array


def are_finite(results: Array) -> Array:
    """Which options can be kept."""
    return np.asarray(np.isfinite(np.einsum("adow->ado", results)))


def stored(alone: Alone, tried: Tried, chances: Array) -> Table:
    """The table of some actions. `chances` are those of the draws, by agent."""
    grid, count, most = alone.grid, len(tried.cells), int(tried.kept.sum())
    merge = tried.kept.shape[2] == 1 and bool(tried.kept.all()) and not tried.needs.any()
    needs = tried.needs[:, :1] if merge else tried.needs
    branches, fields = count * needs.shape[1], tried.got.shape[-1]
    options, agent = count if merge else most, alone.shape.agent_of(tried.cells)
    table = Table(
        tried.cells,
        tried.actions,
        np.zeros(count + 1, np.int32),
        np.ascontiguousarray(needs).reshape(branches, needs.shape[2]),
        np.zeros(branches + 1, np.int32),
        np.zeros(options),
        np.zeros((options, sum(alone.limited.values()))),
        np.zeros((options, fields), np.float32),
        np.zeros((options, fields)),
        np.zeros(options + 1, np.int32),
        np.empty(most * grid.corners, np.int32),
        np.empty(most * grid.corners),
    )
    shape = (*tried.kept.shape, fields)
    corners = _store(
        grid.lines,
        tried.results,
        tried.kept,
        np.broadcast_to(tried.got, shape).copy(),
        np.broadcast_to(tried.paid, shape).copy(),
        np.ascontiguousarray(chances.T[agent]),
        agent,
        alone.shape.agents,
        merge,
        np.empty(grid.corners, np.int64),
        np.empty(grid.corners),
        table,
    )[1]
    return table._replace(point=table.point[:corners].copy(), weight=table.weight[:corners].copy())


def _played(alone: Alone, cells: Array, actions: Array, shares: Array) -> Array:
    """The results by action, draw and option, for shares by option or by all three."""
    draws, options = alone.shape.draws, shares.shape[-2]
    shape = len(cells), draws, options
    return alone.play(
        cells.repeat(draws * options),
        np.tile(np.arange(draws).repeat(options), len(cells)),
        actions.repeat(draws * options, axis=0),
        np.broadcast_to(shares, (*shape, shares.shape[-1])).reshape(
            math.prod(shape), shares.shape[-1]
        ),
    ).reshape(*shape, alone.width)


def _with_slices(
    alone: Alone, slices: Slices, cells: Array, actions: Array, needs: Array, used: Array
) -> Tried:
    """Try every level of the fields that are `used`. An entry that is not needed is left whole."""
    unused = Levels(np.ones(1), np.zeros(1))
    levels = [own if on else unused for own, on in zip(slices.levels, used, strict=True)]
    got, paid = (np.array(list(itertools.product(*parts))) for parts in zip(*levels, strict=True))
    results = _played(alone, cells, actions, np.where(needs[:, :, None], got[:, slices.field], 1.0))
    shape = (*needs.shape[:2], *(len(own.got) for own in levels))
    kept, limits = are_finite(results), 1 + sum(alone.limited.values())
    by_level, finite = results.reshape(*shape, -1), kept.reshape(shape).copy()
    for k in np.flatnonzero(used):
        lower, higher = ((*[slice(None)] * (2 + k), own) for own in (slice(-1), slice(1, None)))
        no_better = finite[lower].copy()
        for column in range(alone.width):
            less, more = by_level[..., column][lower], by_level[..., column][higher]
            no_better &= less <= more if column < limits else less == more
        kept.reshape(shape)[higher] &= ~no_better
        if (unknown := np.isnan(by_level[lower]).any(axis=-1)).any():  # the next comes for nothing
            paid = np.broadcast_to(paid, (*kept.shape, len(levels))).copy()
            first = np.arange(shape[2 + k] - 1).reshape(-1, *[1] * (len(levels) - k - 1)) == 0
            paid.reshape(*shape, -1)[..., k][higher][unknown & first] = 0
    return Tried(cells, actions, needs, results, kept, got, paid)


def _tried(alone: Alone, cells: Array, actions: Array) -> Iterator[Tried]:
    """The actions, in groups that need the same shared fields."""
    slices = alone.slices
    entries, fields = len(slices.field), len(slices.names)
    shares = np.ones((1 + entries, entries))
    shares[1:][np.diag_indices(entries)] = slices.least[slices.field]
    results = _played(alone, cells, actions, shares)
    if np.isnan(whole := results[:, :, :1]).any():
        raise InputError("grid: `step` gives NaN at one of its points")
    needs, kind = (results[:, :, 1:] != whole).any(axis=3), np.zeros(len(cells), np.int64)
    for k in range(fields):
        kind += needs[..., slices.field == k].any(axis=(1, 2)) << k
    for number in np.flatnonzero(np.bincount(kind)):
        own = kind == number
        if number:
            used = (number >> np.arange(fields)) % 2 > 0
            yield _with_slices(alone, slices, cells[own], actions[own], needs[own], used)
        else:
            free, nothing = np.ascontiguousarray(whole[own]), np.zeros((1, 1, 1, fields))
            kept = are_finite(free)
            yield Tried(cells[own], actions[own], needs[own], free, kept, nothing, nothing)


def tabulate(alone: Alone, actions: Array, chances: Array) -> Table:
    """The table of these actions of one agent, in each cell that allows them."""
    cells, which = np.nonzero(alone.legal(actions))
    levels = [len(own.got) for own in alone.slices.levels]
    values = alone.shape.draws * math.prod(levels) * max(alone.width, alone.grid.corners) / 2
    return joined(
        [
            stored(alone, tried, chances)
            for part in chunks(np.arange(len(cells)), values)
            for tried in _tried(alone, cells[part], actions[which[part]])
        ]
    )
