"""The convex relaxation (P1-Eqv-R): an exponential-cone program, solved with CVXPY."""

import functools
import threading
import warnings
from typing import Any

import numpy as np

from mec_gym.kernels.arrays import Array
from mec_gym.problems.cooperative.model import Instance

# Clarabel stalls on a few instances. Shorter steps, then a first-order solver, get through them.
_ATTEMPTS = (
    {"solver": "CLARABEL"},
    {"solver": "CLARABEL", "max_step_fraction": 0.8},
    {"solver": "CLARABEL", "max_step_fraction": 0.5, "equilibrate_enable": False},
    {"solver": "SCS", "eps": 1e-7, "max_iters": 20_000},
)
_LOCK = threading.Lock()


@functools.lru_cache(maxsize=8)
def build(tasks: int, nodes: int, fixed: bool) -> Any:
    """The program for one size. With `fixed`, the assignment enters through the parameters
    alone."""
    import cvxpy as cp

    shape = (tasks, nodes)
    share = np.ones(shape) if fixed else cp.Variable(shape, nonneg=True, name="share")
    compute, computing, sent, returned = (
        cp.sum(cp.multiply(share, cp.Parameter(shape, name=name)), axis=0)
        for name in ("compute", "computing", "sent", "returned")
    )
    offload, download, offload_cost, download_cost = (
        cp.Variable(nodes - 1, nonneg=True) for _ in range(4)
    )
    log_offload, log_download, offload_w, download_w = (
        cp.Parameter(nodes - 1, name=name)
        for name in ("log_offload", "log_download", "offload_w", "download_w")
    )
    wait = cp.Variable()
    latency = wait + cp.sum(download)
    # t exp(n / t) w <= z is written with ln w inside the exponential, which keeps z near one.
    constraints = [
        cp.constraints.ExpCone(sent[1:] + cp.multiply(log_offload, offload), offload, offload_cost),
        cp.constraints.ExpCone(
            returned[1:] + cp.multiply(log_download, download), download, download_cost
        ),
        computing[0] + cp.sum(offload_cost) - offload_w @ offload <= 1,  # (17a)
        computing[1:] + download_cost - cp.multiply(download_w, download) <= 1,  # (17b)
        cp.sum(offload) <= wait,  # (18a)
        cp.cumsum(offload) + compute[1:] <= wait + cp.cumsum(download) - download,  # (18b), (18d)
        compute[0] <= latency,  # (18c)
    ]
    return cp.Problem(
        cp.Minimize(latency), constraints + ([] if fixed else [cp.sum(share, axis=1) == 1])
    )


def set_instance(program: Any, inst: Instance, i: int, weights: Array | float = 1.0) -> float:
    """Load instance i, with energies as shares of the budgets. Returns the unit of time."""
    cycles = inst.input_bits[i, :, None] * inst.cycles_per_bit[i] * weights
    nats_per_bit = np.log(2) / inst.bandwidth_hz[i] * np.ones_like(cycles) * weights
    unit_s = (cycles / inst.cpu_hz[i]).mean() or 1e-3
    budget_j = inst.energy_budget_j[i]
    offload_w = inst.noise_w[i] / inst.offload_gain[i] * unit_s / budget_j[0]
    download_w = inst.noise_w[i] / inst.download_gain[i] * unit_s / budget_j[1:]
    values = {
        "compute": cycles / inst.cpu_hz[i] / unit_s,
        "computing": inst.kappa[i] * cycles * inst.cpu_hz[i] ** 2 / budget_j,
        "sent": inst.input_bits[i, :, None] * nats_per_bit / unit_s,
        "returned": inst.result_bits[i, :, None] * nats_per_bit / unit_s,
        "offload_w": offload_w,
        "download_w": download_w,
        "log_offload": np.log(offload_w),
        "log_download": np.log(download_w),
    }
    for name, parameter in program.param_dict.items():
        parameter.value = values[name]
    return float(unit_s)


def _duals(program: Any, per_budget: Array) -> Array:
    user, helpers, band, chains, local = (np.ravel(c.dual_value) for c in program.constraints[2:7])
    return np.maximum(
        0, np.concatenate([local, chains, band, np.append(user, helpers) * per_budget])
    )


def relax(inst: Instance) -> tuple[Array, Array, Array]:
    """Each task's shares of the nodes, a lower bound on the latency, and the duals that `cuts`
    takes. The last two are NaN if they are not certain."""
    import cvxpy as cp

    count, tasks, nodes = inst.cycles_per_bit.shape
    shares, bound_s = np.zeros((count, tasks, nodes)), np.full(count, np.nan)
    duals = np.full((count, 2 * nodes + 1), np.nan)
    with _LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        program = build(tasks, nodes, False)
        for i in range(count):
            unit_s = set_instance(program, inst, i)
            for options in _ATTEMPTS:
                try:
                    program.solve(warm_start=False, ignore_dpp=tasks * nodes > 2000, **options)
                except cp.SolverError:
                    continue
                if program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                    shares[i] = program.var_dict["share"].value
                if program.status == cp.OPTIMAL and options["solver"] == "CLARABEL":
                    # The solver's tolerance is relative for large values, and absolute for small.
                    bound_s[i] = min(
                        program.value * unit_s * (1 - 1e-5), (program.value - 1e-6) * unit_s
                    )
                    duals[i] = _duals(program, unit_s / inst.energy_budget_j[i])
                if program.status in (cp.OPTIMAL, cp.INFEASIBLE):
                    break
    return shares, np.where(bound_s > 0, bound_s, np.nan), duals
