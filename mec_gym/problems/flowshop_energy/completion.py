"""Problem 3: the best times for a given order, exactly and without a general solver.

Downloads start after the last upload, so the server's jobs can be pushed together into one block
without delaying anything. What remains are deadlines on each prefix of the uploads, on each
suffix of the downloads, and on the total. Lowering one price of time lengthens every transfer;
whenever a deadline becomes tight, the transfers under it keep their times and the rest go on.
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.kernels.arrays import Array, Decision
from mec_gym.kernels.jit import inline, kernel, routine
from mec_gym.maths.shannon import safeguarded
from mec_gym.maths.sorting import copy, fill
from mec_gym.problems.flowshop_energy.model import (
    Instance,
    Transfers,
    decision_of,
    load,
    new_transfers,
    price,
    share_time,
)


class Chains(NamedTuple):
    """Row 0 lists the uploads from first to last, and row 1 the downloads from last to first."""

    transfer: Array
    work_s: Array  # the server's work between the near end of its block and each transfer's job
    fixed: Array  # how many transfers of each row have their final time
    room_s: Array  # the time between the frame's end and the block, less the fixed transfers


def new_chains(inst: Instance) -> Chains:
    """Room for one instance."""
    shape = (2, inst.gain.shape[1])
    return Chains(
        transfer=np.zeros(shape, np.int64),
        work_s=np.zeros(shape),
        fixed=np.zeros(2, np.int64),
        room_s=np.zeros(2),
    )


@inline
def link(transfers: Transfers, order: Array, chains: Chains) -> None:
    """Lay an order out as the two chains."""
    users = len(order)
    for side in range(2):
        work_s = 0.0
        for k in range(users):
            u = order[users - 1 - k if side else k]
            chains.transfer[side, k] = side * users + u
            chains.work_s[side, k] = work_s
            work_s += transfers.compute_s[u]


@inline
def _tightest(
    transfers: Transfers, chains: Chains, side: int
) -> tuple[int, float, float, float, float, float]:
    """Among a row's free transfers: the prefix that overruns its work most (length, time, slope,
    work), then the time and slope of them all."""
    length, best_s, best_slope, best_work_s = 0, 0.0, 0.0, math.inf
    used_s = slope = 0.0
    for k in range(chains.fixed[side], chains.transfer.shape[1]):
        used_s += transfers.time_s[chains.transfer[side, k]]
        slope += transfers.slope[chains.transfer[side, k]]
        if used_s - chains.work_s[side, k] >= best_s - best_work_s:
            length, best_s, best_slope, best_work_s = k + 1, used_s, slope, chains.work_s[side, k]
    return length, best_s, best_slope, best_work_s, used_s, slope


@inline
def _settle(transfers: Transfers, chains: Chains, side: int, length: int, factor: float) -> float:
    """Fix a row's transfers up to `length`, stretched by `factor`. Returns their time."""
    used_s = 0.0
    for k in range(chains.fixed[side], length):
        transfers.time_s[chains.transfer[side, k]] *= factor
        used_s += transfers.time_s[chains.transfer[side, k]]
    chains.fixed[side] = max(length, chains.fixed[side])
    chains.room_s[side] -= used_s
    return used_s


@routine
def fit_times(
    transfers: Transfers, chains: Chains, slack_s: float, total_s: float, log_price: float
) -> None:
    """Turn the solution of Problem 8, at `log_price`, into that of Problem 3."""
    users = chains.transfer.shape[1]
    chains.fixed[0] = chains.fixed[1] = 0
    low, high = -math.inf, math.inf
    for _ in range(400 * users):
        ups, up_s, up_slope, up_work_s, all_up_s, all_up_slope = _tightest(transfers, chains, 0)
        downs, down_s, down_slope, down_work_s, all_down_s, all_down_slope = _tightest(
            transfers, chains, 1
        )
        placing = chains.fixed[0] + chains.fixed[1] == 0  # the block can still slide
        used_s, slope = up_s + down_s, up_slope + down_slope
        limit_s = slack_s + up_work_s + down_work_s
        if not placing:
            up_limit_s, down_limit_s = chains.room_s[0] + up_work_s, chains.room_s[1] + down_work_s
            if up_s / up_limit_s > down_s / down_limit_s:
                downs, used_s, slope, limit_s = 0, up_s, up_slope, up_limit_s
            else:
                ups, used_s, slope, limit_s = 0, down_s, down_slope, down_limit_s
        if (all_up_s + all_down_s) / total_s >= used_s / limit_s:
            ups = downs = users
            used_s, slope, limit_s = all_up_s + all_down_s, all_up_slope + all_down_slope, total_s
        if abs(used_s - limit_s) > 1e-10 * limit_s and high - low > 1e-13:
            low, high = (log_price, high) if used_s > limit_s else (low, log_price)
            step = math.log(limit_s / used_s) * used_s / slope
            log_price = safeguarded(log_price, step, low, high)
            for side in range(2):
                for k in range(chains.fixed[side], users):
                    price(transfers, chains.transfer[side, k], log_price)
            continue
        factor = limit_s / used_s
        if placing:
            chains.room_s[0] = up_s * factor - up_work_s
            chains.room_s[1] = slack_s - chains.room_s[0]
        total_s -= _settle(transfers, chains, 0, ups, factor)
        total_s -= _settle(transfers, chains, 1, downs, factor)
        if chains.fixed[0] + chains.fixed[1] == 2 * users:
            return
        low, high = -math.inf, math.inf
    fill(transfers.time_s, math.nan)


@kernel
def _complete(
    inst: Instance, rows: Array, order: Array, transfers: Transfers, chains: Chains, out: Array
) -> None:
    for k in range(len(rows)):
        slack_s, deadline_s = load(inst, rows[k], transfers), inst.deadline_s[rows[k]]
        if slack_s > 0.0:
            log_price = share_time(transfers, 0, out.shape[1], 1, deadline_s)
            link(transfers, order[k], chains)
            fit_times(transfers, chains, slack_s, deadline_s, log_price)
            copy(transfers.time_s, out[k])


def complete(inst: Instance, rows: Array, choice: Array) -> Decision:
    """The best times for each order; NaN if the server alone takes the whole deadline."""
    time_s = np.full((len(rows), 2 * choice.shape[1]), np.nan)
    _complete(inst, rows, choice, new_transfers(inst), new_chains(inst), time_s)
    return decision_of(choice, time_s)
