"""Backward induction for agents with few states, who know their noise in advance."""

import numpy as np

from mec_gym.errors import InputError
from mec_gym.kernels.arrays import Array
from mec_gym.kernels.jit import kernel
from mec_gym.schema.conforming import Shapes


@kernel
def _solve(
    costs: Array,
    successors: Array,
    ahead: Array,
    best: Array,
    least: Array,
    states: Array,
    options: Array,
) -> bool:
    agents, slots, count, choices = costs.shape
    for agent in range(agents):
        for t in range(slots - 1, -1, -1):
            for s in range(count):
                lowest = np.inf
                for k in range(choices):
                    cost, after = costs[agent, t, s, k], successors[agent, t, s, k]
                    if not (0 <= after < count and cost > -np.inf):
                        return False
                    if cost + ahead[t + 1, after] < lowest:
                        lowest, best[t, s] = cost + ahead[t + 1, after], k
                ahead[t, s] = lowest
        least[agent], s = ahead[0, 0], 0
        for t in range(slots):
            states[agent, t], options[agent, t] = s, best[t, s]
            s = successors[agent, t, s, best[t, s]]
    return True


def revealed(costs: object, successors: object) -> tuple[Array, Array, Array]:
    """The least total cost of each agent, from the state 0, when its whole episode is known.

    No causal policy does better on any episode. Foresight can be charged for: add to the costs
    anything whose mean is zero under every causal policy, and the mean result is still a bound
    (Brown, Smith and Sun, 2010). A good charge is the value that a plan expects of the next state,
    less the value that it has once the next noise is known.

    Args:
        costs: Of shape (agents, slots, states, options). Infinite for an option that is barred.
        successors: Of the same shape: the number of the next state.

    Returns:
        The least costs, and the states and options on the way to them, of shape (agents, slots).
    """
    shapes, axes = Shapes(), ("slots", "states", "options")
    costs = shapes.array("costs", costs, *axes)
    if np.asarray(successors).dtype.kind not in "iu" or 0 in costs.shape[2:]:
        raise InputError("revealed: give states and options, and successors as whole numbers")
    successors = shapes.array("successors", successors, *axes, dtype=np.int64)
    least, (states, options) = np.empty(len(costs)), np.empty((2, *costs.shape[:2]), np.int64)
    ahead = np.zeros((shapes["slots"] + 1, shapes["states"]))
    if not _solve(costs, successors, ahead, ahead.astype(np.int64), least, states, options):
        raise InputError("revealed: a cost is NaN or minus infinity, or a successor is no state")
    return least, states, options
