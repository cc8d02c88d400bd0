"""Backward induction for queues of any real length, whose noise is known in advance.

A grid usually errs upward, since it takes choices away. This one errs downward. Round the backlog
before and after service to the grid at random, with one uniform draw for both. The amount served is
then rounded to one of its own two neighbours, and keeps its mean. So if the costs are linear
between the points, no amount off the grid does better than the best one on it.
"""

from collections.abc import Callable

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array, Reals
from mec_gym.kernels.jit import inline, kernel
from mec_gym.schema.conforming import Shapes


def under_convex(cost: Callable[[Array], Array], most: Reals) -> Array:
    """A table for `revealed_queue`, whose straight lines stay under a convex cost.

    A convex function is nowhere further below a chord than twice as far as in its middle, and each
    point is lowered by that much. The least of two such tables serves for a choice between two ways
    of service, and their least sum for an amount that is split between them.

    Args:
        cost: Gives the costs of amounts, in steps of the grid, along its last axis. It must stay
            finite and convex beyond `most`.
        most: The largest amount: a number, or an array that broadcasts against the other axes.
    """
    top = np.ceil(np.maximum(most, 0))
    values = cost(np.arange(2 * max(1, int(top.max())) + 1) / 2)
    table = values[..., ::2].copy()
    sag = table[..., :-1] + table[..., 1:] - 2 * values[..., 1::2]
    if not (sag >= -1e-9 * np.abs(values).max()).all():
        raise InputError("under_convex: the cost is not convex, or not finite")
    table[..., :-1] -= sag
    table[..., 1:-1] -= np.maximum(0, sag[..., :-1] - sag[..., 1:])
    table[..., -1] -= sag[..., -1]
    return np.where(np.arange(table.shape[-1]) <= np.asarray(top)[..., None], table, np.inf)


@inline
def _before_arrivals(ahead: Array, arrival: float, holding: float, out: Array) -> None:
    """The cost from each backlog after service on. Whatever passes the grid's end is forgiven.

    An arrival off the grid shifts the corners of `ahead` to between the points. Each point is
    lowered by what a chord would then cut off on either side of it."""
    last = len(out) - 1
    whole = int(min(arrival, last))
    part, left = min(arrival, last) - whole, 0.0
    for y in range(len(out)):
        low, high = ahead[min(y + whole, last)], ahead[min(y + whole + 1, last)]
        right = max(0.0, low - 2 * high + ahead[min(y + whole + 2, last)]) * part * (1 - part)
        out[y] = holding * (y + arrival) + low + part * (high - low) - max(left, right)
        left = right


@inline
def _before_service(later: Array, table: Array, unit_cost: float, out: Array) -> None:
    """The cost from each backlog on. To serve more than there is is allowed."""
    out[0] = later[0]
    for y in range(1, len(out)):
        out[y] = min(later[y], out[y - 1] + unit_cost)
    if unit_cost == np.inf:
        out[:] = np.inf
    emptying = np.inf
    for k in range(len(table) - 1, -1, -1):
        emptying = min(emptying, table[k])
        if k < len(out):
            out[k] = min(out[k], emptying + later[0])
            rest, cost = out[k:], table[k]
            for y in range(len(rest)):
                total = cost + later[y]
                rest[y] = total if total < rest[y] else rest[y]


@kernel
def _solve(
    costs: Array,
    unit_costs: Array,
    arrivals: Array,
    holding: Array,
    charges: Array,
    after: Array,
    least: Array,
    served: Array,
) -> None:
    (queues, slots, amounts), ahead = costs.shape, after[-1]
    for q in range(queues):
        ahead[:] = 0.0
        for t in range(slots - 1, -1, -1):
            _before_arrivals(ahead, arrivals[q, t], holding[q], after[t])
            for y in range(charges.shape[2]):
                after[t, y] += charges[q, t, y]
            _before_service(after[t], costs[q, t], unit_costs[q, t], ahead)
        least[q], backlog = ahead[0], 0.0
        for t in range(slots):
            near = int(backlog + 0.5)
            amount, lowest = 0, costs[q, t, 0] + after[t, near]
            for k in range(1, near + 1):
                cost = min(costs[q, t, k] if k < amounts else np.inf, k * unit_costs[q, t])
                if cost + after[t, near - k] < lowest:
                    amount, lowest = k, cost + after[t, near - k]
            served[q, t] = amount
            backlog = min(max(0.0, backlog - amount) + arrivals[q, t], len(ahead) - 1)


def revealed_queue(
    costs: object,
    arrivals: object,
    holding: Reals,
    points: int,
    charges: object = None,
    unit_costs: object = None,
) -> tuple[Array, Array]:
    """A lower bound on the total cost of each of some queues, when its whole episode is known.

    A queue starts empty. In each slot any real amount is served, then the arrivals join it, and
    then the backlog is paid for. All amounts are in steps of a grid. The grid only ever lowers the
    result, and so does a backlog beyond its end, which is forgiven.

    Args:
        costs: Of shape (queues, slots, amounts): for serving 0, 1, 2, ... steps. Straight lines
            between them must stay under the true cost, as those of `under_convex` do. Infinite
            where so much cannot be served.
        arrivals: Of shape (queues, slots).
        holding: The cost of one step of backlog in one slot: a number, or one for each queue.
        points: The length of the grid.
        charges: For foresight, as explained under `revealed`. Of shape (queues, slots, points): a
            further cost of each backlog after service, linear between the points.
        unit_costs: Of shape (queues, slots): in the place of `costs`, a slot may serve any amount
            at this cost for each step.

    Returns:
        The bounds, and the whole amounts that come near them, of shape (queues, slots).
    """
    shapes = Shapes(points=points)
    costs = shapes.array("costs", costs, "slots", "amounts")
    arrivals = shapes.array("arrivals", arrivals, "slots")
    holding = shapes.array(
        "holding", np.full(len(costs), holding) if np.ndim(holding) == 0 else holding
    )
    if points < 2 or not costs.shape[2] or not ((arrivals >= 0).all() and (holding >= 0).all()):
        raise InputError(
            "revealed_queue: give at least 2 points and 1 amount, and arrivals and a holding cost "
            "that are not negative"
        )
    if charges is None:
        charges, shapes["points"] = np.zeros((*arrivals.shape, 0)), 0
    charges = shapes.array("charges", charges, "slots", "points")
    unit_costs = np.full(arrivals.shape, np.inf) if unit_costs is None else unit_costs
    unit_costs = shapes.array("unit_costs", unit_costs, "slots")
    finite = all(np.isfinite(part).all() for part in (costs[..., 0], arrivals, holding, charges))
    if not (finite and (costs > -np.inf).all() and (unit_costs >= 0).all()):
        raise InputError(
            "revealed_queue: only the cost of serving something may be infinite, nothing may be "
            "NaN, and no unit cost may be negative"
        )
    least, served = np.empty(len(costs)), np.empty(arrivals.shape, np.int64)
    _solve(
        costs,
        unit_costs,
        arrivals,
        holding,
        charges,
        np.empty((shapes["slots"] + 1, points)),
        least,
        served,
    )
    return least, served
