"""Each completion against a general solver, on the paper's own formulation."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog, minimize_scalar
from support import small_batches

import mec_gym


def solved(objective, constraints):
    program = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            program.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
        except cp.SolverError:
            return None
    return {cp.OPTIMAL: program.value, cp.INFEASIBLE: np.nan}.get(program.status)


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


def vm_program(one, member, worth, least, most):
    """The largest worth of offloaded bits under (3) and (4), in milliseconds and kilobits."""
    count = len(member)
    speed = member * one["service_bps"] * (1 + one["degradation"]) ** (1.0 - member.sum()) / 1e6
    radio = (1 / one["uplink_bps"] + one["result_ratio"] / one["downlink_bps"]) * 1e6
    matrix = np.vstack([np.column_stack([np.eye(count), -speed]), [*radio, 1]])
    bounds = [*zip(least / 1e3, most / 1e3, strict=True), (0, None)]
    result = linprog(
        [*(-worth / abs(worth).max()), 0],
        matrix,
        [0] * count + [one["deadline_s"] * 1e3],
        bounds=bounds,
    )
    return worth @ result.x[:-1] * 1e3 if result.success else np.nan


def vm_rate(one, member):
    return (
        vm_program(one, member, one["weight"], 0.0 * member, np.full(len(member), np.inf))
        / one["deadline_s"]
    )


def vm_energy(one, member):
    local = one["weight"] * one["kappa"] * one["cycles_per_bit"] * one["local_hz"] ** 2
    least = np.maximum(
        0, one["task_bits"] - one["deadline_s"] * one["local_hz"] / one["cycles_per_bit"]
    )
    saving = local - one["weight"] * one["tx_power_w"] / one["uplink_bps"]
    return local @ one["task_bits"] - vm_program(one, member, saving, least, one["task_bits"])


def multicell(one, slot):
    """A bounded scalar search for each power, and CVXPY for each server's CPU."""
    users = np.flatnonzero(slot >= 0)
    server, band = np.divmod(slot, one["subbands"])
    local_s, local_j = (
        one["cycles"] / one["local_hz"],
        one["kappa"] * one["local_hz"] ** 2 * one["cycles"],
    )
    for_time, total = one["time_preference"], one["weight"][users].sum()
    for u in users:
        others = [k for k in users if k != u and band[k] == band[u]]
        noise = one["noise_w"] + sum(
            one["max_power_w"][k] * one["gain"][k, server[u], band[u]] for k in others
        )

        def overhead(log_power, u=u, noise=noise):
            power = one["max_power_w"][u] * np.exp(log_power)
            rate = (
                one["bandwidth_hz"]
                / one["subbands"]
                * np.log1p(power * one["gain"][u, server[u], band[u]] / noise)
                / np.log(2)
            )
            return (
                one["input_bits"][u]
                / rate
                * (for_time[u] / local_s[u] + (1 - for_time[u]) * power / local_j[u])
            )

        total -= one["weight"][u] * min(
            overhead(0), minimize_scalar(overhead, bounds=(-25, 0), method="bounded").fun
        )
    for s in set(server[users]):
        here = users[(server[users] == s) & (for_time[users] > 0)]
        if len(here):
            share = cp.Variable(len(here))
            cost = (one["weight"] * for_time * one["local_hz"])[here] / one["server_hz"][s]
            total -= solved(cost @ cp.inv_pos(share), [cp.sum(share) <= 1])
    return total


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


@pytest.mark.parametrize(
    "reference", [makespan, flowshop_energy, vm_rate, vm_energy, multicell, cooperative]
)
def test_completion_agrees_with_a_general_solver(reference):
    name = reference.__name__.replace("_", "-")
    problem, compared = mec_gym.get_problem(name), 0
    for instances in small_batches(name, 15):
        solution = problem.solve(instances, "random")
        ours = solution.objective - problem.offset(instances.data)
        for i, choice in enumerate(solution.choice):
            one = {field: getattr(instances, field)[i] for field in instances.fields}
            extra = [np.nan_to_num(ours[i], nan=1.0)] if reference is flowshop_energy else []
            if extra and ours[i] > 1e3:  # astronomical energies are beyond the general solver
                continue
            if (theirs := reference(one, choice, *extra)) is not None:
                assert ours[i] == pytest.approx(
                    theirs, rel=1e-5, abs=1e-7 * (name == "multicell"), nan_ok=True
                )
                compared += 1
    assert compared >= 45
