import cvxpy as cp
from suites.completions import check_completion, solved


def makespan(one, order):
    """Starting clocks as variables, with constraints (3) to (6) and (9)."""
    share, time, start = cp.Variable(len(order)), cp.Variable(), cp.Variable((3, len(order)))
    bits, per_bit = one["task_bits"][order], one["cycles_per_bit"][order]
    rates = [one["uplink_bps"][order], one["server_hz"] / per_bit, one["downlink_bps"][order]]
    sizes = [bits, bits, bits * one["result_ratio"][order]]
    end = [start[k] + cp.multiply(share, sizes[k] / rates[k]) for k in range(3)]
    rules = [
        share >= 0,
        share <= 1,
        start[0] >= 0,
        start[1] >= end[0],
        start[2] >= end[1],
        end[2] <= time,
    ]
    rules += [start[k, 1:] >= end[k][:-1] for k in range(3)] + [start[2, 0] >= end[0][-1]] * int(
        one["duplex"] == 0
    )
    return solved(
        time, [*rules, cp.multiply(1 - share, bits * per_bit / one["local_hz"][order]) <= time]
    )


def test_the_completion_agrees_with_a_general_solver():
    check_completion(makespan)
