"""A completion against a general solver, on the paper's own formulation."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog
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


def check_completion(reference):
    name = reference.__name__.replace("_", "-")
    problem, compared = mec_gym.get_problem(name), 0
    for instances in small_batches(name, 15):
        solution = problem.solve(instances, "random")
        ours = solution.objective - problem.offset(instances.data)
        for i, choice in enumerate(solution.choice):
            one = {field: getattr(instances, field)[i] for field in instances.fields}
            extra = [np.nan_to_num(ours[i], nan=1.0)] if name == "flowshop-energy" else []
            if extra and ours[i] > 1e3:  # astronomical energies are beyond the general solver
                continue
            if (theirs := reference(one, choice, *extra)) is not None:
                assert ours[i] == pytest.approx(
                    theirs, rel=1e-5, abs=1e-7 * (name == "multicell"), nan_ok=True
                )
                compared += 1
    assert compared >= 45
