import cvxpy as cp
import numpy as np
from suites.completions import check_completion, solved


def cooperative(one, node):
    """(P1) with the waiting times (13), (14) as maxima, in milliseconds and millijoules."""
    on = np.eye(len(one["cpu_hz"]))[node]
    cycles = (on * one["input_bits"][:, None] * one["cycles_per_bit"]).sum(axis=0)
    compute, spare = (
        cycles / one["cpu_hz"] * 1e3,
        (one["energy_budget_j"] - one["kappa"] * cycles * one["cpu_hz"] ** 2) * 1e3,
    )
    times, energies, rules = [], [], []
    for bits, gain in (("input_bits", "offload_gain"), ("result_bits", "download_gain")):
        time, spent, cost = (
            cp.Variable(len(spare) - 1, nonneg=True),
            cp.Variable(len(spare) - 1),
            one["noise_w"] / one[gain],
        )
        nats = (one[bits] @ on)[1:] * np.log(2) / one["bandwidth_hz"] * 1e3
        rules.append(cp.ExpCone(nats + cp.multiply(np.log(cost), time), time, spent))
        times.append(time)
        energies.append(spent - cp.multiply(cost, time))
    free = cp.sum(times[0])
    for k in range(len(spare) - 1):
        free = cp.maximum(free, cp.sum(times[0][: k + 1]) + compute[k + 1]) + times[1][k]
    value = solved(
        cp.maximum(compute[0], free),
        [*rules, cp.sum(energies[0]) <= spare[0], energies[1] <= spare[1:]],
    )
    return None if value is None else value / 1e3


def test_the_completion_agrees_with_a_general_solver():
    check_completion(cooperative)
