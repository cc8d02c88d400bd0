import cvxpy as cp
import numpy as np
from suites.completions import check_completion, solved


def flowshop_energy(one, order, scale_j):
    """Problem 3 with the completion time (16), in units of the deadline."""
    count, deadline = len(order), one["deadline_s"]
    compute = one["cycles"][order] / one["server_hz"] / deadline
    up, down, energy, rules = cp.Variable(count), cp.Variable(count), 0, []
    for time, bits, weight in ((up, "input_bits", 1), (down, "result_bits", one["server_weight"])):
        cost, spent = (
            weight * one["noise_w"] / one["gain"][order] * deadline / scale_j,
            cp.Variable(count),
        )
        nats = one[bits][order] * np.log(2) / one["bandwidth_hz"] / deadline
        rules.append(cp.ExpCone(nats + cp.multiply(np.log(cost), time), time, spent))
        energy += cp.sum(spent) - cost @ time
    rules += [
        cp.sum(up[: i + 1]) + compute[i : j + 1].sum() + cp.sum(down[j:]) <= 1
        for j in range(count)
        for i in range(j + 1)
    ]
    value = solved(energy, [*rules, cp.sum(up + down) <= 1])
    return None if value is None else value * scale_j


def test_the_completion_agrees_with_a_general_solver():
    check_completion(flowshop_energy)
